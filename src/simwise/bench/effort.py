"""What a solver spends until its recommendation truly meets a problem's target."""

import copy
import math
import statistics
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from typing import Any, TypedDict

import numpy as np

from simwise.bench.peers import PEERS
from simwise.bench.peers.objective import Objective
from simwise.core.problem import Problem
from simwise.core.result import Progress
from simwise.errors import ProblemError
from simwise.execution.runner import InProcess
from simwise.learning.known import KnownProblem
from simwise.methods.protocol import Settings
from simwise.study.driver import drive
from simwise.study.engine import Engine
from simwise.study.ledger import Budget
from simwise.types import Array, Point


class Effort(TypedDict):
    solved: bool
    runs: int
    """Spent when the solve ended: at the target if `solved`, and otherwise a lower bound on what it takes."""
    samples: int
    cost: float
    """Runs, each weighed by its fidelity's cost."""
    rounds: int
    seconds: float
    """CPU time, without that of checking the truth."""
    stopped: str
    """ "target", "seconds", "max_runs", "max_samples", or the solver's own reason."""
    truth: float
    """Of the last recommendation."""


class Referee:
    """Checks each new recommendation against the truth, which costs the solver nothing and tells it nothing."""

    def __init__(self, problem: KnownProblem, max_seconds: float | None) -> None:
        self.problem, self.solved, self.x = problem, False, problem.space.decode(problem.space.start)
        self._max_seconds, self._began, self._seen = max_seconds or math.inf, time.process_time(), b""

    @property
    def seconds(self) -> float:
        return time.process_time() - self._began

    def ends(self, x: Point) -> bool:
        """Whether the solve ends with this recommendation."""
        if not self.solved and (values := self.problem.space.parse(x).tobytes()) != self._seen:
            before = time.process_time()
            self.x, self._seen, self.solved = x, values, bool(self.problem.solved_by(x))
            self._began += time.process_time() - before
        return self.solved or self.seconds > self._max_seconds

    def watching(self) -> KnownProblem:
        """The problem, with every design that runs judged as a recommendation."""

        def simulate(x: Point, inputs: Array, rng: np.random.Generator) -> Any:
            self.ends(copy.copy(x))
            return self.problem.simulator(None)(x, inputs, rng)

        watched = copy.copy(self.problem)
        watched.simulate = simulate
        return watched

    def effort(self, runs: int, samples: int, cost: float, rounds: int, reason: str) -> Effort:
        seconds = self.seconds
        stopped = "target" if self.solved else "seconds" if seconds > self._max_seconds else reason
        return Effort(
            solved=self.solved,
            runs=runs,
            samples=samples,
            cost=cost,
            rounds=rounds,
            seconds=round(seconds, 3),
            stopped=stopped,
            truth=float(self.problem.truth(self.x)),
        )


def effort_to_target(
    problem: KnownProblem,
    solver: str | Settings,
    seed: int,
    *,
    max_runs: int | None = None,
    max_samples: int | None = None,
    max_seconds: float | None = None,
    common: bool = True,
    prior: Any = None,
    free_check: bool = False,
    give_up: int | None = None,
    step: str = "tenth",
    told_of_noise: bool = False,
    pose: Callable[[Any], Problem] | None = None,
) -> Effort:
    """Run a simwise method (a name or settings) or a peer (a name in `PEERS`) until `problem.solved_by` its answer.

    `common` gives a peer common random numbers; a method decides that for itself.
    `step` and `told_of_noise` are a peer's too; see `Objective`.
    `free_check` also lets a method test the truth between runs, as the L-GSO papers do.
    `give_up` ends a method after so many runs without telling it, as a smaller `max_runs` would.
    `pose` turns the problem into the one that a method is given.
    Without noise a user can pick the best run by eye, so there every run counts as an answer.
    """
    if isinstance(solver, str) and solver in PEERS:
        if not PEERS[solver].takes(problem):
            takers = ", ".join(name for name, peer in PEERS.items() if peer.takes(problem))
            raise ProblemError(f"{PEERS[solver].label} is not set up for this problem. Choose one of {takers}.")
        solve = PEERS[solver].load()
        referee = Referee(problem, max_seconds)
        objective = Objective(problem, seed, common, referee.ends, max_runs, max_samples, step, told_of_noise)
        reason = objective.drive(solve)
        return referee.effort(objective.runs, objective.samples, objective.runs, objective.runs, reason)

    def check(u: Any) -> bool:
        return referee.ends(problem.space.decode(u)) and referee.solved

    def follow(progress: Progress) -> bool:
        return referee.ends(progress.x) or progress.runs >= (give_up or math.inf)

    budget = Budget(max_runs, max_samples)
    referee = Referee(problem, max_seconds)
    watched = referee.watching() if getattr(problem, "deterministic", False) else problem
    posed = watched if pose is None else pose(watched)
    with (
        closing(InProcess(posed)) as runner,
        Engine(posed, solver, seed, prior=prior, budget=budget, free_check=check if free_check else None) as engine,
    ):
        result = drive(engine, runner, follow)
    referee.ends(result.x)
    return referee.effort(result.runs, result.samples, result.cost, result.rounds, result.stop_reason.value)


def median_effort(efforts: Iterable[Mapping[str, Any] | None], measure: str = "runs") -> float:
    """The median, an unsolved seed counting as infinite. NaN if a cell was skipped."""
    counts = [math.nan if e is None else e[measure] if e["solved"] else math.inf for e in efforts]
    return math.nan if not counts or any(map(math.isnan, counts)) else float(statistics.median(counts))


def describe_effort(efforts: Iterable[Mapping[str, Any] | None], measure: str = "runs") -> str:
    """The median for a table: ">n" when it is only known to be above n, and blank when nothing ran."""
    known = [effort for effort in efforts if effort is not None]
    if not known:
        return ""
    median, spent = median_effort(known, measure), statistics.median(effort[measure] for effort in known)
    return f"{median:.0f}" if math.isfinite(median) else f">{spent:.0f}"
