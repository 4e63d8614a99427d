"""Fresh runs that judge the recommendation: how many to set aside, and what they show."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simwise.core.problem import Problem
from simwise.core.result import Estimate
from simwise.core.run import Purpose, Run
from simwise.core.space import DECIMALS
from simwise.core.statistics import Mean
from simwise.study.intervals import estimate
from simwise.study.ledger import Ledger
from simwise.types import Array

_ENOUGH_SAMPLES = 400  # by then the interval holds its level under strong skew
_MOST_RUNS = 40
_RUNS_FOR_CONSTRAINTS = 8
_BUDGET_SHARE = 0.2
_RUNS_THAT_SHOW_RANGE = 20


@dataclass(frozen=True)
class Plan:
    runs: int
    samples: int
    """In each run."""


def plan(problem: Problem, ledger: Ledger, deterministic: bool | None) -> Plan:
    budget, overhead = ledger.budget, problem.run_cost
    samples = problem.min_samples if deterministic else problem.max_samples
    affordable = float(budget.max_runs or math.inf)
    if budget.max_samples is not None:
        samples = int(np.clip(budget.max_samples / 10 - overhead, problem.min_samples, samples))
        affordable = min(affordable, budget.max_samples // (samples + overhead))
    if budget.max_time is not None and ledger.seconds_a_run:
        affordable = min(affordable, budget.max_time // ledger.seconds_a_run)
    if affordable < 2:
        return Plan(0, samples)
    wanted = 1 if deterministic else min(_MOST_RUNS, math.ceil(_ENOUGH_SAMPLES / samples))
    if problem.constraints and not deterministic and math.isfinite(affordable):
        # The more samples judge a constraint, the closer to its limit a design can be shown to be feasible.
        wanted = max(wanted, min(_RUNS_FOR_CONSTRAINTS, int(affordable / 12)))
    fewest = 2 if samples == 1 and affordable >= 5 else 1
    return Plan(int(min(wanted, max(fewest, _BUDGET_SHARE * affordable))), samples)


class Evidence:
    """The successful runs of the true simulator by design, and what their repeats say about noise."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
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
                if not self._noisy and (earlier or run.samples > 1):
                    self._weigh(run, next((other for other in earlier if other.purpose is not Purpose.IMPORT), None))
            earlier.append(run)

    def at(self, values: Array, purpose: Purpose | None = None) -> list[Run]:
        return [
            run
            for run in self._at.get(_keys([self._problem.space.from_values(values)])[0], ())
            if purpose in (None, run.purpose)
        ]

    def judge(self, values: Array, exact: bool) -> list[Estimate] | None:
        """The signed objective and then each constraint, or None if the design was never run.

        Only confirming runs give an interval, unless the simulator is `exact`: the runs that chose a design flatter it.
        """
        runs = self.at(values)
        if not runs:
            return None
        if exact and runs[-1].purpose is not Purpose.IMPORT:
            return [Estimate(value, (value, value)) for value in _summary(runs[-1]).tolist()]
        if not (fresh := self.at(values, Purpose.CONFIRM)):
            means = np.average([_summary(run) for run in runs], axis=0, weights=[run.samples for run in runs])
            return [Estimate(value) for value in means.tolist()]
        statistics = [self._problem.objective] + [Mean()] * len(self._problem.constraints)
        columns, recent = np.vstack(_per_sample(fresh)).T, _per_sample(self._recent)
        return [
            estimate(statistic, column, _seen_range([table[:, index] for table in recent]))
            for index, (statistic, column) in enumerate(zip(statistics, columns, strict=True))
        ]

    def _weigh(self, run: Run, earlier: Run | None) -> None:
        differs = earlier is not None and not np.array_equal(_summary(run), _summary(earlier))
        if run.samples > 1:
            # The error of a mean shows any spread of the losses, without fetching them from the file.
            hidden = bool(self._problem.constraints) or not isinstance(self._problem.statistic, Mean)
            self._noisy = run.error > 0 or (hidden and bool(np.ptp(_per_sample([run])[0], axis=0).any()))
        if differs and earlier is not None and earlier.samples == run.samples:
            self._noisy = True
        elif earlier is not None and earlier.seed != run.seed:
            # A noisy count or a yes/no outcome often repeats by chance; a number with decimals does not.
            self._agreements += 1 / 8 if float(run.objective).is_integer() else 1


def _keys(designs: list[Array]) -> list[bytes]:
    """An imported design may differ in its last digit from the one that its coordinates give back."""
    return [row.tobytes() for row in np.round(designs, DECIMALS) + 0.0]


def _summary(run: Run) -> Array:
    return np.r_[run.objective, run.constraints]


def _per_sample(runs: Sequence[Run]) -> list[Array]:
    return [np.c_[data.losses, data.constraints] for run in runs if (data := run.data()) is not None]


def _seen_range(runs: list[Array]) -> tuple[float, float] | None:
    """The span of the samples, if they vary by chance rather than only with the design."""
    pooled = np.concatenate(runs)
    two_valued = len(np.unique(pooled)) == 2 and len(pooled) > 4
    return (float(pooled.min()), float(pooled.max())) if two_valued or any(np.ptp(run) for run in runs) else None
