"""Fully connected networks as named arrays, for the GAN and the flow. Importing this does not import JAX."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from simwise.checks import positive_number, whole_number
from simwise.models.surrogate import Dataset, Surrogate, Weights
from simwise.types import Array

_MOST_ROWS = 2**16
_JITTER = 0.01  # in the targets' deviations, as in L-GSO's code: it gives discrete outputs a density


def first_weights(name: str, sizes: Sequence[int], rng: np.random.Generator) -> Weights:
    """Xavier-normal weights and zero biases."""
    weights = {}
    for layer, (fan_in, fan_out) in enumerate(pairwise(sizes)):
        weights[f"{name}.w{layer}"] = rng.normal(0, math.sqrt(2 / (fan_in + fan_out)), (fan_in, fan_out))
        weights[f"{name}.b{layer}"] = np.zeros(fan_out)
    return {key: array.astype(np.float32) for key, array in weights.items()}


def apply(name: str, weights: Weights, values: Any, activations: Sequence[Callable[[Any], Any]]) -> Any:
    """One activation for each hidden layer. The last layer is linear."""
    for layer, activation in enumerate([*activations, None]):
        values = values @ weights[f"{name}.w{layer}"] + weights[f"{name}.b{layer}"]
        values = values if activation is None else activation(values)
    return values


def batches(data: Dataset, steps: int, batch: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Conditions and jittered targets, (batches, batch, columns). No shape depends on the size of the history."""
    count = max(1, min(steps, _MOST_ROWS // batch))
    conditions, targets = data.draw(rng, count * batch)
    targets = targets + _JITTER * rng.standard_normal(targets.shape, dtype=np.float32)
    return conditions.reshape(count, batch, -1), targets.reshape(count, batch, -1)


def check_options(options: Surrogate, layers: Sequence[str], counts: Sequence[str]) -> None:
    """`layers` name tuples of widths and `counts` name whole numbers. The options become hashable, as JAX needs."""
    kind = type(options).__name__
    positive_number(f"{kind}'s rate", vars(options)["rate"])
    for name in layers:
        widths = np.ravel(getattr(options, name)).tolist() or [None]
        object.__setattr__(options, name, tuple(whole_number(f"{kind}'s {name}", width, 1) for width in widths))
    for name in counts:
        object.__setattr__(options, name, whole_number(f"{kind}'s {name}", getattr(options, name), 1))
