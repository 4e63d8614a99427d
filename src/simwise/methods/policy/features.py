"""What a policy sees of a situation. Trained policies depend on it: a change needs a new `VERSION`."""

import math

import numpy as np

from simwise.methods.lgso.rules import Situation
from simwise.types import Array

VERSION = 1
GENERAL = (
    "no_surrogate",
    "distance",
    "mean_distance",
    "idle",
    "width",
    "budget_left",
    "rounds",
    "stalled",
    "surprise",
    "value_disagreement",
    "gradient_disagreement",
    "turn",
    "slope_change",
    "downhill",
)
_FIRST_SLOPES = {"distance": 8.0, "idle": 3.0}
_LIMIT = 5.0


def general_state(situation: Situation, uncertainty: bool) -> Array:
    """The `GENERAL` features, each of order one whatever the dimension and the units."""
    offset, radius = np.abs(situation.offset), situation.usual_radius
    seen = {
        "no_surrogate": situation.reading is None,
        "distance": math.log1p(offset.max()),
        "mean_distance": math.log1p(offset.sum() / len(offset)),
        "idle": math.log1p(situation.idle) / 3,
        "width": math.log(situation.radius / radius),
        "budget_left": 1 - situation.spent,
        "rounds": math.log1p(situation.rounds) / 3,
        "stalled": math.log1p(situation.stalled),
        "surprise": situation.surprise,
    }
    if (reading := situation.reading) is not None:
        gradient = reading.gradient
        slope = _length(gradient)
        seen["turn"] = 1 - _cosine(gradient, situation.first_gradient)
        seen["slope_change"] = math.log(slope / _length(situation.first_gradient)) / 2
        seen["downhill"] = _cosine(gradient, situation.momentum)
        if uncertainty:
            seen["value_disagreement"] = math.log1p(_length(reading.values - reading.values.mean()) / (slope * radius))
            seen["gradient_disagreement"] = math.log1p(_length(reading.gradients - gradient) / slope)
    return _tamed([seen.get(name, 0.0) for name in GENERAL])


def papers_state(situation: Situation, start: Array, uncertainty: bool) -> Array:
    """The design, the step, the rounds so far and sigma, scaled to order one."""
    sigma = situation.reading.output_spread if uncertainty and situation.reading else 0.0
    counters = [math.log1p(situation.step) / 3, math.log1p(situation.rounds) / 3, math.log1p(10 * sigma)]
    return _tamed(np.concatenate([4 * (situation.u - start), counters]))


def first_logit(state: str, dim: int) -> tuple[Array, float]:
    """Where training starts: one round in ten steps, or where distance is seen, a soft form of the lazy rule."""
    if state == "general":
        return np.array([_FIRST_SLOPES.get(name, 0.0) for name in GENERAL]), -7.5
    return np.zeros(dim + 3), math.log(1 / 9)


def _length(vector: Array) -> float:
    return math.hypot(*vector.ravel().tolist()) or np.finfo(float).tiny


def _cosine(first: Array, second: Array) -> float:
    return float((first / _length(first)) @ (second / _length(second)))


def _tamed(features: Array | list[float]) -> Array:
    return np.minimum(np.maximum(features, -_LIMIT), _LIMIT).astype(np.float32)
