"""One study, played as an episode of the decision process in "Simulating, Fast and Slow"."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.run import Purpose
from simwise.errors import SimulationError
from simwise.execution.runner import execute
from simwise.learning.known import KnownProblem
from simwise.methods.protocol import Recommendation, Settings
from simwise.study.engine import Engine
from simwise.study.ledger import Budget
from simwise.types import Array

_FAILURES_WITHOUT_A_SUCCESS = 10


@dataclass(frozen=True)
class Terms:
    """When an episode ends."""

    target: float
    """Of the signed objective. It is held against the truth if the problem has one, and else against the runs."""
    max_rounds: int
    max_runs: int
    free_check: bool = False
    """Judge every step, as the papers do, and not only what paid runs recommend."""


@dataclass(frozen=True, eq=False)
class Episode:
    solved: bool
    rounds: int
    runs: int
    samples: int
    lowest: list[float]
    """For each round, the lowest signed objective judged before the next one began."""
    first: float
    """The signed objective of the first run that succeeded."""
    kept: Any
    """What `keep` took from the method and the judge before the study closed."""


class Judge:
    def __init__(self, problem: Problem, target: float) -> None:
        self.problem, self.target, self.lowest = problem, target, math.inf
        self.lowest_by_run: list[float] = []
        self._truths: dict[bytes, float] = {}

    @property
    def solved(self) -> bool:
        return self.lowest <= self.target

    def truth(self, u: Array) -> float:
        """The signed objective, or NaN if the problem does not know it."""
        if not isinstance(problem := self.problem, KnownProblem):
            return math.nan
        if (key := u.tobytes()) not in self._truths:
            self._truths[key] = problem.sign * problem.truth(problem.space.decode(u))
        return self._truths[key]

    def check(self, u: Array) -> bool:
        self.lowest = min(self.lowest, self.truth(u))
        return self.solved

    def weigh(self, best: Recommendation) -> None:
        if isinstance(self.problem, KnownProblem):
            self.check(best.u)
        elif best.objective < self.lowest:
            self.lowest = best.objective
        self.lowest_by_run.append(self.lowest)


def play(
    problem: Problem,
    settings: Settings,
    seed: int,
    terms: Terms,
    prior: Prior | None = None,
    keep: Callable[[Any, Judge], Any] = lambda method, judge: None,
) -> Episode:
    """Every run is counted. None is spent on confirming, since an episode reports no interval."""
    judge, lowest, first = Judge(problem, terms.target), dict[int, float](), math.nan
    check = judge.check if terms.free_check else None
    # One run more than may be made: the study holds back a run or more to confirm with.
    budget = Budget(max_runs=terms.max_runs + 1)
    with Engine(problem, settings, seed, prior=prior, budget=budget, checks=False, free_check=check) as study:
        rounds = runs = samples = 0
        while runs < terms.max_runs and not judge.solved:
            request = study.poll()
            if rounds:
                lowest[rounds] = judge.lowest
            if request is None or study.pending[request.id].purpose is not Purpose.SEARCH:
                break
            if study.pending[request.id].round > terms.max_rounds:
                break
            run = study.record(execute(problem.simulator(request.fidelity), request))
            rounds, runs, samples = run.round, runs + 1, samples + run.samples
            first = run.objective if math.isnan(first) else first
            if math.isnan(first) and runs >= min(_FAILURES_WITHOUT_A_SUCCESS, terms.max_runs):
                raise SimulationError(f"All {runs} runs of a problem failed. At x = {run.x}: {run.message}")
            judge.weigh(study.search.method.recommend())
            lowest[rounds] = judge.lowest
        return Episode(
            judge.solved, rounds, runs, samples, list(lowest.values()), first, keep(study.search.method, judge)
        )
