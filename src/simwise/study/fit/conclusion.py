"""A fit's place in a study: the runs that it reserves and asks for, and its verdict."""

import math
from dataclasses import replace

from simwise.core.calibration import Calibration, Fit
from simwise.core.problem import Problem
from simwise.core.result import Estimate, Stop, StopReason
from simwise.core.run import Proposal, Purpose, Run, Status
from simwise.study.book import Book
from simwise.study.conclusion import Plan, Verdict
from simwise.study.confirmation import Confirmation
from simwise.study.fit.analysis import Standing
from simwise.study.fit.findings import Outcome, outcome_of
from simwise.study.fit.laboratory import Laboratory, Trial
from simwise.study.fit.procedure import Replay, analyse
from simwise.study.fit.region import Region
from simwise.study.search import Search
from simwise.study.standing import UNFINISHED

_SHARE, _SHARE_WHEN_SHORT, _SHARE_WITH_NOISE = 0.25, 0.4, 0.6  # of the budget
_RUNS_A_PARAMETER, _RUNS_A_PARAMETER_WITH_NOISE = 15, 100  # the most that are reserved
_UNBUDGETED_RUNS_A_PARAMETER = 50

_BUDGET = (StopReason.MAX_RUNS, StopReason.MAX_SAMPLES, StopReason.MAX_TIME)
_CLAIMS = (StopReason.CONVERGED, StopReason.EXHAUSTED)
_CONVERGED = Stop(StopReason.CONVERGED, "No step from this answer improves the fit, and no better minimum was found.")
_CONVERGED_NEARBY = Stop(
    StopReason.CONVERGED,
    "No step from this answer improves the fit, but the budget ended the search for other minima. If the misfit may "
    "have several, as with a frequency or a peak's position, raise the budget and run the same study again.",
)
_UNCHECKED = "The runs ran out before the answer was shown to be a minimum. Raise the budget and run the study again."
_STUCK = Stop(
    StopReason.UNCONFIRMED,
    "This may be no minimum: the runs around it fail, or do not improve the fit as the model's slopes promise. "
    "Look for failed runs, and for jumps or numerical noise in the model.",
)


class FitConclusion(Confirmation):
    problem: Calibration

    def __init__(self, problem: Problem, search: Search, book: Book) -> None:
        super().__init__(problem, search, book)
        self._region = Region(problem)
        self._parameters = int(self._region.free.sum())
        self._replay: tuple[object, Replay] | None = None
        self._outcome: tuple[object, Outcome | None] | None = None

    def plan(self) -> Plan:
        budget, count = self.ledger.budget, self._parameters
        affordable = self._run_budget()
        if budget.max_time is not None and self.ledger.seconds_a_run:
            affordable = min(affordable, budget.max_time // self.ledger.seconds_a_run)
        deterministic = self.evidence.deterministic
        if deterministic is False or (deterministic is None and self.problem.may_be_noisy):
            runs = min(_SHARE_WITH_NOISE * affordable, _RUNS_A_PARAMETER_WITH_NOISE * (count + 1))
        else:
            # A repeat, central differences, a step, and a check of linearity.
            least = min(2 * count + 4, _SHARE_WHEN_SHORT * affordable)
            runs = min(max(_SHARE * affordable, least), _RUNS_A_PARAMETER * (count + 1))
        return Plan(int(runs) if runs >= count else 0, 1)

    def next(self) -> Proposal | None:
        runs = self._runs_by_tag()
        wish = next((wish for wish in self._current().wishes if wish.tag not in runs), None)
        if wish is None:
            return None
        return Proposal(self.problem.space.from_values(wish.values), 1, stream=wish.stream, tag=wish.tag)

    def verdict(self, stop: Stop) -> Verdict:
        ended = stop.reason in (*_CLAIMS, *_BUDGET, StopReason.TARGET)
        if ended and self._is_under_way():
            stop = UNFINISHED
        if stop.reason is StopReason.UNFINISHED or (outcome := self._conclude()) is None:
            return self.judge(self.answer(), stop)
        verdict = self.judge(outcome.fit.values, replace(self._restated(stop, outcome), alternatives=stop.alternatives))
        if outcome.exact and (runs := self.evidence.at(verdict.values)):
            value = runs[-1].objective
            verdict = replace(verdict, objective=Estimate(value, (value, value)), exact=True)
        return replace(verdict, notes=tuple(outcome.fit.notes))

    def findings(self, verdict: Verdict) -> Fit | None:
        outcome = self._conclude()
        return None if outcome is None else outcome.fit

    def _restated(self, stop: Stop, outcome: Outcome) -> Stop:
        if stop.reason in _BUDGET:
            # The search made way for the concluding runs. If the fit is poor, it might yet have found a better.
            return _CONVERGED_NEARBY if outcome.standing is Standing.MINIMUM and outcome.fits_well else stop
        if stop.reason not in _CLAIMS or outcome.standing is Standing.MINIMUM:
            return _CONVERGED if stop.reason is StopReason.CONVERGED else stop
        if outcome.standing is Standing.STUCK:
            return _STUCK
        refusal = self.ledger.refusal(2 * self._parameters + 3, 2 * self._parameters + 3)
        return Stop(StopReason.UNCONFIRMED if refusal is None else refusal.reason, _UNCHECKED)

    def _is_under_way(self) -> bool:
        has_succeeded = any(run.ok for run in reversed(self.finished))
        return has_succeeded and self.ledger.refusal(1, 1) is None and bool(self._current().wishes)

    def _conclude(self) -> Outcome | None:
        """From the runs so far. If the study was stopped early, the procedure ends as if its budget had."""
        key = self.revision, self._basis()
        if self._outcome is None or self._outcome[0] != key:
            if (replay := self._current()).wishes:
                replay = self._begin()
                replay.advance(self._runs_by_tag(), to_the_end=True)
            analysis = replay.analysis
            self._outcome = key, None if analysis is None else outcome_of(self.problem, self._region, analysis)
        return self._outcome[1]

    def _current(self) -> Replay:
        basis = self._basis()
        if self._replay is None or self._replay[0] != basis or self._replay[1].is_outdated:
            self._replay = basis, self._begin()
        self._replay[1].advance(self._runs_by_tag())
        return self._replay[1]

    def _basis(self) -> object:
        """What the procedure starts from."""
        return self.search.recommend().u.tobytes(), [(run.id, run.objective) for run in self._earlier()]

    def _begin(self) -> Replay:
        runs = max(self._run_budget() - self.ledger.cost, 0) + len(self.concluding)
        runs = math.floor(runs + 1e-9) if runs < math.inf else _UNBUDGETED_RUNS_A_PARAMETER * (self._parameters + 1)
        earlier = [Trial(run, self.problem) for run in self._earlier()]
        values = self.problem.space.to_values(self.search.recommend().u)
        return Replay(analyse(Laboratory(self.problem, self._region, runs), values, earlier))

    def _earlier(self) -> list[Run]:
        """The search's runs of the true model. An imported run may have no curves, or have them on another axis."""
        return [run for run in self.finished if run.ok and run.fidelity is None and run.purpose is Purpose.SEARCH]

    def _runs_by_tag(self) -> dict[str, Run]:
        """A run that was withdrawn, or that failed through no fault of its design, is asked for again."""
        counting = (Status.PENDING, Status.OK, Status.FAILED)
        return {run.tag: run for run in self.concluding if run.status in counting and not run.set_aside}

    def _run_budget(self) -> float:
        budget = self.ledger.budget
        return min(budget.max_runs or math.inf, budget.max_samples or math.inf)
