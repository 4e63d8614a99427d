"""Fresh runs of some designs of the front, and the front that they show."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from simwise.core.display import counted
from simwise.core.problem import Problem
from simwise.core.response import Role
from simwise.core.result import Estimate, Stop, StopReason
from simwise.core.run import Proposal, Purpose, Status
from simwise.core.statistics import CVaR, Quantile, Statistic
from simwise.methods.auto.front import hypervolume
from simwise.methods.auto.front.search import FrontSearch
from simwise.study.book import Book
from simwise.study.conclusion import Conclusion, Plan, Verdict
from simwise.study.confirmation import Confirmation
from simwise.study.front.choice import telling_designs
from simwise.study.front.findings import Front, FrontEntry
from simwise.study.search import Search
from simwise.types import Array

_BUDGET_SHARE = 0.25
_PARTS_OF_THE_SAMPLES = 32  # a run takes at most one of them, so that the share pays for eight designs
_FEWEST_DESIGNS, _MOST_DESIGNS = 5, 20
# Fresh samples of one design: the fewest for an interval, what is worth more than another design, and enough.
_FEWEST_SAMPLES, _FAIR_SAMPLES, _ENOUGH_SAMPLES = 3, 60, 400
_MOST_RUNS_A_DESIGN = 10
_FEWEST_IN_A_TAIL = 6


@dataclass(frozen=True, eq=False)
class _Judged:
    values: Array
    estimates: list[Estimate]
    """Of every response, signed."""

    @property
    def means(self) -> Array:
        return np.array([estimate.value for estimate in self.estimates])

    @property
    def confirmed(self) -> bool:
        return bool(np.isfinite([estimate.interval for estimate in self.estimates]).any())


class FrontConclusion(Conclusion):
    def __init__(self, problem: Problem, search: Search, book: Book) -> None:
        super().__init__(problem, search, book)
        self._one = Confirmation(problem, search, book)
        """What the runs say of any one design."""
        self._responses = problem.responses
        self._worst = np.array([objective.worst for objective in self._responses.objectives])
        self._fewest_samples = max(_fewest_samples(response.statistic) for response in self._responses)
        self._remembered: tuple[object, Array] | None = None

    def plan(self) -> Plan:
        affordable, samples = self._one.affordable(_PARTS_OF_THE_SAMPLES)
        if self.evidence.certainly_deterministic:  # only imported and cheap runs have to be repeated
            wanted = sum(not self._is_exact(values) for values in self._chosen()) if self._may_lack_runs() else 0
        else:
            wanted = int(np.clip(self._found(), 1, _MOST_DESIGNS)) * self._runs_giving(_ENOUGH_SAMPLES, samples)
        fewest = min(self._runs_giving(self._fewest_samples, samples), affordable / 2)
        return Plan(int(min(wanted, max(fewest, _BUDGET_SHARE * affordable))), samples)

    def next(self) -> Proposal | None:
        plan, designs = self.plan(), self._chosen()
        if self.evidence.certainly_deterministic:
            due = [values for values in designs if not self._is_exact(values) and not self._made(values)]
        elif self.evidence.deterministic is None and any(run.status is Status.PENDING for run in self.concluding):
            return None  # the run under way may show that no more are needed
        elif self.evidence.deterministic:  # every repeat has agreed, but whole numbers may do so by chance
            due = sorted(designs, key=self._made) if len(self.concluding) < plan.runs else []
        else:
            count = max(
                plan.runs // self._runs_giving(max(_FAIR_SAMPLES, self._fewest_samples), plan.samples),
                min(plan.runs // self._runs_giving(self._fewest_samples, plan.samples), _FEWEST_DESIGNS),
            )
            designs = designs[: max(count, 1)]
            each, odd = divmod(plan.runs, max(len(designs), 1))
            enough = self._runs_giving(_ENOUGH_SAMPLES, plan.samples)
            due = [values for at, values in enumerate(designs) if self._made(values) < min(each + (at < odd), enough)]
        return Proposal(self.problem.space.from_values(due[0]), plan.samples) if due else None

    def spare(self) -> Proposal:
        values = min(self._chosen()[:_FEWEST_DESIGNS], key=self._made, default=self._one.answer())
        return Proposal(self.problem.space.from_values(values), self.plan().samples)

    def verdict(self, stop: Stop) -> Verdict:
        if stop.reason is StopReason.UNFINISHED and not self.concluding:
            return self._one.judge(self._one.answer(), stop)
        if front := self._front(stop):
            shown = [each for each in front if self._is_shown_feasible(each)] or front
            verdict = self._one.judge(shown[hypervolume.balanced(self._objectives(shown))].values, stop)
            return replace(verdict, notes=(*verdict.notes, *self._shortage(front)))
        if stop.reason is StopReason.CONVERGED:
            advice = "Fresh runs do not bear out the front that the search found. Allow more samples a run."
            stop = Stop(StopReason.UNCONFIRMED, advice)
        verdict = self._one.judge(self._one.answer(), stop)
        note = "The front is empty: no design is known to meet every constraint and every objective's worst."
        return verdict if stop.reason is StopReason.INFEASIBLE else replace(verdict, notes=(note, *verdict.notes))

    def findings(self, verdict: Verdict) -> Front:
        return Front((self._entry(each, verdict) for each in self._front(verdict.stop)), self.problem.space)

    def _found(self) -> int:
        """How many designs the search's front has."""
        method = self.search.method
        return len(method.front()[0]) if isinstance(method, FrontSearch) and not self.search.cut_short else 1

    def _chosen(self) -> Array:
        """The values of the designs to confirm, the most telling first."""
        method, space = self.search.method, self.problem.space
        if self.search.cut_short or not isinstance(method, FrontSearch):
            return self._one.answer()[None]
        key = method, len(self.search.context.runs)
        if self._remembered is None or self._remembered[0] != key:
            designs, standings = method.front()
            rows = telling_designs(standings.objectives, standings.errors, _MOST_DESIGNS) if len(designs) else []
            self._remembered = key, space.to_values(designs[rows])
        return self._remembered[1]

    def _front(self, stop: Stop) -> list[_Judged]:
        """Exact runs all count. Where there may be noise, a design without an interval counts only if none has one."""
        exact = self.evidence.certainly_deterministic or (
            stop.reason is StopReason.EXHAUSTED and bool(self.evidence.deterministic)
        )
        designs = [*self._chosen(), *(self._best_runs() if exact else ())]
        designs += [run.values for run in self.finished if run.purpose is Purpose.CONFIRM and run.ok]
        unique = {values.tobytes(): values for values in designs}.values()
        judged = [_Judged(values, found) for values in unique if (found := self.evidence.judge(values, exact))]
        if exact or not self.evidence.deterministic:
            judged = [each for each in judged if each.confirmed] or judged
        wanted = [each for each in judged if self._is_of_interest(each.means)]
        front = [wanted[row] for row in hypervolume.nondominated(self._objectives(wanted))]
        return sorted(front, key=lambda each: each.means.tolist())

    def _shortage(self, front: list[_Judged]) -> Iterator[str]:
        unseen = sum(not self._made(values) for values in self._chosen()[:_FEWEST_DESIGNS])
        if unseen and len(front) < _FEWEST_DESIGNS and front[0].confirmed and not self.evidence.deterministic:
            yield (
                f"The front shows only {counted(len(front), 'design')}, since the budget had no fresh runs for the "
                "others that the search found. A larger one shows more."
            )

    def _best_runs(self) -> list[Array]:
        """The designs of this study's own true runs that no other of them beats."""
        runs = [run for run in self.finished if run.ok and run.fidelity is None and run.purpose is not Purpose.IMPORT]
        values = np.array([self._responses.of_run(run) for run in runs]).reshape(-1, len(self._responses))
        rows = np.flatnonzero(self._is_of_interest(values))
        return [runs[row].values for row in rows[hypervolume.nondominated(values[rows, : len(self._worst)])]]

    def _entry(self, judged: _Judged, verdict: Verdict) -> FrontEntry:
        values, intervals, constraints = {}, {}, []
        for response, estimate in zip(self._responses, judged.estimates, strict=True):
            if response.role is Role.OBJECTIVE:
                low, high = sorted(response.sign * end + 0.0 for end in estimate.interval)
                values[response.name], intervals[response.name] = response.sign * estimate.value + 0.0, (low, high)
            else:
                tolerance = response.tolerance if response.role is Role.EQUALITY else None
                constraints.append(replace(estimate, tolerance=tolerance))
        balanced = np.array_equal(judged.values, verdict.values)
        return FrontEntry(self.problem.space.present(judged.values), values, intervals, tuple(constraints), balanced)

    def _objectives(self, judged: list[_Judged]) -> Array:
        return np.array([each.means[: len(self._worst)] for each in judged])

    def _is_of_interest(self, values: Array) -> Array:
        return self._responses.are_met(values) & np.all(values[..., : len(self._worst)] <= self._worst, axis=-1)

    def _is_shown_feasible(self, judged: _Judged) -> bool:
        return bool(self._responses.are_met(np.array([estimate.interval for estimate in judged.estimates]).T).all())

    def _is_exact(self, values: Array) -> bool:
        return any(run.purpose is not Purpose.IMPORT for run in self.evidence.at(values))

    def _may_lack_runs(self) -> bool:
        return bool(self.problem.fidelities) or any(run.purpose is Purpose.IMPORT for run in self.finished)

    def _made(self, values: Array) -> int:
        """The design's fresh runs: those of an earlier end of the study are still fresh, as no method sees them."""
        current = [run for run in self.concluding if np.array_equal(run.asked or run.values, values)]
        return len({*current, *self.evidence.at(values, Purpose.CONFIRM)})

    def _runs_giving(self, wanted: int, samples: int) -> int:
        draws = samples if self.problem.rows_are_random else 1
        return min(math.ceil(wanted / draws), max(_MOST_RUNS_A_DESIGN, math.ceil(self._fewest_samples / draws)))


def _fewest_samples(statistic: Statistic) -> int:
    if isinstance(statistic, Quantile):  # its interval has two ends only once samples have surely fallen on both sides
        return math.ceil(math.log(0.025) / math.log(max(statistic.level, 1 - statistic.level)))
    return round(_FEWEST_IN_A_TAIL / (1 - statistic.level)) if isinstance(statistic, CVaR) else _FEWEST_SAMPLES
