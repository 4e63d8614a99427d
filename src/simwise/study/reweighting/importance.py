"""How much each sample of a run adds to the variance of a response, and how much it nearly did.

A run has too few rare events to learn from. Blurring its outputs and applying the user's function again shows which
samples came close to one, and costs no simulation.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from simwise.core.response import Response
from simwise.core.run import Samples
from simwise.core.statistics import CVaR, Quantile, effective_count
from simwise.types import Array

_BLURS = (0.1, 0.2, 0.4, 0.8, 1.6)  # of each output's spread
_REPEATS = 16
_STRAY_SHARE = 0.05  # of all events
_TELLING_SHARE, _TELLING_ROWS = 0.03, 20


class Importance:
    """`values` are those of `response` on the rows of `data`."""

    def __init__(self, response: Response, data: Samples, values: Array) -> None:
        self._response, self._data = response, data
        self._deviation = _deviation(response, values, data.weights)
        self._unit = float(np.abs(self._deviation(values)).max()) or 1.0  # or a huge penalty would overflow
        self.actual = self._squares(values)
        """The variance of the response's statistic is proportional to the weighted mean of these."""

    def best_blur(self, rng: np.random.Generator) -> float:
        """The least that spreads the importance over enough rows to learn from."""
        wanted, counts = max(_TELLING_ROWS, _TELLING_SHARE * len(self.actual)), {}
        for blur in _BLURS:
            counts[blur] = effective_count(self.blurred(blur, rng))
            if counts[blur] >= wanted:
                break
        return max(counts, key=counts.__getitem__)

    def blurred(self, blur: float, rng: np.random.Generator) -> Array:
        """The mean of `actual` when the outputs are moved at random."""
        matrix = self._data.matrix
        if not (steps := blur * self._spreads).any():
            return self.actual
        moves = steps * rng.normal(size=(_REPEATS // 2, *matrix.shape))
        return self._mean_square(np.vstack([*(matrix + moves), *(matrix - moves)]))

    def stray(self, near: Array, rng: np.random.Generator) -> Array:
        """The importance of events that no run has shown, if a few may befall any row. `near` is from `blurred`.

        It matters where the function reads the inputs: one stray event in a row of high stakes outweighs many others.
        """
        matrix = self._data.matrix
        if not near.any():
            return near
        events = rng.choice(len(near), _REPEATS, p=near / near.sum())
        stakes = self._mean_square(np.repeat(matrix[events], len(matrix), axis=0))
        chances = np.minimum(near / np.where(stakes > 0, stakes, np.inf), 1)
        return _STRAY_SHARE * np.average(chances, weights=self._data.weights) * stakes

    def _squares(self, values: Array) -> Array:
        return (self._deviation(values) / self._unit) ** 2

    def _mean_square(self, trials: Array) -> Array:
        """`trials` are outputs for the run's rows, several times over. Rows do not interact, so one call takes all."""
        data = self._data
        try:
            with np.errstate(all="ignore"):
                values = self._response.per_sample(data.like(trials), np.tile(data.inputs, (_REPEATS, 1)))
                squares = self._squares(values).reshape(_REPEATS, -1)
        except Exception:  # the function takes only outputs that the simulator can give for these inputs
            return self.actual
        return np.where(np.isfinite(values).reshape(squares.shape) & np.isfinite(squares), squares, self.actual).mean(0)

    @cached_property
    def _spreads(self) -> Array:
        """Of the bulk of each output, so that a flag which is seldom raised has none."""
        present = np.isfinite(outputs := self._data.matrix)
        ordered, counts = np.sort(np.where(present, outputs, np.nan), axis=0), present.sum(axis=0)
        low, high = (ordered[(share * counts).astype(int), np.arange(len(counts))] for share in (0.16, 0.84))
        return np.nan_to_num(high - low) / 2


def _deviation(response: Response, values: Array, weights: Array | None) -> Callable[[Array], Array]:
    """The statistic's influence function, up to a factor, as one that takes other values too."""
    statistic = response.statistic
    if not isinstance(statistic, Quantile | CVaR):
        mean = statistic(values, weights) if np.ptp(values) else values[0]
        return lambda other: other - mean
    threshold = Quantile(statistic.level)(values, weights)

    def tail(other: Array) -> Array:
        return np.maximum(other - threshold, 0) if isinstance(statistic, CVaR) else 1.0 * (other > threshold)

    usual = np.average(tail(values), weights=weights)
    return lambda other: tail(other) - usual
