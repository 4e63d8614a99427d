"""The LAX estimator of "Backpropagation through the void": a score function with a learned control variate."""

from dataclasses import dataclass

import numpy as np

from simwise.core.run import Proposal, Run
from simwise.methods.adam import Adam
from simwise.methods.descent import DESCENT_FEATURES, Descent, check_settings
from simwise.methods.protocol import Context, Settings
from simwise.methods.score import scores
from simwise.types import Array

_CONTROL_RATE, _SPREAD_RATE = 0.01, 0.01
_LEVEL_MEMORY, _SCALE_MEMORY = 0.6, 0.95
_STEPS_A_SEED = 50  # the running level absorbs a seed's luck while the seed stays; a new one prevents overfitting
_SPREAD_RANGE = (1e-3, 4.0)  # relative to the first spread


@dataclass(frozen=True)
class LAX(Settings):
    """One run a step. Lengths are shares of a parameter's range."""

    learning_rate: float = 0.01
    spread: float = 0.05
    """The Gaussian's first standard deviation. It is learned too."""
    hidden: int = 10
    """Units in the control variate's one hidden layer."""

    name = "lax"
    features = DESCENT_FEATURES

    def __post_init__(self) -> None:
        check_settings(self, ["learning_rate", "spread"], hidden=1)

    def start(self, context: Context) -> "_LAX":
        return _LAX(context, self)


class _LAX(Descent):
    saved = ("noise", "log_spread", "spread_adam", "weights", "weights_adam", "level", "scale", "seed")

    def __init__(self, context: Context, settings: LAX) -> None:
        super().__init__(context)
        self.settings, self.noise, self.log_spread = settings, np.zeros(self.dim), np.zeros(self.dim)
        self.spread_adam, self.weights_adam = Adam(), Adam()
        self.weights = np.zeros((settings.hidden, self.dim + 2))
        self.weights[:, : self.dim] = context.rng.normal(size=(settings.hidden, self.dim)) / np.sqrt(self.dim)
        self.level: float | None = None
        self.scale, self.seed = 0.0, 0

    def plan(self) -> list[Proposal]:
        if self.steps % _STEPS_A_SEED == 0:
            self.seed, self.level = self.stream, None
        self.noise = self.context.rng.normal(size=self.dim)
        offset = self.settings.spread * np.exp(self.log_spread) * self.noise
        return [Proposal(self.centre + offset, stream=self.seed, tag="probe")]

    def step(self, runs: list[Run]) -> None:
        value = runs[0].objective
        if self.level is None or value == self.level:
            self.level = value
            return
        # The network sees the offset from the centre and a standardised loss, so it stays useful as both move.
        surprise, self.level = value - self.level, _LEVEL_MEMORY * self.level + (1 - _LEVEL_MEMORY) * value
        self.scale = float(np.sqrt(_SCALE_MEMORY * (self.scale or surprise) ** 2 + (1 - _SCALE_MEMORY) * surprise**2))
        estimate, slope = lax_estimate(self.weights, np.exp(self.log_spread), self.noise, surprise / self.scale)
        self.weights = self.weights - _CONTROL_RATE * self.weights_adam.direction(slope)
        self.descend(estimate[: self.dim] / np.exp(self.log_spread), self.settings.learning_rate, runs)
        log_spread = self.log_spread - _SPREAD_RATE * self.spread_adam.direction(estimate[self.dim :])
        self.log_spread = np.clip(log_spread, *np.log(_SPREAD_RANGE))


def lax_estimate(weights: Array, spread: Array, noise: Array, value: float) -> tuple[Array, Array]:
    """The whitened gradient from one point, and the gradient of half its square with respect to `weights`.

    Each row of `weights` is a hidden unit of the control variate: its input weights, its bias, its output weight.
    """
    inner, bias, outer = weights[:, :-2], weights[:, -2], weights[:, -1]
    offset, score = spread * noise, scores(noise[None])[0]
    hidden = np.tanh(inner @ offset + bias)
    steepness = 1 - hidden**2
    path = spread * ((outer * steepness) @ inner)
    estimate = (value - outer @ hidden) * score + np.r_[path, path * noise]

    # Backpropagate through the control variate's value, and through its gradient with respect to the offset.
    to_value = -estimate @ score
    to_gradient = spread * (estimate[: len(noise)] + estimate[len(noise) :] * noise)
    along = inner @ to_gradient
    to_activation = outer * steepness * (to_value - 2 * hidden * along)
    to_inner = np.outer(to_activation, offset) + np.outer(outer * steepness, to_gradient)
    return estimate, np.c_[to_inner, to_activation, to_value * hidden + steepness * along]
