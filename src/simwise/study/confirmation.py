"""The conclusion of a search for one design: fresh runs of the recommendation, and what they show."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from simwise.core.response import Role
from simwise.core.result import Estimate, Stop, StopReason
from simwise.core.run import Cause, Proposal, Purpose, Run, Status
from simwise.study.conclusion import Conclusion, Plan, Verdict
from simwise.types import Array

_ENOUGH_SAMPLES = 400  # by then the interval holds its level under strong skew
_MOST_RUNS = 40
_RUNS_FOR_CONSTRAINTS = 8
_BUDGET_SHARE = 0.2
_RIVALS = 100  # the best runs that the answer is checked against
_FAR_BETTER = 20.0  # times the noise: the best of many small runs under skewed noise is several times it too low
_EARLY = "early"
"""The tag of a run that began to confirm a design while the last few runs of the search were still out."""


class Confirmation(Conclusion):
    def affordable(self, parts: int = 10) -> tuple[float, int]:
        """How many confirming runs the whole budget would pay for, and the samples in each.

        A run takes at most one of so many `parts` of `max_samples`.
        """
        problem, ledger, deterministic = self.problem, self.ledger, self.evidence.certainly_deterministic
        budget, overhead = ledger.budget, problem.run_cost
        samples = problem.min_samples if deterministic else problem.max_samples
        affordable = float(budget.max_runs or math.inf)
        if budget.max_samples is not None:
            samples = int(np.clip(budget.max_samples / parts - overhead, problem.min_samples, samples))
            affordable = min(affordable, budget.max_samples // (samples + overhead))
        if budget.max_time is not None and ledger.seconds_a_run:
            affordable = min(affordable, budget.max_time // ledger.seconds_a_run)
        return affordable, samples

    def plan(self) -> Plan:
        problem, deterministic = self.problem, self.evidence.certainly_deterministic
        affordable, samples = self.affordable()
        if affordable < 2:
            return Plan(0, samples)
        draws = samples if problem.rows_are_random else 1
        wanted = 1 if deterministic else min(_MOST_RUNS, math.ceil(_ENOUGH_SAMPLES / draws))
        if problem.constraints and not deterministic and math.isfinite(affordable):
            # The more samples judge a constraint, the closer to its limit a design can be shown to be feasible.
            wanted = max(wanted, min(_RUNS_FOR_CONSTRAINTS, int(affordable / 12)))
        fewest = 2 if draws == 1 and affordable >= 5 else 1
        return Plan(int(min(wanted, max(fewest, _BUDGET_SHARE * affordable))), samples)

    def next(self) -> Proposal | None:
        values = self.answer()
        if self.judge(values, self.search.stop or Stop(StopReason.UNFINISHED, "")).exact:
            return None
        made = len(self._runs_for(self._chosen()))
        return self.spare() if made < self.plan().runs else None

    def spare(self) -> Proposal:
        context = self.search.context
        early = 0 < 2 * len(context.pending) <= len(context.runs) or self._is_committed()
        return Proposal(self.problem.space.from_values(self.answer()), self.plan().samples, tag=_EARLY * early)

    def verdict(self, stop: Stop) -> Verdict:
        verdict = self.judge(self.answer(), stop)
        if stop.reason is StopReason.UNFINISHED or (better := self._far_better_run(verdict)) is None:
            return verdict
        note = (
            f"Run {better.id} gave {better.value:.4g}, which beats this design by far more than noise explains. "
            "The method has misjudged it: start a new study at that run's design."
        )
        if stop.reason is StopReason.CONVERGED:
            return replace(verdict, stop=Stop(StopReason.UNCONFIRMED, note))
        return replace(verdict, notes=(*verdict.notes, note))

    def _far_better_run(self, verdict: Verdict) -> Run | None:
        """One whose design is known to beat the answer. A single run without an error bar may be a fluke."""
        responses = self.problem.responses
        low, high = sorted(self.problem.sign * end for end in verdict.objective.interval)
        if responses.constraints or not math.isfinite(high - low):  # the search keeps a margin from their limits
            return None
        runs = [run for run in self.finished if run.ok and run.fidelity is None and run.purpose is Purpose.SEARCH]
        for run in sorted((run for run in runs if run.objective < low), key=lambda run: run.objective)[:_RIVALS]:
            values = [other.objective for other in self.evidence.at(run.values)]
            noise = max(float(np.ptp(values)), run.error if run.error > 0 else 0.0)
            if noise and max(values) + _FAR_BETTER * max(noise, high - low) < low:
                return run
        return None

    def answer(self) -> Array:
        """The chosen design, or the one that was really set for most of its confirming runs: dials have few digits."""
        chosen, domain = self._chosen(), self.problem.domain
        runs = [run for run in self._runs_for(chosen) if run.ok]
        if not any(run.asked for run in runs):
            return chosen
        counts = Counter(tuple(run.values) for run in runs if run.space.contains(run.u) and domain.allows(run.u))
        return np.array(counts.most_common(1)[0][0]) if counts else chosen

    def _chosen(self) -> Array:
        """The method's recommendation, unless confirming another has begun and the budget cannot pay for both."""
        if self._is_committed():
            chosen = np.array(self.concluding[-1].asked or self.concluding[-1].values)
        else:
            chosen = self.evidence.as_set(self.problem.space.to_values(self.search.recommend().u))
        return self._nearest_success(chosen) if self._only_fails(chosen) else chosen

    def _only_fails(self, values: Array) -> bool:
        """A method may recommend a design that it never ran, just inside a region where the simulator fails."""
        if not self.concluding or self.evidence.at(values):
            return False
        failed = (run for run in self.finished if run.status is Status.FAILED and run.cause is not Cause.SURROUNDINGS)
        return sum(np.array_equal(run.values, values) for run in failed) > 1

    def _nearest_success(self, values: Array) -> Array:
        """Among the runs of the search that could be the answer; one that met the constraints, if there is any."""
        space, domain, responses = self.problem.space, self.problem.domain, self.problem.responses
        u = space.from_values(values)
        runs = [run for run in self.finished if run.ok and run.fidelity is None and run.purpose is not Purpose.CONFIRM]
        runs.sort(key=lambda run: (not responses.are_met(responses.of_run(run)), np.linalg.norm(run.u - u)))
        return next((run.values for run in runs if space.contains(run.u) and domain.allows(run.u)), values)

    def _runs_for(self, values: Array) -> list[Run]:
        """The concluding runs that were asked for at this design, or at one that was set in its place."""
        designs, runs = {tuple(values.tolist())}, []
        for run in self.concluding:
            if (run.asked or tuple(run.values.tolist())) in designs:
                designs.add(tuple(run.values.tolist()))
                runs.append(run)
        return runs

    def judge(self, values: Array, stop: Stop) -> Verdict:
        """What the runs at any design say about it."""
        responses, evidence = self.problem.responses, self.evidence
        exhausted = stop.reason is StopReason.EXHAUSTED and bool(evidence.deterministic)
        deterministic = evidence.certainly_deterministic or exhausted
        unknown = [Estimate(math.nan)] * (len(responses) - 1)
        signed = evidence.judge(values, deterministic) or [Estimate(self.search.recommend().objective), *unknown]
        first, sign = signed[0], responses.objectives[0].sign
        low, high = sorted(sign * end + 0.0 for end in first.interval)
        constraints = tuple(
            replace(estimate, tolerance=response.tolerance if response.role is Role.EQUALITY else None)
            for response, estimate in zip(responses.constraints, signed[len(responses.objectives) :], strict=True)
        )
        feasible = bool(responses.are_met(np.array([estimate.interval for estimate in signed]).T).all())
        objective = Estimate(sign * first.value + 0.0, (low, high))
        notes = _notes(objective, constraints, feasible)
        if math.isfinite(objective.value) and not self.evidence.at(values):
            notes = ("This design has not been run: its value is the method's prediction.", *notes)
        return Verdict(values, objective, constraints, feasible, stop, notes, deterministic and low == high)

    def _is_committed(self) -> bool:
        if not self.concluding or self.concluding[-1].tag != _EARLY or self.evidence.certainly_deterministic:
            return False
        plan = self.plan()
        return self.ledger.refusal(plan.runs, plan.runs * plan.samples) is not None


def _notes(objective: Estimate, constraints: tuple[Estimate, ...], feasible: bool) -> tuple[str, ...]:
    if not any(math.isfinite(end) for end in objective.interval):
        return ("There is no interval: too few fresh runs have confirmed this design.",)
    if any(constraint.verdict == "broken" for constraint in constraints):
        return ("This design breaks a constraint.",)
    return () if feasible else ("The fresh samples are too few to show that every constraint holds.",)
