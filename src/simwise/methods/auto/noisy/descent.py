"""A trust region on Gaussian processes and common random numbers: step, survey, and draw new inputs when gains fade."""

import numpy as np

from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive, RunSetting
from simwise.methods.auto.exploration import Exploration
from simwise.methods.auto.fidelity import FidelityLadder
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Answer, Ending, Move, Stateful, Tag
from simwise.methods.auto.noisy.local_models import LocalModels
from simwise.methods.auto.noisy.modeller import Modeller
from simwise.methods.auto.noisy.planner import Planner
from simwise.methods.auto.noisy.sampling import Sampling
from simwise.methods.auto.noisy.survey import is_survey_due, survey
from simwise.methods.auto.noisy.trust_region import TrustRegion
from simwise.methods.auto.restarts import Restarts
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State


class NoisyDescent:
    def __init__(
        self,
        context: Context,
        archive: Archive,
        merit: Merit,
        restarts: Restarts,
        parts: frozenset[str],
        hints: Hints,
        fidelity: FidelityLadder,
        exploration: Exploration,
    ) -> None:
        self._context, self._archive, self._merit, self._restarts = context, archive, merit, restarts
        self._parts, self._fidelity, self._exploration, self._space = (
            parts,
            fidelity,
            exploration,
            context.problem.space,
        )
        self._modeller = Modeller(context, archive, parts, hints)
        self._region = TrustRegion(context, archive, self._modeller, merit)
        self._planner = Planner(context, archive, merit, parts)
        self._sampling = Sampling(context, archive, hints.samples)
        self._stateful: tuple[Stateful, ...] = self._modeller, self._region, self._planner, self._sampling
        self._answer: tuple[object, Recommendation] | None = None

    def snapshot(self) -> State:
        return {"parts": [part.snapshot() for part in self._stateful]}

    def restore(self, state: State) -> None:
        self._answer = None
        for part, saved in zip(self._stateful, state["parts"], strict=True):
            part.restore(saved)

    def begin(self, row: int, radius: float, first_row: int, rough: bool = False, reach: float = np.inf) -> None:
        """From the best of run `row` and those from `first_row` on. With `rough`, it takes roughness for noise.

        `reach` is the distance at which the objective stands well clear of its noise, if that is known.
        """
        self._region.begin(row, radius, first_row, rough, reach)
        self._planner.reset()
        self._sampling.begin_descent()
        self.observe(len(self._archive.ok))

    def forget(self) -> None:
        self._modeller.forget()

    @property
    def setting(self) -> RunSetting:
        sampling, fidelity = self._sampling, self._fidelity
        return RunSetting(sampling.samples, sampling.stream, fidelity.level, fidelity.helpful_levels)

    @property
    def centre(self) -> Array:
        return self._models.centre

    @property
    def radius(self) -> float:
        return self._region.radius

    @property
    def suspects_noise(self) -> bool:
        return self._sampling.noise_is_in_the_way(self._models, self._region.stall)

    @property
    def noise(self) -> float:
        """How far the answer's value may be too low: by its standard error, and by a gain that no run has shown."""
        if self._context.deterministic:
            return 0.0
        return self._models.own_noise + max(self._models.objective_at_centre - self.answer().objective, 0.0)

    @property
    def precision(self) -> float:
        return self._region.negligible(self._restarts.champion)

    @np.errstate(over="ignore", invalid="ignore")  # a run far from the minimum may be near the largest float
    def answer(self) -> Recommendation:
        # Proposing may change these, and the answer must not depend on whether it was asked for before.
        region, idle = self._region, self._sampling.idle_redraws
        basis = region.radius, region.stall, idle, self._context.confirming_samples
        if self._answer is None or self._answer[0] != basis:
            stuck, keeps = idle + region.stall / self._sampling.base_patience, self._exploration.keeps_choices
            self._answer = basis, self._planner.answer(self._models, self.setting, region.radius, stuck, keeps)
        return self._answer[1]

    @np.errstate(over="ignore", invalid="ignore")
    def observe(self, new: int) -> None:
        self._answer = None
        self._sampling.take(self._region.update(new, self.setting, self._restarts.champion))

    @np.errstate(over="ignore", invalid="ignore")
    def propose(self) -> Answer:
        region, models, cheap = self._region, self._models, self._fidelity.is_cheap
        region.note_workers()
        taken = len(np.unique(self._taken, axis=0)) if np.isfinite(self._space.size) else 0
        if self._context.deterministic and taken >= self._space.size - 1:  # the last is for the exploration to judge
            return self._end(Ending.MINIMUM)
        if region.stall and self._has_returned(models.centre):
            return self._end(Ending.RETURNED)
        if models.is_flat and (
            region.stall > (tuning.QUIET_STEPS if cheap else tuning.FLAT_RUNS) or taken >= self._space.size
        ):
            return self._end(Ending.FLAT)
        if models.is_flat and not models.objective.scale:
            return self.probe(models.centre, region.radius)
        if region.stall and (option := self._planner.untried_option(models)) is not None:
            return Move(option, Tag.PROBE)
        if self._sampling.is_worn_out(models):
            return self._redraw(idle=False)
        patience = self._sampling.patience(hasty=cheap or models.window.rough)
        return self._settle() if region.stall >= patience else self._step()

    def probe(self, centre: Array, radius: float) -> Move:
        return Move(self._planner.probe(centre, radius, self._taken), Tag.PROBE)

    def _step(self) -> Answer:
        region, models, taken = self._region, self._models, self._taken
        step = self._planner.step(models, region.radius, taken, self._exploration.keeps_choices)
        if step is None:
            return self._settle()
        self._merit.reprice(step.multipliers, np.ptp(models.values, axis=0), tuning.NOISY_PRICE_FLOOR)
        dry = self._planner.has_run_dry(models, step, self.precision)
        if (dry and region.stall) or region.radius <= tuning.SMALLEST_RADIUS:
            return self._settle()
        if self._has_returned(step.u):
            return self._end(Ending.RETURNED)
        if np.linalg.norm((taken - step.u) @ models.shape, axis=1).min(initial=np.inf) < tuning.NEAR * region.radius:
            if not self._context.pending:
                region.halve()
            return self.probe(models.centre, region.radius)
        due = "surveys" in self._parts and is_survey_due(self._context, models, step.objective, region.stall)
        if due and (design := survey(self._context, models, region.radius, region.reach, taken)) is not None:
            return Move(design, Tag.SURVEY)
        return Move(step.u, Tag.STEP)

    def _settle(self) -> Answer:
        """The search on these common inputs has nothing more to give."""
        if self._context.deterministic is not False:
            return self._end(Ending.MINIMUM)
        if self._is_behind() or not self._sampling.is_worth_another(self._models, self._fidelity.is_cheap):
            return self._end(Ending.NOISE)
        return None if self._context.pending else self._redraw(idle=True)

    def _redraw(self, idle: bool) -> Move:
        self._sampling.redraw(idle)
        self._region.widen()
        self._planner.reset()
        return Move(self.centre, Tag.REDRAW)

    def _end(self, ending: Ending) -> Answer:
        return None if self._context.pending else ending

    def _has_returned(self, design: Array) -> bool:
        models = self._models
        return not models.window.rough and self._restarts.has_returned(design, float(self._merit(models.at_centre)))

    def _is_behind(self) -> bool:
        """Whether an earlier descent did so much better that refining this one is pointless."""
        champion, error = self._restarts.champion, self._models.objective_noise / np.sqrt(self._sampling.samples)
        return champion is not None and self._models.objective_at_centre > champion.objective - error

    @property
    def _models(self) -> LocalModels:
        assert self._region.models is not None
        return self._region.models

    @property
    def _taken(self) -> Array:
        return self._archive.taken(self.setting)
