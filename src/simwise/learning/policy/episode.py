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
from simwise.study.study import Study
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
    """What `keep` took from the method before its study closed."""


class _Judge:
    def __init__(self, problem: Problem, target: float) -> None:
        self.problem, self.target, self.lowest = problem, target, math.inf
        self._last = b""

    @property
    def solved(self) -> bool:
        return self.lowest <= self.target

    def check(self, u: Array) -> bool:
        if isinstance(self.problem, KnownProblem) and u.tobytes() != self._last:
            self._last = u.tobytes()
            self.lowest = min(self.lowest, self.problem.sign * self.problem.truth(self.problem.space.decode(u)))
        return self.solved

    def weigh(self, best: Recommendation) -> None:
        if isinstance(self.problem, KnownProblem):
            self.check(best.u)
        elif best.objective < self.lowest:
            self.lowest = best.objective


def play(
    problem: Problem,
    settings: Settings,
    seed: int,
    terms: Terms,
    prior: Prior | None = None,
    keep: Callable[[Any], Any] = lambda method: None,
) -> Episode:
    """Every run is counted. None is spent on confirming, since an episode reports no interval."""
    judge, lowest, first = _Judge(problem, terms.target), dict[int, float](), math.nan
    check = judge.check if terms.free_check else None
    # One run more than may be made: the study holds back a run or more to confirm with.
    with Study(problem, settings, seed, prior=prior, max_runs=terms.max_runs + 1, _free_check=check) as study:
        rounds = runs = samples = 0
        while runs < terms.max_runs and not judge.solved:
            request = study._poll()
            if rounds:
                lowest[rounds] = judge.lowest
            if request is None or study._pending[request.id].purpose is not Purpose.SEARCH:
                break
            if study._pending[request.id].round > terms.max_rounds:
                break
            run = study._record(execute(problem.simulator(request.fidelity), request))
            rounds, runs, samples = run.round, runs + 1, samples + run.samples
            first = run.objective if math.isnan(first) else first
            if math.isnan(first) and runs >= min(_FAILURES_WITHOUT_A_SUCCESS, terms.max_runs):
                raise SimulationError(f"All {runs} runs of a problem failed. At x = {run.x}: {run.message}")
            judge.weigh(study._search.method.recommend())
            lowest[rounds] = judge.lowest
        return Episode(judge.solved, rounds, runs, samples, list(lowest.values()), first, keep(study._search.method))
