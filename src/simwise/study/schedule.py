"""What a study does next: search, confirm, wait or stop.

The decision follows from the runs and the budget alone, so a resumed study makes the same one.
"""

import math
from collections.abc import Callable, Collection

from simwise.core.problem import Problem
from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal, Purpose, Run
from simwise.study import confirmation
from simwise.study.confirmation import Evidence, Plan
from simwise.study.ledger import Ledger
from simwise.study.search import Search
from simwise.study.verdict import Verdict

_TARGET = Stop(StopReason.TARGET, "The target is met. For a better design, set a harder target or none.")


class Schedule:
    def __init__(self, problem: Problem, search: Search, ledger: Ledger, evidence: Evidence) -> None:
        self._problem, self._search, self._ledger, self._evidence = problem, search, ledger, evidence
        self._confirming: list[Run] = []
        self._searched_since_confirming = math.inf

    def note(self, run: Run) -> None:
        """Learn that a run was handed out."""
        if run.purpose is Purpose.CONFIRM:
            self._confirming.append(run)
            self._searched_since_confirming = 0
        elif run.purpose is Purpose.SEARCH:
            self._confirming = []
            self._searched_since_confirming += 1

    def next(self, refill: Callable[[], None], pending: Collection[Run]) -> tuple[Proposal, Purpose] | Stop | None:
        """None means: wait for a pending run. `refill` asks the method for more proposals."""
        plan, context = self._plan(), self._search.context
        if self._target_in_sight(plan):
            if context.pending:
                return None
            if self._owes_confirmation(plan):
                return self.confirming_proposal(), Purpose.CONFIRM
            if pending:
                return None
            if self._target_met():
                return _TARGET
        stop = self._search_stop(plan)
        if stop is None and self._search.needs_proposals:
            context.spent, context.deterministic = self._ledger.spent, self._evidence.deterministic
            context.confirming_samples = max(plan.runs, 1) * plan.samples
            cap = self._ledger.budget.max_samples or math.inf
            context.samples_left = cap - self._ledger.sample_cost - context.confirming_samples
            refill()
            stop = self._search_stop(plan)
        if stop is None:
            proposal = self._search.upcoming
            return None if proposal is None else (proposal, Purpose.SEARCH)
        if context.pending:  # they may yet move the recommendation
            return None
        if self._owes_confirmation(plan):
            return self.confirming_proposal(), Purpose.CONFIRM
        return None if pending else stop

    def final_stop(self) -> Stop | None:
        """Why the search has ended, if it has. It asks nothing of the method."""
        plan = self._plan()
        if self._target_in_sight(plan) and self._target_met():
            return _TARGET
        return self._search_stop(plan)

    def confirming_proposal(self) -> Proposal:
        return Proposal(self._search.recommend().u, self._plan().samples)

    def _plan(self) -> Plan:
        return confirmation.plan(self._problem, self._ledger, self._evidence.certainly_deterministic)

    def _search_stop(self, plan: Plan) -> Stop | None:
        if self._search.stop is not None:
            return self._search.stop
        proposal = self._search.upcoming
        if proposal is None:
            weight = min([1.0, *(level.cost for level in self._problem.fidelities)])
            samples = self._problem.min_samples
        else:
            weight, samples = self._problem.weight(proposal.fidelity), proposal.samples or 0
        reserve = plan.runs if self._has_succeeded or self._search.context.pending else 0
        return self._ledger.refusal(weight + reserve, weight * samples + reserve * plan.samples)

    @property
    def _has_succeeded(self) -> bool:
        return any(run.ok for run in reversed(self._search.context.runs))

    def _verdict(self) -> Verdict:
        return Verdict.of(self._problem, self._search, self._evidence, self._search.stop or _TARGET)

    def _owes_confirmation(self, plan: Plan) -> bool:
        if not self._has_succeeded or self._verdict().exact:
            return False
        values = self._problem.space.to_values(self._search.recommend().u).tobytes()
        made = sum(run.values.tobytes() == values for run in self._confirming)
        return made < plan.runs and self._ledger.refusal(1, plan.samples) is None

    def _target_in_sight(self, plan: Plan) -> bool:
        target = self._ledger.budget.target
        # After a refuted claim, search as long as the refutation took: false alarms then cost at most half the runs.
        if target is None or 0 < self._searched_since_confirming < plan.runs:
            return False
        best = self._search.recommend()
        return best.feasible and best.objective <= self._problem.sign * target

    def _target_met(self) -> bool:
        verdict, target, sign = self._verdict(), self._ledger.budget.target or 0.0, self._problem.sign
        checked = verdict.exact or bool(self._evidence.at(verdict.values, Purpose.CONFIRM))
        return checked and verdict.feasible and sign * verdict.objective.value <= sign * target
