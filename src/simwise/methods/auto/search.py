"""The default method's loop: probe, step, redraw the common inputs, change level, restart, stop."""

from collections.abc import Sequence

import numpy as np

from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive, RunSetting
from simwise.methods.auto.fidelity import CHECK, FidelityLadder
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.local_models import LocalModels
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.modeller import Modeller
from simwise.methods.auto.planner import Planner
from simwise.methods.auto.restarts import Restarts
from simwise.methods.auto.sampling import REDRAW, Sampling
from simwise.methods.auto.survey import is_survey_due, survey
from simwise.methods.auto.trust_region import SURVEY, TrustRegion
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State

Plan = Sequence[Proposal] | Stop


class AutoSearch:
    def __init__(self, context: Context, parts: frozenset[str], hints: Hints | None = None) -> None:
        hints, self._context, self._parts = hints or Hints(), context, parts
        self._space, self._archive = context.problem.space, Archive(context)
        self._start = self._space.start if hints.start is None else hints.start
        self._answer: tuple[object, Recommendation] | None = None
        self._merit = Merit(context, self._archive)
        self._modeller = Modeller(context, self._archive, parts, hints)
        self._region = TrustRegion(context, self._archive, self._modeller, self._merit, hints.radius)
        self._planner = Planner(context, self._archive, self._merit, parts)
        self._sampling = Sampling(context, self._archive, self._merit, hints.samples)
        self._fidelity = FidelityLadder(context, self._archive, self._merit)
        self._restarts = Restarts(context, self._archive)
        self._stateful = self._modeller, self._region, self._planner, self._sampling, self._fidelity, self._restarts

    def snapshot(self) -> State:
        return {"prices": self._merit.prices, "parts": [part.snapshot() for part in self._stateful]}

    def restore(self, state: State) -> None:
        self._archive.catch_up()
        self._merit.prices, self._answer = state["prices"], None
        for part, saved in zip(self._stateful, state["parts"], strict=True):
            part.restore(saved)

    def observe(self, runs: Sequence[Run]) -> None:
        self._archive.catch_up()
        self._answer = None
        if self._fidelity.is_cheap and len(runs) == 1 and runs[0].tag == CHECK:
            if not self._fidelity.take_check(len(self._archive.ok) - 1):
                self._leave_level()
        else:
            self._sampling.take(self._region.update(len(runs), self._setting, self._restarts.champion))

    def recommend(self) -> Recommendation:
        # Proposing may change these, and the answer must not depend on whether it was asked for before.
        basis = self._region.radius, self._region.stall, self._sampling.idle_redraws, self._context.confirming_samples
        if self._answer is None or self._answer[0] != basis:
            self._answer = basis, self._best()
        return self._answer[1]

    def propose(self, slots: int) -> Plan:
        region, sampling, models, cheap = self._region, self._sampling, self._region.models, self._fidelity.is_cheap
        region.note_workers()
        if models is None:
            return self._open()
        if (design := self._fidelity.due_check(models.centre, spent=False)) is not None:
            return self._check(design)
        taken = len(np.unique(self._taken, axis=0)) if np.isfinite(self._space.size) else 0
        if self._context.deterministic and taken >= self._space.size - 1:  # the last is for the restarts to judge
            return self._end_descent(models, "exact")
        if region.stall and self._has_returned(models, models.centre):
            return self._end_descent(models, "exact")
        if models.is_flat and (region.stall > (3 if cheap else tuning.FLAT_RUNS) or taken >= self._space.size):
            return self._end_descent(models, "flat")
        if models.is_flat and not models.objective.scale:
            return self._probe(models.centre, region.radius)
        if region.stall and (option := self._planner.untried_option(models)) is not None:
            return self._run(option, "probe")
        if sampling.is_worn_out(models):
            return self._redraw(models, idle=False)
        if sampling.may_repeat and not cheap and sampling.noise_is_in_the_way(models, region.stall):
            return self._repeat(models)
        return self._settle(models) if region.stall >= sampling.patience(cheap) else self._step(models)

    def _step(self, models: LocalModels) -> Plan:
        region, taken = self._region, self._taken
        step = self._planner.step(models, region.radius, taken, self._restarts.keeps_choices)
        if step is None:
            return self._settle(models)
        self._merit.reprice(models, step.multipliers)
        dry = self._planner.has_run_dry(models, step, region.negligible(self._restarts.champion))
        if (dry and region.stall) or region.radius <= tuning.SMALLEST_RADIUS:
            return self._settle(models)
        if self._has_returned(models, step.u):
            return self._end_descent(models, "exact", returned=True)
        if np.linalg.norm((taken - step.u) @ models.shape, axis=1).min(initial=np.inf) < 1e-3 * region.radius:
            if not self._context.pending:
                region.halve()
            return self._probe(models.centre, region.radius)
        due = "surveys" in self._parts and is_survey_due(self._context, models, step.objective, region.stall)
        if due and (design := survey(self._context, models, region.radius, taken)) is not None:
            return self._run(design, SURVEY)
        return self._run(step.u, "step")

    def _open(self) -> Plan:
        """No run of this descent has succeeded yet."""
        since = slice(self._region.first_row, None)
        failures = int(np.sum(~self._archive.ok[since] & (self._archive.levels[since] == self._fidelity.level)))
        if self._restarts.champion is not None:
            return [] if self._context.pending and not failures else self._restart()
        if self._fidelity.is_cheap and failures >= 3:
            self._leave_level()
            return self.propose(1)
        best = self._fidelity.best_checked()
        start = self._space.snap(self._start) if best is None else best
        if not failures and not np.any(np.all(self._taken == start, axis=1)) and not self._context.pending:
            return self._run(start, "start")
        return self._probe(start, self._region.radius * 1.3 ** min(failures, 12))

    def _settle(self, models: LocalModels) -> Plan:
        """The search on these common inputs has nothing more to give."""
        if self._context.pending:
            return []
        cheap, noisy = self._fidelity.is_cheap, self._context.deterministic is False
        if self._sampling.may_repeat and not cheap:
            return self._repeat(models)
        if not noisy or self._is_behind(models) or not self._sampling.is_worth_another(models, cheap):
            return self._end_descent(models, "noise" if noisy else "exact")
        return self._redraw(models, idle=True)

    def _end_descent(self, models: LocalModels, ending: str, returned: bool = False) -> Plan:
        if self._context.pending:
            return []
        if self._fidelity.is_cheap:
            if (design := self._fidelity.due_check(models.centre, spent=True)) is not None:
                return self._check(design)
            self._leave_level()
            return self.propose(1)
        negligible = self._region.negligible(self._restarts.champion)
        self._restarts.close_descent(self._local_answer(models), models.own_noise, negligible, ending, returned)
        return self._restart()

    def _restart(self) -> Plan:
        if self._region.models is None:
            self._restarts.note_failed_start()
        self._region.restart()
        self._begin_descent()
        opening = self._restarts.opening() if "restarts" in self._parts else None
        return self._restarts.verdict() if opening is None else self._run(opening, "restart")

    def _leave_level(self) -> None:
        if not self._fidelity.has_helped:
            self._modeller.forget()
        self._region.change_level(keep_near=self._fidelity.has_helped)
        self._fidelity.climb()
        self._begin_descent()
        self._region.update(len(self._archive.ok), self._setting, self._restarts.champion)

    def _begin_descent(self) -> None:
        self._answer = None
        self._planner.reset()
        self._sampling.begin_descent()

    def _best(self) -> Recommendation:
        models, answer = self._region.models, self._restarts.champion or Recommendation(self._start)
        if models is not None:
            found = self._local_answer(models)
            answer = found if self._restarts.is_beaten_by(found, models.own_noise) else answer
        if not self._fidelity.is_cheap:
            return answer
        # A cheap level's values are not the true ones, and its designs are good only once a check says so.
        checked = None if self._fidelity.has_helped else self._fidelity.best_checked()
        return Recommendation(answer.u if checked is None else checked)

    def _local_answer(self, models: LocalModels) -> Recommendation:
        stuck = self._sampling.idle_redraws + self._region.stall / (self._space.dim + 6)
        return self._planner.answer(models, self._setting, self._region.radius, stuck, self._restarts.keeps_choices)

    def _has_returned(self, models: LocalModels, design: Array) -> bool:
        return self._restarts.has_returned(design, float(self._merit(models.at_centre)))

    def _is_behind(self, models: LocalModels) -> bool:
        """Whether an earlier descent did so much better that refining this one is pointless."""
        champion, error = self._restarts.champion, models.objective_noise / np.sqrt(self._sampling.samples)
        return champion is not None and models.objective_at_centre > champion.objective - error

    @property
    def _setting(self) -> RunSetting:
        sampling, fidelity = self._sampling, self._fidelity
        return RunSetting(sampling.samples, sampling.stream, fidelity.level, fidelity.helpful_levels)

    @property
    def _taken(self) -> Array:
        return self._archive.taken(self._setting)

    def _probe(self, centre: Array, radius: float) -> Plan:
        return self._run(self._planner.probe(centre, radius, self._taken), "probe")

    def _repeat(self, models: LocalModels) -> Plan:
        self._sampling.note_repeat()
        return [Proposal(models.centre, self._archive.runs[models.centre_row].samples, tag="repeat")]

    def _redraw(self, models: LocalModels, idle: bool) -> Plan:
        self._sampling.redraw(idle)
        self._region.widen()
        self._planner.reset()
        return self._run(models.centre, REDRAW)

    def _check(self, design: Array) -> Plan:
        return [Proposal(design, self._sampling.samples, None, self._sampling.stream, CHECK)]

    def _run(self, design: Array, tag: str) -> Plan:
        stream = self._sampling.stream if "common-numbers" in self._parts else None
        return [Proposal(design, self._sampling.samples, self._fidelity.charge(), stream, tag)]
