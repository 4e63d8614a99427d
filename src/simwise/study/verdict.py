"""What the evidence says about the recommendation, in the user's terms."""

import math
from dataclasses import dataclass

from simwise.core.problem import Problem
from simwise.core.result import Estimate, Stop, StopReason
from simwise.study.confirmation import Evidence
from simwise.study.search import Search
from simwise.types import Array


@dataclass(frozen=True, eq=False)
class Verdict:
    values: Array
    objective: Estimate
    constraints: tuple[Estimate, ...]
    exact: bool
    """The simulator is deterministic and has been run here, so there is nothing left to confirm."""
    stop: Stop

    @classmethod
    def of(cls, problem: Problem, search: Search, evidence: Evidence, stop: Stop) -> "Verdict":
        best = search.recommend()
        values = problem.space.to_values(best.u)
        exhausted = stop.reason is StopReason.EXHAUSTED and bool(evidence.deterministic)
        deterministic = evidence.certainly_deterministic or exhausted
        judged = evidence.judge(values, deterministic)
        signed, *constraints = judged or [Estimate(best.objective)] + [Estimate(math.nan)] * len(problem.constraints)
        low, high = sorted(problem.sign * end + 0.0 for end in signed.interval)
        objective = Estimate(problem.sign * signed.value + 0.0, (low, high))
        return cls(values, objective, tuple(constraints), deterministic and low == high, stop)

    @property
    def feasible(self) -> bool:
        return all(constraint.interval[1] <= 0 for constraint in self.constraints)

    @property
    def advice(self) -> str:
        notes = [self.stop.advice]
        if not any(math.isfinite(end) for end in self.objective.interval):
            notes.append("There is no interval: too few fresh runs have confirmed this design.")
        elif any(constraint.interval[0] > 0 for constraint in self.constraints):
            notes.append("This design breaks a constraint.")
        elif not self.feasible:
            notes.append("The fresh samples are too few to show that every constraint holds.")
        return " ".join(notes)
