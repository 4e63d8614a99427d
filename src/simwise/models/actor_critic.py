"""The policy's two networks: one hidden ReLU layer each. The same code runs on NumPy and on JAX arrays."""

from typing import Any

import numpy as np

from simwise.models.surrogate import Weights
from simwise.types import Array

HIDDEN = 256
_FIRST_DEVIATION = 0.4
_LEAST_DEVIATION = 0.02


def new_actor(logit_slopes: Array, logit: float, rng: np.random.Generator) -> Weights:
    """An actor that simulates with log odds `logit + logit_slopes @ state`, at about the usual width."""
    actor = _new_network(len(logit_slopes), 3, rng)
    actor["direct"][:, 0] = logit_slopes
    actor["b1"][:] = logit, 0, np.log(np.expm1(_FIRST_DEVIATION))
    return actor


def new_critic(features: int, rng: np.random.Generator) -> Weights:
    return _new_network(features, 1, rng)


def act(actor: Weights, states: Any) -> tuple[Any, Any, Any]:
    """The log odds of simulating, and the mean and the deviation of the logarithm of the relative width."""
    outputs = _network(actor, states)
    softplus = states.__array_namespace__().logaddexp(outputs[..., 2], 0.0)
    return outputs[..., 0], outputs[..., 1], softplus + _LEAST_DEVIATION


def value(critic: Weights, states: Any, scale: float) -> Any:
    """The expected sum of the rewards to come. `scale` spares the network from having to grow large weights."""
    return scale * _network(critic, states)[..., 0]


def _network(weights: Weights, states: Any) -> Any:
    hidden = states @ weights["w0"] + weights["b0"]
    return (hidden * (hidden > 0)) @ weights["w1"] + states @ weights["direct"] + weights["b1"]


def _new_network(features: int, outputs: int, rng: np.random.Generator) -> Weights:
    reach = 1 / np.sqrt(features)
    weights = {
        "w0": rng.uniform(-reach, reach, (features, HIDDEN)),
        "b0": rng.uniform(-reach, reach, HIDDEN),
        "w1": np.zeros((HIDDEN, outputs)),
        "direct": np.zeros((features, outputs)),
        "b1": np.zeros(outputs),
    }
    return {name: array.astype(np.float32) for name, array in weights.items()}
