"""An ensemble of small generative networks, after "Simulating, Fast and Slow". It needs only NumPy."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from simwise.checks import positive_number, unknown_name, whole_number
from simwise.models.ensemble_training import train
from simwise.models.surrogate import Dataset, Surrogate, Weights
from simwise.types import Array

SCORES = ("energy", "squared")
_MOST_ROWS = 2**16
_DESIGN_RIDGE = 0.02
"""A round has about as many designs as parameters, so plain least squares would amplify noise and curvature."""


@dataclass(frozen=True)
class Ensemble(Surrogate):
    """ReLU networks `(design, inputs, noise) -> outputs` that differ in their first weights and their batches."""

    members: int = 3
    hidden: tuple[int, ...] = (32, 32)
    latents: int = 4
    score: str = "energy"
    """Under "squared" a network learns to ignore its noise, which biases any loss that is not linear."""
    steps: int = 80
    """Adam steps in a fit, whatever the size of the history."""
    epochs: int | None = None
    """Passes over the data, in place of `steps`."""
    batch: int = 64
    rate: float = 0.02
    anneal: bool = True
    linear: bool = True
    """Fit a linear trend to all samples by least squares, and the networks to what it leaves."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "hidden", tuple(whole_number("hidden", size, 1) for size in np.ravel(self.hidden)))
        for name in ("members", "latents", "steps", "batch", *(() if self.epochs is None else ("epochs",))):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        positive_number("rate", self.rate)
        if self.score not in SCORES:
            raise unknown_name("score", self.score, SCORES)

    @classmethod
    def paper(cls, members: int = 3) -> Self:
        """The sizes and the training of the paper's appendix B.2, with squared error."""
        return cls(members, (256, 256), 100, "squared", epochs=2, batch=512, rate=1e-3, anneal=False, linear=False)

    def noise_size(self, outputs: int) -> int:
        return max(self.latents, outputs)

    def fit(self, data: Dataset, rng: np.random.Generator, start: Weights | None = None) -> Weights:
        """`start` is an earlier fit in the coordinates of `data` (see `reframe`), to go on from."""
        steps = self.steps if self.epochs is None else math.ceil(self.epochs * len(data) / self.batch)
        rows = min(self.members * steps * self.batch, _MOST_ROWS) if self.epochs is None else len(data)
        conditions, targets = data.draw(rng, max(rows, self.batch))
        weights = self.first_weights(conditions.shape[1], targets.shape[1], rng)
        d, gain = data.designs.shape[1], 1.0
        if self.linear:
            weights["slope"] = _trend(data)
            targets = targets - conditions @ weights["slope"]
            weights["spread"] = np.maximum(targets.std(axis=0), np.float32(1e-6))
            # Adam moves every weight alike, so without this the many parameters would drown the inputs in noise.
            gain = min(1.0, math.sqrt(2 / d))
            conditions[:, :d] *= gain
        inherited: Array | float = 0.0
        if start is not None:
            inherited = start["w0"][:, :d]
            weights = start | {"slope": weights["slope"], "spread": weights["spread"], "w0": start["w0"].copy()}
            weights["w0"][:, :d] /= gain
        # Squared error estimates a mean best, at half the cost.
        energy = self.score == "energy" and not data.mean_suffices
        rates = self.rate * (np.minimum(1, 2 - 2 * np.arange(steps) / steps) if self.anneal else np.ones(steps))
        layers = [np.hstack([weights[f"w{i}"], weights[f"b{i}"][:, None]]) for i in range(len(self.hidden) + 1)]
        for i, layer in enumerate(
            train(layers, conditions, targets / weights["spread"], rates, self.batch, energy, rng)
        ):
            weights[f"w{i}"], weights[f"b{i}"] = layer[:, :-1].copy(), layer[:, -1].copy()
        if self.linear:
            weights["w0"][:, :d] = inherited + _explored(data.designs) @ (gain * weights["w0"][:, :d] - inherited)
        return weights

    def generate(self, weights: Weights, conditions: Any, noise: Any) -> Any:
        values = conditions.__array_namespace__().concat([conditions, noise], axis=1)
        for layer in range(len(self.hidden) + 1):
            values = (values * (values > 0) if layer else values) @ weights[f"w{layer}"] + weights[f"b{layer}"][:, None]
        return conditions @ weights["slope"] + weights["spread"] * values

    def sample(
        self, weights: Weights, design: Array, inputs: Array, noise: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """`generate` and its derivative in NumPy, which for networks this small is faster than a call of JAX."""
        d, first, depth = len(design), weights["w0"], len(self.hidden)
        values = np.concatenate([inputs, noise], axis=1) @ first[:, d:]
        values += (design @ first[:, :d] + weights["b0"])[:, None]
        active = []
        for layer in range(1, depth + 1):
            active.append((values > 0).astype(values.dtype))
            values *= active[-1]
            values = values @ weights[f"w{layer}"]
            values += weights[f"b{layer}"][:, None]

        def pull_back(slopes: Array) -> Array:
            chain = slopes * weights["spread"]
            for layer in range(depth, 0, -1):
                transposed = weights[f"w{layer}"].mT
                chain = chain * transposed if chain.shape[-1] == 1 else chain @ transposed
                chain *= active[layer - 1]
            total = np.ones((1, len(inputs)), np.float32) @ chain
            return (total @ first[:, :d].mT)[:, 0] + slopes.sum(axis=1) @ weights["slope"][:d].T

        trend = design @ weights["slope"][:d] + inputs @ weights["slope"][d:]
        return trend + weights["spread"] * values, pull_back

    def first_weights(self, conditions: int, outputs: int, rng: np.random.Generator) -> Weights:
        latents = self.noise_size(outputs)
        weights = {"slope": np.zeros((conditions, outputs)), "spread": np.ones(outputs)}
        for layer, (fan_in, fan_out) in enumerate(pairwise([conditions + latents, *self.hidden, outputs])):
            reach = 1 / math.sqrt(fan_in)
            weights[f"w{layer}"] = rng.uniform(-reach, reach, (self.members, fan_in, fan_out))
            weights[f"b{layer}"] = rng.uniform(-reach, reach, (self.members, fan_out))
        return {name: array.astype(np.float32) for name, array in weights.items()}


def reframe(weights: Weights, shift: Array, stretch: Array) -> Weights:
    """The same networks for new conditions, where the old ones were `shift + stretch * new`."""
    first, count = weights["w0"].copy(), len(shift)
    bias = weights["b0"] + shift @ first[:, :count]
    first[:, :count] *= stretch[:, None]
    return weights | {"w0": first, "b0": bias.astype(np.float32)}


def _explored(designs: Array) -> Array:
    """A soft projection on the directions in which the designs vary. Along any other, a network's slope is chance."""
    gram = designs.T @ designs / len(designs)
    return np.linalg.solve(gram + _DESIGN_RIDGE * np.eye(len(gram)), gram)


def _trend(data: Dataset) -> Array:
    """Ridge regression of the targets on the conditions, from sums by run, which spares a row for each sample."""
    designs, count, k = data.designs.astype(float), len(data), data.inputs.shape[1]
    sizes = np.bincount(data.run_of, minlength=len(designs))
    columns = np.concatenate([data.inputs.T, data.targets.T])
    sums = np.add.reduceat(columns, np.cumsum(sizes) - sizes, axis=1).T
    by_design, by_input = designs.T @ sums, np.vecdot(columns[:k, None], columns)
    gram = np.block([[designs.T * sizes @ designs, by_design[:, :k]], [by_design[:, :k].T, by_input[:, :k]]])
    ridge = np.r_[np.full(designs.shape[1], _DESIGN_RIDGE * count), np.full(k, 1 + 1e-4 * count)]
    return np.linalg.solve(gram + np.diag(ridge), np.vstack([by_design[:, k:], by_input[:, k:]])).astype(np.float32)
