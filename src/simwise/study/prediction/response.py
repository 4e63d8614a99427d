"""One objective or constraint, predicted from one table of runs. Values are signed, so that lower is better."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy  # its submodules load on first use
from scipy.spatial.distance import cdist

from simwise.core.response import Response, Responses
from simwise.core.result import Estimate
from simwise.core.run import Run
from simwise.core.statistics import Mean
from simwise.models.responses import UnusableLoss
from simwise.study.intervals import estimate
from simwise.study.prediction.stand_in import RowLoss
from simwise.study.prediction.tables import Table, shared_seeds, weighted
from simwise.types import Array

_NUMBERS_AT_ONCE = 200_000
_NOTHING = 1e-7
_OFF_THE_PATH = 1.5  # runs lie along a search's path, and are easier to predict than the designs beside it
_PART_MOVES = 0.5 ** np.arange(6)
_MOST_MISSED = 0.3
_NORMAL = 1.96
_TRIFLE = 1e-3  # of the range of the runs
_NEAREST_RUNS = 5
_PAIRED_CHANGE = 0.2  # one less the correlation


@dataclass(frozen=True, eq=False)
class _Anchor:
    """A design that fresh runs have measured, and so shown how the common seed errs there."""

    influences: Array
    offset: float
    errors: Array
    """The distances to the ends of the fresh runs' interval."""


class ResponsePredictor:
    """The loss of the predicted outputs, plus what that misses at the runs. Without a `loss`, only the latter.

    Args:
        fresh: the runs that confirmed a design, a list for each.
        scatter: the standard error of a run that cannot tell its own.
    """

    def __init__(
        self,
        table: Table,
        responses: Responses,
        index: int,
        loss: RowLoss | None,
        fresh: Sequence[Sequence[Run]],
        scatter: float,
    ) -> None:
        self.table, self._responses, self._index, self._loss = table, responses, index, loss
        self._response: Response = list(responses)[index]
        self._mass = None if table.rows is None else table.rows.weights
        self.observed = np.array([responses.of_run(run)[index] for run in table.runs])
        self._errors = np.array([self._error_of(run, scatter) for run in table.runs])
        self._seeds = shared_seeds(table.runs)
        self.smoothers = [] if loss is None else list(table.smoothers)
        """Those of the outputs, and last that of what their loss misses. Weights have an axis for them first."""
        fitted = self._losses(self._weights(table.points))
        self._row_misses: Array = np.zeros((len(table.runs), 1))
        self._range: tuple[float, float] | None = None
        if table.paired:
            own = np.array([responses.of_samples(data)[:, index] for data in table.paired])
            self._row_misses, self._range = own - fitted, (own.min(), own.max())
        self._misses = self.observed - self._response.statistic(fitted + self._row_misses, self._mass)
        missed = self.observed - self._response.statistic(fitted, self._mass)
        if not np.isfinite(missed).all():
            raise UnusableLoss
        if loss is not None and not _explains(self.observed, missed):
            raise UnusableLoss
        is_nothing = self.smoothers and np.allclose(missed, 0, atol=_NOTHING * np.median(np.abs(self.observed)))
        self.smoothers.append(
            self.smoothers[0] if is_nothing else table.smoother_of(missed[:, None], fading=loss is not None)
        )
        self._anchors = [anchor for runs in fresh if table.paired and (anchor := self._anchor(runs))]

    @property
    def through_outputs(self) -> bool:
        return self._loss is not None

    @cached_property
    def knows_the_loss(self) -> bool:
        """Whether its loss gives each sample's own, as one that was recovered from a file may not."""
        if self._loss is None or self.table.rows is None:
            return False
        kept = self.table.paired or [self.table.rows]
        own = np.array([self._responses.of_samples(data)[:, self._index] for data in kept])
        found = self._loss(np.array([data.matrix for data in kept]), kept[0].inputs)
        return np.allclose(found, own, atol=_NOTHING * np.median(np.abs(own)))

    @property
    def pairs_well(self) -> bool:
        """Whether a sample stays the same one from a run to its neighbour, as it does if the seed is honoured."""
        if not self.table.paired:
            return False
        own = np.array([self._responses.of_samples(data)[:, self._index] for data in self.table.paired])
        own -= own.mean(axis=1, keepdims=True)
        neighbours = own[np.argsort(cdist(self.table.points, self.table.points), axis=1)[:, 1]]
        changes, sizes = np.sum((own - neighbours) ** 2, axis=1), np.sum(own**2 + neighbours**2, axis=1)
        return bool(np.mean(changes <= _PAIRED_CHANGE * sizes) >= 0.5)

    def values(self, points: Array) -> Array:
        return self._values(self._weights(points))

    def left_out(self) -> Array:
        """What each run would have been predicted to give, on its own seed."""
        return self._on_the_seed(np.array([smoother.left_out() for smoother in self.smoothers]))

    def beats_every_run(self, point: Array) -> bool:
        """By more than their noise, and more than a trifle."""
        floor = np.min(self.observed - _NORMAL * self._errors) - _TRIFLE * np.ptp(self.observed)
        return bool(self.values(point[None])[0] < floor)

    def strain(self, point: Array) -> float:
        return float(np.median([smoother.strain(point) for smoother in self.smoothers]))

    def estimate(self, point: Array) -> Estimate:
        """The outputs are moved by their typical errors, and the loss says what those mean for the value."""
        weights, probes = self._weights(point[None]), [smoother.probes(point) for smoother in self.smoothers]
        value, count = float(self._values(weights)[0]), min(map(len, probes))
        # Orthogonal signs make the smoothers' errors add as independent ones.
        signs = scipy.linalg.hadamard(16)[: len(probes), :count, None]
        moves = signs * np.array([own[:count] for own in probes]) * scipy.special.stdtrit(count, 0.975) * _OFF_THE_PATH
        changes = self._changes(weights, np.hstack([moves, -moves])).reshape(2, -1)
        sides = np.array([np.minimum(changes.min(axis=0), 0), np.maximum(changes.max(axis=0), 0)])
        sides = np.sqrt(np.mean(sides**2, axis=1))
        sides[0] = max(sides[0], self._deepest_fall(weights, moves, changes[0] - changes[1]))
        below, above = np.hypot(sides, self._chance(weights, point))
        return Estimate(value, (value - float(below), value + float(above)))

    def _changes(self, weights: Array, moves: Array) -> Array:
        return np.nan_to_num(self._on_the_seed(weights + moves) - self._on_the_seed(weights), nan=np.inf)

    def _deepest_fall(self, weights: Array, moves: Array, slopes: Array) -> float:
        """Along the mixture of the moves that lowers the value fastest.

        A whole move may cross the loss's valley and climb its far wall, and so hide the lower values.
        """
        if not 0 < (size := np.sqrt(len(slopes)) * np.linalg.norm(slopes)) < np.inf:
            return 0.0
        downhill = -(slopes / size) @ moves
        return float(-self._changes(weights, _PART_MOVES[:, None] * downhill[:, None]).min())

    def _weights(self, points: Array) -> Array:
        shape = len(self.smoothers), len(points), len(self.table.runs)
        return np.reshape([smoother.weights(points) for smoother in self.smoothers], shape)

    def _values(self, weights: Array) -> Array:
        rows = self._rows(weights)
        values = self._response.statistic(rows, self._mass) + weights[-1] @ self._misses
        if self._anchors:
            values -= self._leans(self._response.statistic.influence(rows, self._mass)) @ self._offsets
        return values

    def _chance(self, weights: Array, point: Array) -> Array:
        """The error that runs on one seed share, which leaving one out cannot show, below and above."""
        if not self.table.paired:
            nearest = np.argsort(np.linalg.norm(self.table.points - point, axis=1))[:_NEAREST_RUNS]
            error = np.sqrt(np.mean(self._errors[nearest] ** 2))
            return np.full(2, _NORMAL * error * np.linalg.norm(self._seeds @ weights[-1, 0]))
        [rows], statistic = self._rows(weights), self._response.statistic
        if not np.isfinite(rows).all():
            return np.full(2, np.inf)
        shrink = np.sqrt(len(rows) / self.table.runs[0].samples)
        if not self._anchors:
            return shrink * _half_widths(estimate(statistic, rows, self._range, self._mass))
        influences = statistic.influence(rows, self._mass)
        [leans] = self._leans(influences[None])
        rest = influences - leans @ [anchor.influences for anchor in self._anchors]
        fresh = leans @ np.array([np.minimum(anchor.errors, 1e150) for anchor in self._anchors])
        return np.hypot(shrink * _half_widths(estimate(Mean(), rest)), fresh)

    def _leans(self, influences: Array) -> Array:
        """The share of each anchor's offset that holds at each point: a control variate on those most alike."""
        anchored = np.array([anchor.influences for anchor in self._anchors])
        products, sizes = influences @ anchored.T, np.sum(anchored**2, axis=1)
        leans = np.clip(np.divide(products, sizes, out=np.ones_like(products), where=sizes > 0), 0, 1)
        own = np.sum(influences**2, axis=1, keepdims=True)
        rest = np.maximum(own - 2 * leans * products + leans**2 * sizes, 1e-12 * own + 1e-300)
        shares = (rest.min(axis=1, keepdims=True) / rest) ** 2
        return leans * shares / shares.sum(axis=1, keepdims=True)

    @property
    def _offsets(self) -> Array:
        return np.array([anchor.offset for anchor in self._anchors])

    def _anchor(self, runs: Sequence[Run]) -> _Anchor | None:
        kept = [data for run in runs if (data := run.data()) is not None]
        weights, statistic = self._weights(runs[0].u[None]), self._response.statistic
        if not kept or not np.isfinite(on_the_seed := self._on_the_seed(weights)[0]):
            return None
        values = np.concatenate([self._responses.of_samples(data)[:, self._index] for data in kept])
        mass = np.concatenate([np.ones(len(data.losses)) if data.weights is None else data.weights for data in kept])
        measured = estimate(statistic, values, self._range, mass if np.ptp(mass) else None)
        influences = statistic.influence(self._rows(weights)[0], self._mass)
        return _Anchor(influences, on_the_seed - measured.value, _half_widths(measured))

    def _on_the_seed(self, weights: Array) -> Array:
        return self._response.statistic(self._rows(weights), self._mass) + weights[-1] @ self._misses

    def _rows(self, weights: Array) -> Array:
        """The value of each sample, with a row a point."""
        return self._losses(weights[:-1]) + weights[-1] @ self._row_misses

    def _losses(self, weights: Array) -> Array:
        """An output is absent if it is in the heaviest run. Outside the loss's domain, that run stands in."""
        table, loss, parts = self.table, self._loss, []
        if loss is None or table.outputs is None or table.rows is None:
            return np.zeros((weights.shape[1], 1 if table.rows is None else len(table.rows.losses)))
        step = 1 + _NUMBERS_AT_ONCE // table.outputs[0].size
        for some in np.split(weights, range(step, weights.shape[1], step), axis=1):
            heaviest = np.argmax(some.sum(axis=0), axis=1)
            absent = 0 if table.absent is None else table.absent[heaviest]
            losses = loss(weighted(some, table.outputs) + absent, table.rows.inputs)
            if not np.isfinite(losses).all():
                losses = np.where(
                    np.isfinite(losses), losses, loss(table.outputs[heaviest] + absent, table.rows.inputs)
                )
            parts.append(losses)
        return np.concatenate(parts)

    def _error_of(self, run: Run, scatter: float) -> float:
        if self._index < len(self._responses.objectives):
            error = self._responses.errors_of(run)[self._index]
        elif run.error > 0 and (data := run.data()) is not None:
            error = np.std(self._responses.of_samples(data)[:, self._index]) / np.sqrt(run.samples)
        else:
            error = np.nan
        return float(error) if np.isfinite(error) else scatter


def _explains(observed: Array, missed: Array) -> bool:
    """Whether the loss of the outputs accounts for most of what makes the worse half of the runs worse."""
    order = np.argsort(observed)
    better, worse = order[: 1 + len(order) // 4], order[len(order) // 2 :]
    unexplained, gaps = (np.abs(part[worse] - np.median(part[better])) for part in (missed, observed))
    return bool(np.mean(unexplained <= _MOST_MISSED * gaps) >= 0.5)


def _half_widths(found: Estimate) -> Array:
    return np.abs(np.subtract(found.interval, found.value))
