"""Turn the models into the next design to run, and into today's answer."""

from dataclasses import replace

import numpy as np
from scipy.linalg import orth

from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive, RunSetting
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.noisy.local_models import LocalModels
from simwise.methods.auto.noisy.step import Bound, Step, Subproblem
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State


class Planner:
    def __init__(self, context: Context, archive: Archive, merit: Merit, parts: frozenset[str]) -> None:
        self._context, self._archive, self._merit = context, archive, merit
        self._space, self._domain, self._parts = context.problem.space, context.problem.domain, parts
        self._short_steps = self._quiet_steps = 0

    def snapshot(self) -> State:
        return {"short": self._short_steps, "quiet": self._quiet_steps}

    def restore(self, state: State) -> None:
        self._short_steps, self._quiet_steps = state["short"], state["quiet"]

    def reset(self) -> None:
        self._quiet_steps = 0

    def has_run_dry(self, models: LocalModels, step: Step, negligible: float) -> bool:
        """Whether this step, and those just before it, promise nothing."""
        hoped = self._merit.of(models.objective_at_centre + step.objective, step.limits[: len(models.margins)])
        promise = self._merit(models.at_centre, models.margins) - hoped
        self._quiet_steps = self._quiet_steps + 1 if promise <= negligible else 0
        return self._quiet_steps >= tuning.QUIET_STEPS

    def probe(self, centre: Array, radius: float, taken: Array) -> Array:
        """A run that needs no model: a new direction, turned away from the bounds."""
        space, rng = self._space, self._context.rng
        known = np.r_[self._archive.points[-3:], self._archive.pending()][-space.dim :]
        normals = orth(self._domain.linearise(centre).equality_slopes.T) if self._domain.constraints else None
        if normals is not None:  # no run can leave an equality, so it has fewer directions to find
            known = known[max(len(known) - space.dim + normals.shape[1], 0) :]
        for reach in (radius * tuning.GROWTH**attempt for attempt in range(20)):
            move = self._directions(rng, 1, space.dim)[0]
            if normals is not None:
                move -= 0.999 * normals @ (normals.T @ move)
            if len(known) > 1:
                basis = np.linalg.qr((known[1:] - known[0]).T)[0]
                move -= 0.99 * basis @ (basis.T @ move)
            move *= reach / np.linalg.norm(move)
            outside = (centre + move < space.lower) | (centre + move > space.upper)
            point = self._domain.nearest(centre + np.where(outside, -move, move))
            if np.all(np.abs(taken - point).max(axis=1) > 0):
                break
        return point

    def untried_option(self, models: LocalModels) -> Array | None:
        """The centre with a choice that no run has made. No model knows what a name will do."""
        points = np.r_[self._archive.points, self._archive.pending()]
        for block in self._space.blocks.values():
            for option in np.flatnonzero(points[:, block].sum(axis=0) == 0):
                point = models.centre.copy()
                point[block] = np.eye(block.stop - block.start)[option]
                if (point := self._domain.nearest(point))[block][option]:
                    return point
        return None

    def step(self, models: LocalModels, size: float, taken: Array, keeps_choices: bool) -> Step | None:
        """The most hopeful design of the region; None if all within reach have been run."""
        pending, objective, rng = self._archive.pending(), models.objective, self._context.rng
        optimism = (tuning.OUTPUT_OPTIMISM if models.follows_outputs else tuning.OPTIMISM) * ("optimism" in self._parts)
        uncertainty, limits = objective.uncertainty(pending), self._limits(models, tuning.CAUTION)
        step = None
        # Runs side by side also try a larger and a smaller region, which one run at a time must find out in turn.
        radius = size * (1, 2, 1, 0.5)[(len(self._archive.runs) + len(pending)) % 4 if len(pending) else 0]
        for boost in tuning.BOOSTS:
            bounds = [Bound(objective, uncertainty, -optimism * boost), *limits]
            subproblem = Subproblem(
                self._context.problem,
                models,
                radius,
                bounds,
                tuning.ITERATIONS if boost == 1 else tuning.BOOSTED_ITERATIONS,
                keeps_choices,
            )
            directions = self._directions(rng, len(tuning.STARTS), max(subproblem.dim, 1))
            reach = np.array(tuning.STARTS)[:, None] if boost == 1 else tuning.BOOSTED_START
            found = subproblem.solve(directions * reach, taken)
            if found is None:
                return None
            step = found if step is None else replace(step, u=found.u)
            length = np.linalg.norm((step.u - models.centre) @ models.shape) / radius
            # Short steps confirm whatever the model believes, so only a few may follow each other.
            timid = length < tuning.SHORT and self._short_steps >= tuning.MOST_SHORT_STEPS
            crowded = (
                np.linalg.norm((pending - step.u) @ models.shape, axis=1).min(initial=np.inf) < tuning.CROWDED * radius
            )
            echo = len(pending) and uncertainty(step.u[None]) < tuning.ECHO * objective.uncertainty()(step.u[None])
            if not (timid or crowded or echo):
                break
        if step is not None and crowded and self._space.continuous.all():
            step = replace(step, u=self.probe(step.u, radius / 2, taken))
        self._short_steps = self._short_steps + 1 if length < tuning.SHORT else 0
        return step

    def answer(
        self, models: LocalModels, setting: RunSetting, radius: float, stuck: float, keeps_choices: bool
    ) -> Recommendation:
        """Without noise, the best run. With it, the models' cautious minimum, which pools many runs."""
        values, rows, archive = models.values, models.rows, self._archive
        own = archive.eligible[rows] & (archive.levels[rows] == setting.level)
        measured = archive.values[rows] if models.window.rough else values
        feasible = own & np.all(archive.responses.excess(measured) + models.margins <= 0, axis=1)
        best = models.position(models.centre_row)
        if models.window.rough:  # the runs are exact, so the best of them stands
            best_run = archive.best_run(setting.level) if feasible.any() else None
            return best_run or Recommendation(models.centre, float(archive.objectives[models.centre_row]), False)
        if feasible.any():
            best = int(np.argmin(np.where(feasible, models.objectives, np.inf)))
        run = Recommendation(
            archive.points[rows[best]], float(models.objectives[best]), bool(archive.responses.are_met(values[best]))
        )
        noisy = archive.runs[rows[-1]].error > 0 or np.any(models.sample_noise > 1e-2 * values.std(axis=0))
        if not noisy or models.is_flat or "model-answer" not in self._parts or models.failure:
            return run
        objective, limits = models.objective, self._limits(models, tuning.ANSWER_LIMIT_CAUTION)
        # Trust the model no further than the runs around the centre reach, and less once it has stopped finding gains.
        distances = np.sort(np.linalg.norm((archive.points[rows] - models.centre) @ models.shape, axis=1))
        reach = min(radius, distances[min(len(rows) - 1, self._space.dim + 2)] or radius)
        bound = Bound(objective, objective.uncertainty(), tuning.CAUTION + min(1.0, stuck))
        subproblem = Subproblem(
            self._context.problem,
            models,
            reach,
            [bound, *limits],
            tuning.ANSWER_ITERATIONS * (1 + bool(limits)),
            keeps_choices,
        )
        downhill = subproblem.downhill()
        step = subproblem.solve(np.outer(tuning.ANSWER_STARTS, downhill))
        if step is None or np.any(step.limits > 0):
            return run
        value = float(models.objective_at_centre + step.objective)
        return Recommendation(step.u, value) if value < run.objective or not feasible.any() else run

    def _limits(self, models: LocalModels, caution: float) -> list[Bound]:
        responses = self._archive.responses
        offsets = responses.excess(models.at_centre) + models.margins
        limits = [
            Bound(models.leading[column], models.leading[column].uncertainty(), caution, offset, sign)
            for column, sign, offset in zip(*responses.sides[:2], offsets, strict=True)
        ]
        if (failure := models.failure) is not None:
            limits.append(Bound(failure, failure.uncertainty(), 0.0, min(failure.level + 0.5, -0.1)))
        return limits

    @staticmethod
    def _directions(rng: np.random.Generator, count: int, dim: int) -> Array:
        directions = rng.normal(size=(count, dim))
        return directions / np.linalg.norm(directions, axis=1, keepdims=True)
