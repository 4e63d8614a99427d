"""What has been spent, and what may be."""

import math
import time
from dataclasses import dataclass

from simwise.checks import is_number, positive_number, whole_number
from simwise.core.problem import Problem
from simwise.core.result import Stop, StopReason
from simwise.core.run import Run, Status
from simwise.errors import ProblemError

_ROUND_OFF = 1e-9  # twenty runs at a cost of 0.05 sum to just over 1
_RUNS_A_PARAMETER = 50


@dataclass(frozen=True)
class Budget:
    """Hard caps over the whole life of a study, and the value that is good enough."""

    max_runs: int | None = None
    max_samples: int | None = None
    max_time: float | None = None
    target: float | None = None

    def __post_init__(self) -> None:
        for name in ("max_runs", "max_samples"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        if self.max_time is not None:
            object.__setattr__(self, "max_time", positive_number("max_time (in seconds)", self.max_time))
        if self.target is not None:
            if not is_number(self.target) or math.isinf(self.target):
                raise ProblemError(f"target must be a finite number, not {self.target!r}.")
            object.__setattr__(self, "target", float(self.target))


def usual_max_runs(problem: Problem) -> int:
    """The budget of a study that is given none."""
    return _RUNS_A_PARAMETER * (len(problem.space.names) + 1)


class Ledger:
    """A run is charged when it is handed out, so pending, failed and confirming runs all count."""

    def __init__(self, problem: Problem, budget: Budget, earlier_seconds: float = 0.0) -> None:
        self.budget, self._problem = budget, problem
        self._began = time.monotonic() - earlier_seconds
        self.lost = 0
        """Attempts since the study was opened that the surroundings ended. Each run is charged once all the same."""
        self.clear()

    def clear(self) -> None:
        self.runs = self.samples = self.failures = self.rounds = self.finished_runs = 0
        self.cost = self.sample_cost = self._run_seconds = 0.0
        self.last_failure: dict[int | None, str | None] = {}
        """By fidelity: its latest run's message while all have failed, and None from its first success on."""

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def seconds_a_run(self) -> float:
        return self._run_seconds / max(self.finished_runs, 1)

    @property
    def spent(self) -> float:
        return min(1.0, max((used / cap for _, used, cap in self._accounts()), default=0.0))

    def charge(self, run: Run) -> None:
        if not run.is_charged:
            return
        weight = self._problem.weight(run.fidelity)
        self.runs += 1
        self.samples += run.samples
        self.cost += weight
        self.sample_cost += weight * (run.samples + self._problem.run_cost)
        self.rounds = max(self.rounds, run.round)

    def settle(self, run: Run) -> None:
        if run.is_charged:
            self.finished_runs += 1
            self.failures += run.status is Status.FAILED
            self._run_seconds += run.seconds
            if run.status is not Status.WITHDRAWN and self.last_failure.get(run.fidelity, "") is not None:
                self.last_failure[run.fidelity] = None if run.ok else run.message

    def refusal(self, runs: float, samples: float) -> Stop | None:
        """The cap that so many more runs and samples, weighed by fidelity, would break."""
        more = runs, samples + runs * self._problem.run_cost, runs * self.seconds_a_run
        extra = dict(zip((StopReason.MAX_RUNS, StopReason.MAX_SAMPLES, StopReason.MAX_TIME), more, strict=True))
        for reason, used, cap in self._accounts():
            if used + extra[reason] > cap + _ROUND_OFF:
                return Stop(reason, f"The budget is spent. To go on, raise {reason} and run the same study again.")
        return None

    def _accounts(self) -> list[tuple[StopReason, float, float]]:
        accounts = [
            (StopReason.MAX_RUNS, self.cost, self.budget.max_runs),
            (StopReason.MAX_SAMPLES, self.sample_cost, self.budget.max_samples),
            (StopReason.MAX_TIME, self.seconds, self.budget.max_time),
        ]
        return [(reason, used, cap) for reason, used, cap in accounts if cap is not None]
