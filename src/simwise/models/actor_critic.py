"""The policy's two networks. Each is a fixed random layer of ReLUs, a bypass around it, and a linear read-out.

Training has a few hundred episodes, which are enough to fit a read-out and too few to shape a hidden layer.
"""

import numpy as np

from simwise.models.surrogate import Weights
from simwise.types import Array

_ACTOR_UNITS, _CRITIC_UNITS = 256, 48
_FIRST_DEVIATION = 0.5
LEAST_DEVIATION = 0.02


def new_actor(logit_slopes: Array, logit: float, rng: np.random.Generator) -> Weights:
    """An actor that simulates with log odds `logit + logit_slopes @ state`, at about the usual width."""
    actor = _new_network(len(logit_slopes), _ACTOR_UNITS, 3, rng)
    actor["direct"][:, 0] = logit_slopes
    actor["b1"][:] = logit, 0, np.log(np.expm1(_FIRST_DEVIATION))
    return actor


def new_critic(features: int, rng: np.random.Generator) -> Weights:
    return _new_network(features, _CRITIC_UNITS, 1, rng)


def act(actor: Weights, states: Array) -> tuple[Array, Array, Array]:
    """The log odds of simulating, and the mean and the deviation of the logarithm of the relative width."""
    hidden = np.maximum(states @ actor["w0"] + actor["b0"], 0)
    return distribution(hidden @ actor["w1"] + states @ actor["direct"] + actor["b1"])


def distribution(outputs: Array) -> tuple[Array, Array, Array]:
    return outputs[..., 0], outputs[..., 1], np.logaddexp(outputs[..., 2], 0.0) + LEAST_DEVIATION


def basis(network: Weights, states: Array) -> Array:
    """The network's outputs are `basis @ read_out`."""
    hidden = np.maximum(states @ network["w0"] + network["b0"], 0)
    return np.hstack([hidden, states, np.ones((len(states), 1))], dtype=float)


def read_out(network: Weights) -> Array:
    return np.vstack([network["w1"], network["direct"], network["b1"]], dtype=float)


def with_read_out(network: Weights, matrix: Array) -> Weights:
    matrix, units = matrix.astype(np.float32), len(network["w1"])
    return network | {"w1": matrix[:units], "direct": matrix[units:-1], "b1": matrix[-1]}


def _new_network(features: int, units: int, outputs: int, rng: np.random.Generator) -> Weights:
    reach = 1 / np.sqrt(features)
    weights = {
        "w0": rng.uniform(-reach, reach, (features, units)),
        "b0": rng.uniform(-reach, reach, units),
        "w1": np.zeros((units, outputs)),
        "direct": np.zeros((features, outputs)),
        "b1": np.zeros(outputs),
    }
    return {name: array.astype(np.float32) for name, array in weights.items()}
