"""What is minimised about the loss: its mean, a quantile, or the mean of its worst tail.

Every function takes optional `weights`: one for each sample, with a mean of about one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.checks import is_number, unknown_name
from simwise.errors import ProblemError
from simwise.types import Array

_MISSED_EVENTS = 3  # a run that expects so many sees none one time in twenty
_CONCENTRATED = 2.5  # a normal loss has 1.6, its square 2.1, and an event of 11 % has 2.5


@dataclass(frozen=True)
class Mean:
    def __str__(self) -> str:
        return "mean"

    def __call__(self, losses: Array, weights: Array | None = None) -> Array:
        """The statistic along the last axis."""
        return _mean(losses, weights)

    def influence(self, losses: Array, weights: Array | None = None) -> Array:
        """Each sample's first-order effect: the statistic errs by about the mean of these."""
        return _weighed(losses - _mean(losses, weights)[..., None], weights)

    def weights(self, losses: Array, weights: Array | None = None) -> Array:
        """The (smoothed) derivative of the statistic with respect to each loss of one run."""
        return _weighed(np.full(len(losses), 1 / len(losses)), weights)


@dataclass(frozen=True)
class _Level:
    level: float

    def __post_init__(self) -> None:
        if not is_number(self.level) or not 0 < self.level < 1:
            raise ProblemError(f"{type(self).__name__} needs a level between 0 and 1, such as 0.9, not {self.level!r}.")

    def __str__(self) -> str:
        return f"{type(self).__name__.lower()}({self.level:.12g})"


class Quantile(_Level):
    """The loss that a share `level` of the samples stays below."""

    def __call__(self, losses: Array, weights: Array | None = None) -> Array:
        return _quantile(losses, self.level, weights)[..., 0]

    def influence(self, losses: Array, weights: Array | None = None) -> Array:
        low, high = self._window(losses.shape[-1])
        below, middle, above = _quantile(losses, [low, self.level, high], weights)
        return _weighed(((losses > middle) - (1 - self.level)) * (above - below) / (high - low), weights)

    def weights(self, losses: Array, weights: Array | None = None) -> Array:
        low, high = self._window(len(losses))
        mass = _weighed(np.ones(len(losses)), weights)
        ranks = (_mass_up_to(losses, mass) - mass / 2) / len(losses)
        near = mass * np.exp(-0.5 * ((ranks - self.level) / ((high - low) / 4)) ** 2)
        return near / near.sum()

    def _window(self, count: int) -> tuple[float, float]:
        half = np.sqrt(self.level * (1 - self.level)) * count ** (-1 / 3)
        return max(self.level - half, 0.0), min(self.level + half, 1.0)


class CVaR(_Level):
    """The mean of the worst share `1 - level` of the samples."""

    def __call__(self, losses: Array, weights: Array | None = None) -> Array:
        return _mean(self.terms(losses, weights), weights)

    def terms(self, losses: Array, weights: Array | None = None) -> Array:
        """Per-sample terms whose mean is the CVaR (the Rockafellar-Uryasev form)."""
        threshold = np.quantile(losses, self.level, axis=-1, keepdims=True, method="inverted_cdf", weights=weights)
        return threshold + np.maximum(losses - threshold, 0) / (1 - self.level)

    def influence(self, losses: Array, weights: Array | None = None) -> Array:
        return Mean().influence(self.terms(losses, weights), weights)

    def weights(self, losses: Array, weights: Array | None = None) -> Array:
        mass = _weighed(np.ones(len(losses)), weights)
        share = np.clip(_mass_up_to(losses, mass) - self.level * len(losses), 0, mass)
        return share / share.sum()


Statistic = Mean | Quantile | CVaR


def as_statistic(statistic: Any) -> Statistic:
    """Accept a statistic, its name, or what `str` made of it."""
    if isinstance(statistic, Statistic):
        return statistic
    name, _, level = str(statistic).strip().lower().removesuffix(")").partition("(")
    if name in ("mean", "median") and not level:
        return Mean() if name == "mean" else Quantile(0.5)
    if name in ("quantile", "cvar") and level.replace(".", "", 1).replace("e-", "", 1).isdigit():
        return (Quantile if name == "quantile" else CVaR)(float(level))
    raise unknown_name("statistic", statistic, ["mean", "median", "quantile(0.9)", "cvar(0.9)"])


def lower_is_better(statistic: Statistic, maximize: bool) -> Statistic:
    """The statistic to apply to losses that were negated because the user maximises."""
    return Quantile(1 - statistic.level) if maximize and isinstance(statistic, Quantile) else statistic


def standard_error(statistic: Statistic, losses: Array, weights: Array | None = None) -> float:
    """NaN for a single sample, which says nothing about noise."""
    if len(losses) < 2:
        return float("nan")
    return float(np.std(statistic.influence(losses, weights), ddof=1) / np.sqrt(len(losses))) if np.ptp(losses) else 0.0


def unseen(values: Array, weights: Array, count: int) -> Array:
    """How far below and above the weighted mean of `count` such samples the truth may lie, through missed events.

    Events of a kind that the draw did not favour can hide without adding to the scatter, which the many favoured ones
    keep small. The allowance is for a few of the largest weight, as large as the events that were seen.
    """
    apart = values - np.quantile(values, 0.5, method="inverted_cdf", weights=weights)
    sides = np.maximum(np.outer([-1, 1], apart), 0)
    seen = _mean(sides, weights)
    sizes = _mean(sides**2, weights) / np.where(seen > 0, seen, 1)
    return np.asarray(_MISSED_EVENTS * sizes * weights.max() / count)


def is_concentrated(squares: Array, weights: Array | None = None) -> bool:
    """Whether a perfect choice of samples would cut this sum of squared deviations severalfold, or it is zero."""
    return bool(_mean(squares, weights) >= _CONCENTRATED * _mean(squares**0.5, weights) ** 2)


def effective_count(sizes: Array) -> float:
    """How many equal parts would make a sum as even as that of `sizes`."""
    return float(1 / np.sum((sizes / sizes.sum()) ** 2)) if sizes.any() else 0.0


def _weighed(terms: Array, weights: Array | None) -> Array:
    return terms if weights is None else terms * (weights / weights.mean())


def _mean(losses: Array, weights: Array | None) -> Array:
    return np.mean(_weighed(losses, weights), axis=-1)


def _quantile(losses: Array, levels: Any, weights: Array | None) -> Array:
    """It keeps the last axis. Between samples of unlike weights there is no agreed way to interpolate."""
    if weights is None:
        return np.asarray(np.quantile(losses, levels, axis=-1, keepdims=True))
    return np.asarray(np.quantile(losses, levels, axis=-1, keepdims=True, method="inverted_cdf", weights=weights))


def _mass_up_to(losses: Array, mass: Array) -> Array:
    """Each sample's rank from 1, when a sample counts as many times as its mass."""
    order = np.argsort(losses)
    return np.cumsum(mass[order])[np.argsort(order)]
