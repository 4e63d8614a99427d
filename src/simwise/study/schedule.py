"""What a study does next: search, check, conclude, wait or stop.

The decision follows from the runs and the budget alone, so a resumed study makes the same one.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from simwise.core.problem import Problem
from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal, Purpose
from simwise.study.book import Book, Step
from simwise.study.conclusion import Conclusion, Plan
from simwise.study.failures import Inquest
from simwise.study.readings import Readings
from simwise.study.search import Search

_TARGET = Stop(StopReason.TARGET, "The target is met. For a better design, set a harder target or none.")


class Schedule:
    def __init__(
        self, problem: Problem, search: Search, book: Book, conclusion: Conclusion, retries: int | None
    ) -> None:
        """Without `retries` there are no checks: every failure and every reading is taken as it comes."""
        self._problem, self._search, self._book, self._conclusion = problem, search, book, conclusion
        self._ledger, self._retries = book.ledger, retries
        self.inquest, self.readings = Inquest(book), Readings(problem, search, book)

    def next(self, refill: Callable[[], None]) -> Step | Stop | None:
        """None means: wait for a pending run. `refill` asks the method for more proposals."""
        plan, context, pending = self._conclusion.plan(), self._search.context, self._book.pending
        if self._is_checking and self.inquest.is_urgent:
            return None
        if (given_up := self._given_up()) is not None:
            return None if pending else given_up
        if (check := self._check(plan, ending=False)) is not None:
            return check
        if self._target_in_sight(plan):
            if (step := self._concluding_step(plan)) is not None or pending:
                return step
            if self._target_met():
                return _TARGET
        stop = self._search_stop(plan)
        if stop is None and self._search.needs_proposals:
            context.spent, context.deterministic = self._ledger.spent, self._book.evidence.deterministic
            draws = plan.samples if self._problem.rows_are_random else 1
            context.confirming_samples = max(plan.runs, 1) * draws
            cap = self._ledger.budget.max_samples or math.inf
            context.samples_left = cap - self._ledger.sample_cost - max(plan.runs, 1) * plan.samples
            refill()
            stop = self._search_stop(plan)
        if stop is None:
            proposal = self._search.upcoming
            return None if proposal is None else Step(proposal, Purpose.SEARCH)
        return self._concluding_step(plan) or (None if pending else stop)

    def final_stop(self) -> Stop | None:
        """Why the search has ended, if it has. It asks nothing of the method."""
        plan = self._conclusion.plan()
        if self.inquest.outage is not None:
            return self._given_up()
        stop = _TARGET if self._target_in_sight(plan) and self._target_met() else self._search_stop(plan)
        return None if stop is None or self._is_checking or self._check(plan, ending=True) else stop

    def owes_runs(self) -> bool:
        """Whether a search that has ended still has runs to make or to wait for."""
        return bool(self._book.pending) or self._concluding_step(self._conclusion.plan()) is not None

    def spare_step(self) -> Step:
        return self._as_step(self._conclusion.spare())

    @property
    def _is_checking(self) -> bool:
        return any(run.purpose is Purpose.CHECK for run in self._book.pending.values())

    def _check(self, plan: Plan, *, ending: bool) -> Step | None:
        if self._retries is None or self._is_checking:
            return None
        claims_an_end = ending and self._search.stop is not None
        step = self.inquest.due(self._search.recommend().u if claims_an_end else None) or self.readings.due(ending)
        # No run can confirm anything during an outage, and a deterministic answer needs none.
        free = self.inquest.outage is not None or (ending and self._book.evidence.certainly_deterministic)
        reserve = Plan(0, 0) if free else replace(plan, runs=max(plan.runs - len(self._book.concluding), 0))
        return step if step is not None and self._refusal(step.proposal, reserve) is None else None

    def _given_up(self) -> Stop | None:
        if (control := self.inquest.outage) is None or self._retries is None:
            return None
        refusal = self._refusal(control.as_proposal(), Plan(0, 0))
        if refusal is None and self.inquest.attempts <= self._retries:
            return None
        remedy = "run it again" if refusal is None else f"run it again with a larger {refusal.reason}"
        return Stop(
            StopReason.FAILING,
            f"A design that has worked now fails too, so the cause lies in the surroundings: {control.message}\n"
            f"These failures are not held against their designs. Mend that and {remedy}.",
        )

    def _concluding_step(self, plan: Plan) -> Step | None:
        if self._search.context.pending or self._is_checking:  # they may yet move the recommendation
            return None
        if (check := self._check(plan, ending=True)) is not None:
            return check
        if not self._has_succeeded or (proposal := self._conclusion.next()) is None:
            return None
        step = self._as_step(proposal)
        return step if self._refusal(step.proposal, Plan(0, 0)) is None else None

    def _as_step(self, proposal: Proposal) -> Step:
        return Step(self._search.admissible(proposal), Purpose.CONFIRM)

    def _search_stop(self, plan: Plan) -> Stop | None:
        if self._search.stop is not None:
            # The method's end is not believed while a failure that may have caused it cannot be tested.
            check = None if self._retries is None else self.inquest.due(self._search.recommend().u)
            return (check and self._refusal(check.proposal, Plan(0, 0))) or self._search.stop
        reserve = plan if self._has_succeeded or self._search.context.pending else Plan(0, 0)
        return self._refusal(self._search.upcoming, reserve)

    def _refusal(self, proposal: Proposal | None, reserve: Plan) -> Stop | None:
        """Without a proposal, it is about the cheapest run that there can be."""
        if proposal is None:
            weight = min([1.0, *(level.cost for level in self._problem.fidelities)])
            samples = self._problem.min_samples
        else:
            weight, samples = self._problem.weight(proposal.fidelity), proposal.samples or 0
        return self._ledger.refusal(weight + reserve.runs, weight * samples + reserve.runs * reserve.samples)

    @property
    def _has_succeeded(self) -> bool:
        return any(run.ok for run in reversed(self._search.context.runs))

    def _target_in_sight(self, plan: Plan) -> bool:
        target = self._ledger.budget.target
        # After a refuted claim, search as long as the refutation took: false alarms then cost at most half the runs.
        if target is None or 0 < self._book.searched_since_concluding < plan.runs:
            return False
        best = self._search.recommend()
        return best.feasible and best.objective <= self._problem.sign * target

    def _target_met(self) -> bool:
        verdict, sign = self._conclusion.verdict(self._search.stop or _TARGET), self._problem.sign
        checked = verdict.exact or bool(self._book.evidence.at(verdict.values, Purpose.CONFIRM))
        good_enough = sign * verdict.objective.value <= sign * (self._ledger.budget.target or 0.0)
        return checked and verdict.feasible and good_enough
