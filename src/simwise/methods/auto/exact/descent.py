"""A trust region on Taylor models: probe each direction, step, and probe again only when a step fails."""

from dataclasses import dataclass

import numpy as np

from simwise.methods.auto import failures, tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.exact.modeller import Modeller
from simwise.methods.auto.exact.probes import Probes
from simwise.methods.auto.exact.region import Region, RegionState
from simwise.methods.auto.exact.step import Step, Subproblem
from simwise.methods.auto.exact.surrogate import Surrogate, window_size
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Answer, Ending, Move, Tag
from simwise.methods.auto.restarts import Restarts
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State

_INSIDE = 0.9  # of the radius: a shorter step was not held back by it


@dataclass
class ExactState:
    has_stepped: bool = False
    was_refuted: bool = False
    """Whether a step has failed since the models were last asked for one."""
    probes: int = 0
    """Since the last step."""


class ExactDescent:
    noise = 0.0

    def __init__(
        self, context: Context, archive: Archive, merit: Merit, restarts: Restarts, parts: frozenset[str], hints: Hints
    ) -> None:
        self._context, self._archive, self._merit, self._restarts = context, archive, merit, restarts
        self._domain, self._parts, self._stretch = context.problem.domain, parts, hints.stretch
        self._reset(RegionState())

    def snapshot(self) -> State:
        return {"own": vars(self._state), "region": self._region.snapshot(), "models": self._modeller.snapshot()}

    def restore(self, state: State) -> None:
        self._reset(RegionState(**state["region"]))
        self._state = ExactState(**state["own"])
        self._modeller.restore(state["models"])

    def begin(self, row: int, radius: float, first_row: int, ranking: bool = False) -> None:
        """With `ranking` it ends as soon as it is clear how this minimum compares with the best."""
        champion = self._restarts.champion
        rival = champion.objective if ranking and champion is not None and champion.feasible else None
        self._reset(RegionState(row, radius, first_row, rival=rival))

    @property
    def centre(self) -> Array:
        return self._region.centre

    @property
    def radius(self) -> float:
        return self._region.radius

    @property
    def precision(self) -> float:
        return self._region.precision

    @property
    def suspects_noise(self) -> bool:
        """Noise misleads a model of one value soonest, and such a search is long enough to afford an early repeat."""
        data = self._archive.runs[self._region.row].data()
        return self._region.failed_steps > (tuning.STALE_STEPS if data is not None and data.matrix.size > 1 else 0)

    def answer(self) -> Recommendation:
        """The best feasible run, or else the centre."""
        best = self._region.best_feasible()
        row = self._region.row if best is None else best
        return Recommendation(self._archive.points[row], float(self._archive.objectives[row]), best is not None)

    def observe(self, new: int) -> None:
        for row in range(len(self._archive.ok) - new, len(self._archive.ok)):
            self._state.was_refuted |= self._region.observe(row)

    @np.errstate(all="ignore")  # far from the runs a model may overflow, which the solvers take for a bad step
    def propose(self) -> Answer:
        region, probes = self._region, Probes(self._archive, self._domain, self._region)
        if not probes.directions.size:
            return self._end(Ending.MINIMUM)
        if not self._state.has_stepped and (move := self._cover(probes, np.inf, region.radius)) is not None:
            return move
        sound, barred = region.runs()
        if (surrogate := self._modeller.fit(region.row, sound)) is None or surrogate.is_flat:
            return _as_probe(probes.anywhere(self._context.rng)) if self._is_waiting else Ending.FLAT
        if region.is_stuck(len(self._context.pending)):
            return self._end(Ending.ROUGH)
        step = self._solve(surrogate, sound, barred)
        if region.is_ranking and self._restarts.has_returned(step.u, float(self._merit(surrogate.at_centre))):
            return self._end(Ending.RETURNED)
        if self._has_nothing_to_gain(surrogate, step):
            return self._confirm_minimum(probes)
        if self._is_crowded(surrogate, step):  # beside a step under way, the next centre's slope is what will be needed
            offset = tuning.PROBE * step.length * probes.least_known(surrogate)[0]
            return _as_probe(probes.downhill(surrogate, surrogate.offsets(step.u), offset))
        if self._state.was_refuted and (move := self._mend_slope(probes, surrogate)) is not None:
            return move
        if np.abs(region.taken() - step.u).max(axis=1).min() == 0:
            region.halve()
            return None if self._is_waiting else self.propose()
        region.note_step(step.u, step.values, step.length, surrogate.has_outputs)
        self._state = ExactState(has_stepped=True)
        return Move(step.u, Tag.STEP)

    def _solve(self, surrogate: Surrogate, sound: Array, barred: Array) -> Step:
        region, points = self._region, self._archive.points
        failed = surrogate.offsets(points[barred[-window_size(region.dim) :]])
        failed = failed[np.linalg.norm(failed, axis=1) < tuning.FAILURE_REACH * region.radius]
        wall = failures.wall(surrogate.offsets(points[sound]), failed) if len(failed) else None
        # Runs side by side also try a larger and a smaller region, which one run at a time must find out in turn.
        radius = region.radius * (1, 2, 0.5)[region.steps_under_way % 3]
        step = Subproblem(surrogate, self._archive.responses, self._domain, radius, wall).solve()
        if not region.steps_under_way:
            self._modeller.learn(surrogate, step.hessian)
        self._merit.reprice(step.multipliers, step.reaches, tuning.EXACT_PRICE_FLOOR)
        return step

    def _has_nothing_to_gain(self, surrogate: Surrogate, step: Step) -> bool:
        """A step that a small region holds back, or that would make the design feasible, is worth its run anyhow."""
        region, are_met = self._region, self._archive.responses.are_met
        held_back = step.length > _INSIDE * region.radius and region.radius <= tuning.NEAR
        repairs = are_met(step.values) and not are_met(surrogate.at_centre)
        return region.is_worthless(region.gain(step.values), step.length) and not (held_back or repairs)

    def _is_crowded(self, surrogate: Surrogate, step: Step) -> bool:
        gaps = surrogate.offsets(self._archive.pending()) - surrogate.offsets(step.u)
        return bool(np.linalg.norm(gaps, axis=1).min(initial=np.inf) < tuning.PROBE * step.length)

    def _mend_slope(self, probes: Probes, surrogate: Surrogate) -> Move | None:
        region, self._state.was_refuted = self._region, False
        direction, uncertainty = probes.least_known(surrogate)
        if uncertainty > (tuning.POOR_JACOBIAN if surrogate.has_outputs else 1):
            return _as_probe(probes.downhill(surrogate, 0 * direction, tuning.PROBE * region.radius * direction))
        # The model may be wrong about its own errors, so after several failures ask the runs' places instead.
        stale = region.failed_steps >= tuning.STALE_STEPS
        return self._cover(probes, region.radius / 2, tuning.PROBE * region.radius) if stale else None

    def _confirm_minimum(self, probes: Probes) -> Answer:
        """The model sees nothing to gain. That counts only if it rests on runs nearby in every direction."""
        region, count = self._region, self._state.probes
        reach = max(region.radius, tuning.NEAR) if region.is_ranking else tuning.NEAR
        if (move := self._cover(probes, reach, tuning.PROBE * min(reach, region.radius))) is not None:
            return move
        if region.is_ranking:
            return self._end(Ending.NEARLY)
        first = len(self._archive.ok) - count
        if region.stall < count and not self._is_waiting and region.runs()[0][0] < first - 1:
            # A probe gained where the model saw nothing, so older runs mislead it. Begin again without them.
            self._reset(RegionState(region.row, tuning.NEAR, first, alone=True))
            return self.propose()
        return self._end(Ending.MINIMUM)

    def _cover(self, probes: Probes, within: float, length: float) -> Move | None:
        if self._state.probes > 2 * (self._region.dim + 2) + len(self._context.pending):  # failures bar the way
            return None
        move = _as_probe(probes.unexplored(within, length))
        self._state.probes += move is not None
        return move

    def _reset(self, state: RegionState) -> None:
        self._state = ExactState()
        self._region = Region(self._archive, self._merit, self._domain.space.continuous, state)
        self._modeller = Modeller(self._archive, self._domain, self._parts, self._stretch)

    def _end(self, ending: Ending) -> Answer:
        return None if self._is_waiting else ending

    @property
    def _is_waiting(self) -> bool:
        return any(run.tag != Tag.RESTART for run in self._context.pending.values())


def _as_probe(design: Array | None) -> Move | None:
    return None if design is None else Move(design, Tag.PROBE)
