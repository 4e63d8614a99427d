"""What the runs at a design say about it, and what repeats say about noise."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from simwise.core.problem import Problem
from simwise.core.result import Estimate
from simwise.core.run import Purpose, Run
from simwise.core.space import DECIMALS
from simwise.core.statistics import Mean
from simwise.study.intervals import estimate
from simwise.types import Array

_RUNS_THAT_SHOW_RANGE = 20
_FEW_DIGITS, _DIGITS_READ = 4, 6  # in what a program prints, and in what a person reads off an instrument
_OUTPUTS_LOOKED_AT = 100


class Evidence:
    """It holds the successful runs of the true simulator."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._responses = problem, problem.responses
        self._at: dict[bytes, list[Run]] = {}
        self._recent: deque[Run] = deque(maxlen=_RUNS_THAT_SHOW_RANGE)
        self._noisy = False
        self._agreements = 0.0

    @property
    def deterministic(self) -> bool | None:
        return False if self._noisy else (True if self._agreements else None)

    @property
    def certainly_deterministic(self) -> bool:
        return not self._noisy and self._agreements >= 1

    def add(self, runs: Sequence[Run]) -> None:
        """A whole history comes in one call, since keys are much quicker to make together."""
        runs = [run for run in runs if run.ok and run.fidelity is None]
        for run, key in zip(runs, _keys([run.u for run in runs]), strict=True):
            earlier = self._at.setdefault(key, [])
            if run.purpose is not Purpose.IMPORT:
                self._recent.append(run)
                if not self._noisy and (earlier or self._has_draws(run)):
                    self._weigh(run, next((other for other in earlier if other.purpose is not Purpose.IMPORT), None))
            earlier.append(run)

    def at(self, values: Array, purpose: Purpose | None = None) -> list[Run]:
        return [
            run
            for run in self._at.get(_keys([self._problem.space.from_values(values)])[0], ())
            if purpose in (None, run.purpose)
        ]

    def as_set(self, values: Array) -> Array:
        """A design that someone set by hand, as they typed it: its coordinates give it back with dust in the digits."""
        return next((run.values for run in self.at(values) if run.asked is not None), values)

    def judge(self, values: Array, exact: bool) -> list[Estimate] | None:
        """Each response's signed statistic, or None if the design was never run.

        Only confirming runs give an interval, unless the simulator is `exact`: the runs that chose a design flatter it.
        """
        runs = self.at(values)
        if not runs:
            return None
        if exact and runs[-1].purpose is not Purpose.IMPORT:
            return self._as_read(
                [Estimate(value, (value, value)) for value in self._responses.of_run(runs[-1]).tolist()]
            )
        if not (fresh := self.at(values, Purpose.CONFIRM)):
            means = np.average(
                [self._responses.of_run(run) for run in runs], axis=0, weights=[run.samples for run in runs]
            )
            return [Estimate(value) for value in means.tolist()]
        return self._as_read(self._estimates(fresh))

    def _estimates(self, fresh: list[Run]) -> list[Estimate]:
        random = self._problem.rows_are_random
        # Scenarios are no draws: there a whole run is one sample of its own value.
        statistics = [response.statistic if random else Mean() for response in self._responses]
        columns, weights = np.vstack([self._draws(run) for run in fresh]).T, _weights(fresh) if random else None
        # Only samples that are all alike need the range, and fetching it may take long.
        recent = [] if np.ptp(columns, axis=1).all() else [_telling_values(self._draws(run)) for run in self._recent]
        return [
            estimate(statistic, column, _seen_range([run[index] for run in recent]), weights)
            for index, (statistic, column) in enumerate(zip(statistics, columns, strict=True))
        ]

    def _has_draws(self, run: Run) -> bool:
        return run.samples > 1 and self._problem.rows_are_random

    def _draws(self, run: Run) -> Array:
        """A row for each independent sample, and a column for each response."""
        data = run.data() if self._has_draws(run) else None
        return self._responses.of_run(run)[None] if data is None else self._responses.of_samples(data)

    def _weigh(self, run: Run, earlier: Run | None) -> None:
        differs = earlier is not None and not np.array_equal(
            self._responses.of_run(run), self._responses.of_run(earlier)
        )
        if self._has_draws(run):
            # The error of a mean shows any spread of the losses, without fetching them from the file.
            hidden = len(self._responses) > 1 or not isinstance(self._problem.statistic, Mean)
            self._noisy = run.error > 0 or (hidden and bool(np.ptp(self._draws(run), axis=0).any()))
        if differs and earlier is not None and earlier.samples == run.samples:
            self._noisy = True
        elif earlier is not None and earlier.seed != run.seed:
            self._agreements += 1 / 8 if self._may_repeat_by_chance(run) else 1

    def _may_repeat_by_chance(self, run: Run) -> bool:
        """A noisy count, a yes/no outcome or a rounded reading often does; a number with many digits does not."""
        digits = _DIGITS_READ if self._problem.simulate is None else _FEW_DIGITS
        if any(value.is_integer() or _is_round(value, digits) for value in self._responses.of_run(run).tolist()):
            return True
        data = run.data()
        return data is not None and all(_is_round(value, digits) for value in data.numbers.flat[:_OUTPUTS_LOOKED_AT])

    def _as_read(self, estimates: list[Estimate]) -> list[Estimate]:
        """Readings that someone typed in are no more exact than their last digit, however well they agree."""
        first, readings = estimates[0], [run.objective for run in self._recent]
        by_hand = self._problem.simulate is None and self._responses.objectives[0].function is None
        if (
            not by_hand
            or first.interval[0] < first.interval[1]
            or not all(_is_round(value, _DIGITS_READ) for value in readings)
        ):
            return estimates
        decimals = max(len(np.format_float_positional(value, trim="-").partition(".")[2]) for value in readings)
        half = 10.0**-decimals / 2
        return [Estimate(first.value, (first.value - half, first.value + half)), *estimates[1:]]


def _is_round(value: float, digits: int) -> bool:
    """Round-off is allowed for, since a constraint is often a reading minus its limit."""
    return not abs(float(f"{value:.{digits}g}") - value) > 1e-13 * abs(value)


def _keys(designs: list[Array]) -> list[bytes]:
    """An imported design may differ in its last digit from the one that its coordinates give back."""
    return [row.tobytes() for row in np.round(designs, DECIMALS) + 0.0]


def _weights(runs: Sequence[Run]) -> Array | None:
    weights = [data.weights if run.samples > 1 and (data := run.data()) else None for run in runs]
    if all(part is None for part in weights):
        return None
    return np.concatenate([np.ones(run.samples) if w is None else w for run, w in zip(runs, weights, strict=True)])


def _telling_values(draws: Array) -> list[Array]:
    """For each response, a few of its values that `_seen_range` cannot tell from all of them."""
    return [column if len(column) < 5 else np.r_[column[:3], column.min(), column.max()] for column in draws.T]


def _seen_range(runs: list[Array]) -> tuple[float, float] | None:
    """The span of the samples, if they vary by chance rather than only with the design."""
    if not runs:
        return None
    pooled = np.concatenate(runs)
    two_valued = len(np.unique(pooled)) == 2 and len(pooled) > 4
    return (float(pooled.min()), float(pooled.max())) if two_valued or any(np.ptp(run) for run in runs) else None
