"""A trust region on Taylor models: probe each direction, step, and probe again only when a step fails."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from simwise.methods.auto import failures, tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.exact import geometry
from simwise.methods.auto.exact.metric import Metric
from simwise.methods.auto.exact.chart import Chart
from simwise.methods.auto.exact.step import Step, Subproblem
from simwise.methods.auto.exact.surrogate import Surrogate, window_size
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Answer, Ending, Move, Tag
from simwise.methods.auto.restarts import Restarts
from simwise.methods.protocol import Context, Recommendation
from simwise.types import Array, State

_ROUND_OFF = 1e-14


@dataclass
class ExactState:
    centre: int = 0
    radius: float = 0.0
    first_row: int = 0
    """Of the runs before this one, the models see only those that no descent made."""
    alone: bool = False
    """Whether they see not even those."""
    level: int = 0
    ranking: bool = False
    """Whether it need only find out how this minimum compares with the best, and not every digit."""
    stall: int = 0
    """Runs since the last gain that was worth one."""
    failed_steps: int = 0
    """In a row."""
    slope_in_doubt: bool = False
    has_stepped: bool = False
    probes: int = 0
    """Since the last step."""
    trials: list[State] = field(default_factory=list)
    """The steps under way: each one's design, centre, expected responses and length."""
    flipped: Array = field(default_factory=lambda: np.empty(0, dtype=bool))
    """The axes that the chart bends."""
    weights: dict[str, Array] = field(default_factory=dict)


class ExactDescent:
    def __init__(
        self, context: Context, archive: Archive, merit: Merit, restarts: Restarts, parts: frozenset[str], hints: Hints
    ) -> None:
        self._context, self._archive, self._merit, self._restarts, self._parts = (
            context,
            archive,
            merit,
            restarts,
            parts,
        )
        self._domain, self._free = context.problem.domain, context.problem.space.continuous
        self._dim, self._state = int(self._free.sum()), ExactState()
        self._hint = None if hints.stretch is None or not self._dim else hints.stretch[self._free]
        self._metric = Metric(self._dim, self._hint)

    def snapshot(self) -> State:
        return {"state": vars(self._state), "metric": self._metric.snapshot()}

    def restore(self, state: State) -> None:
        self._state = ExactState(**state["state"])
        self._metric.restore(state["metric"])

    def begin(self, row: int, radius: float, first_row: int, ranking: bool = False) -> None:
        self._state = ExactState(row, radius, first_row, level=int(self._archive.levels[row]), ranking=ranking)
        self._state.flipped = np.zeros(self._dim, dtype=bool)
        self._metric = Metric(self._dim, self._hint)

    @property
    def centre(self) -> Array:
        return self._archive.points[self._state.centre]

    @property
    def noise(self) -> float:
        return 0.0

    @property
    def radius(self) -> float:
        return self._state.radius

    @property
    def suspects_noise(self) -> bool:
        return self._state.failed_steps >= tuning.SUSPICIOUS_STEPS

    def answer(self) -> Recommendation:
        """The best feasible run, or else the centre."""
        archive, row = self._archive, self._state.centre
        rows = self._usable(archive.eligible)
        rows = np.r_[row, rows[rows >= self._state.first_row]]
        if len(feasible := rows[archive.responses.are_met(archive.values[rows])]):
            row = feasible[np.argmin(archive.objectives[feasible])]
        return Recommendation(archive.points[row], float(archive.objectives[row]), bool(len(feasible)))

    def observe(self, new: int) -> None:
        archive, state = self._archive, self._state
        for row in range(len(archive.ok) - new, len(archive.ok)):
            if archive.levels[row] != state.level or archive.runs[row].tag == Tag.REPEAT:
                continue
            gain = self._gain(state.centre, archive.values[row]) if archive.eligible[row] else -np.inf
            if archive.runs[row].tag == Tag.STEP and state.trials:
                distances = [np.linalg.norm(trial["u"] - archive.points[row]) for trial in state.trials]
                self._resize(state.trials.pop(int(np.argmin(distances))), row, gain)
            state.stall = 0 if gain > self.negligible else state.stall + (not archive.scattered[row])
            if gain > 0:
                state.centre = row

    def propose(self) -> Answer:
        archive, state = self._archive, self._state
        rows = self._usable(~self._barred())
        among = geometry.open_directions(self._domain, self.centre, self._free)
        if not among.size:
            return self._end(Ending.MINIMUM)
        if not state.has_stepped and (move := self._cover(rows, among, np.inf, state.radius)) is not None:
            return move
        if (surrogate := self._fit(rows)) is None or surrogate.is_flat:
            return self._spare_probe(among) if self._is_waiting else Ending.FLAT
        if (
            state.stall > tuning.EXACT_PATIENCE * (self._dim + 3 + len(self._context.pending))
            or state.radius < tuning.SMALLEST_RADIUS
        ):
            return self._end(Ending.ROUGH)
        step = self._solve(surrogate, rows)
        promise, offset = self._gain(state.centre, step.values), surrogate.offsets(step.u)
        inside, was_met = np.linalg.norm(offset) < 0.9 * state.radius, archive.responses.are_met(surrogate.at_centre)
        if self._restarts.has_returned(step.u, float(self._merit(surrogate.at_centre))):
            return self._end(Ending.RETURNED)
        # Towards a value of zero every gain is large beside the value, so there the step's length must tell.
        vanishing = np.linalg.norm(offset) < tuning.RELATIVE_PRECISION and promise <= tuning.PRECISION * self._spread
        worthless = (promise <= self.negligible or vanishing) and (
            was_met or not archive.responses.are_met(step.values)
        )
        if worthless and (inside or state.radius > tuning.NEAR):
            return self._confirm_minimum(surrogate, rows, among)
        pending = surrogate.offsets(archive.pending())
        crowded = np.linalg.norm(pending - offset, axis=1).min(initial=np.inf) < tuning.PROBE * np.linalg.norm(offset)
        if crowded or state.slope_in_doubt:
            state.slope_in_doubt = False
            direction, uncertainty = surrogate.objective.model.least_known(self._in_metric(surrogate, among), pending)
            if crowded or uncertainty > (tuning.POOR_JACOBIAN if surrogate.has_outputs else tuning.POOR_GRADIENT):
                # Beside a step under way, the next centre's slope is what will be needed.
                base, length = (offset, np.linalg.norm(offset)) if crowded else (0 * offset, state.radius)
                if (move := self._probe(surrogate, base, tuning.PROBE * length * direction)) is not None or crowded:
                    return move
            # The model may be wrong about its own errors, so after several failures ask the runs' places instead.
            stale = state.failed_steps >= tuning.STALE_STEPS
            if (
                stale
                and (move := self._cover(rows, among, tuning.COVER * state.radius, tuning.PROBE * state.radius))
                is not None
            ):
                return move
        if np.abs(self._taken() - step.u).max(axis=1).min() == 0:
            state.radius /= 2
            return None if self._is_waiting else self.propose()
        length = float(np.linalg.norm(offset))
        state.trials.append({"u": step.u, "centre": state.centre, "values": step.values, "length": length})
        state.probes, state.has_stepped = 0, True
        return Move(step.u, Tag.STEP)

    def _fit(self, rows: Array) -> Surrogate | None:
        archive, state, stretch = self._archive, self._state, self._metric.stretch()
        rows = rows[np.unique(archive.points[rows], axis=0, return_index=True)[1]]
        distances = np.linalg.norm((archive.points[rows] - self.centre)[:, self._free] @ stretch, axis=1)
        kept = distances > 0
        rows = rows[kept][np.argsort(distances[kept], kind="stable")][: window_size(self._dim)]
        if not len(rows):
            return None
        fitted: list[tuple[float, Surrogate]] = []
        for flipped in self._charts_to_try(len(rows)):
            chart = Chart(self._domain.space, self.centre, flipped)
            if np.isfinite(chart.offsets(archive.points[rows])).all():
                with np.errstate(all="ignore"):
                    found = Surrogate(
                        archive, state.centre, rows, chart, stretch, state.weights, "sample-model" in self._parts
                    )
                fitted.append((found.cost + tuning.CHART_EVIDENCE * bool(fitted), found))
            if len(fitted) == self._charts:
                break
        surrogate = min(fitted, key=lambda pair: pair[0])[1]
        state.weights, state.flipped = surrogate.weights, surrogate.chart.flipped
        return surrogate

    @property
    def _charts(self) -> int:
        """How many to try for each step. One model of all outputs is quick to fit, and tells most about the chart."""
        return tuning.CHARTS if "outputs" in self._state.weights else 2

    def _charts_to_try(self, runs: int) -> Iterator[Array]:
        """The last one, and then others in turn. Known constraints are linearised in the normalised coordinates."""
        flipped, none = self._state.flipped, np.zeros(self._dim, dtype=bool)
        if "charts" in self._parts and not self._domain.constraints and runs > self._dim:
            changes = np.r_[np.eye(self._dim, dtype=bool), [~flipped]]
            yield flipped
            turn = (len(self._archive.ok) - self._dim - 2) * (self._charts - 1)
            yield from flipped ^ np.roll(changes, 1 - turn, axis=0)
        yield none

    def _solve(self, surrogate: Surrogate, rows: Array) -> Step:
        archive, state, pending = self._archive, self._state, len(self._state.trials)
        failed = surrogate.offsets(archive.points[self._usable(self._barred())[-window_size(self._dim) :]])
        failed = failed[np.linalg.norm(failed, axis=1) < tuning.FAILURE_REACH * state.radius]
        wall = failures.wall(surrogate.offsets(archive.points[rows]), failed) if len(failed) else None
        # Runs side by side also try a larger and a smaller region, which one run at a time must find out in turn.
        radius = state.radius * tuning.PARALLEL_REACH ** (0, 1, -1)[pending % 3]
        with np.errstate(all="ignore"):
            step = Subproblem(surrogate, archive.responses, self._domain, radius, wall).solve()
            if "metric" in self._parts and not pending:
                self._metric.learn(surrogate.objective.model, step.hessian)
        self._merit.reprice(step.multipliers, step.reaches, tuning.EXACT_PRICE_FLOOR)
        return step

    def _resize(self, trial: State, row: int, gain: float) -> None:
        """As in the step control of an integrator: the model's error grows with a power of the length."""
        archive, state = self._archive, self._state
        if trial["centre"] != state.centre and not gain > 0:  # it says nothing against today's region
            return
        promise = self._gain(trial["centre"], trial["values"])
        achieved = self._gain(trial["centre"], archive.values[row]) if archive.ok[row] else -np.inf
        if not archive.ok[row]:
            state.radius *= tuning.EXACT_SHRINKAGE ** (1 / self._dim)
        elif promise > 0 and achieved > tuning.SUCCESS * promise:
            error = max(1 - achieved / promise, (achieved / promise - 1) * tuning.TOLERATED_ERROR, 1e-9)
            growth = min((tuning.TOLERATED_ERROR / error) ** tuning.ERROR_POWER, tuning.MOST_GROWTH)
            state.radius, state.failed_steps = max(state.radius / 2, trial["length"] * max(growth, 0.8)), 0
        else:
            # One value tells less about a slope than many outputs do, so more steps must fail to show a wrong radius.
            shrinkage = tuning.EXACT_SHRINKAGE ** (1 if "outputs" in state.weights else self._dim**-0.5)
            state.radius = shrinkage * float(np.clip(trial["length"], state.radius / 5, state.radius))
            state.failed_steps, state.slope_in_doubt = state.failed_steps + 1, True

    def _confirm_minimum(self, surrogate: Surrogate, rows: Array, among: Array) -> Answer:
        """The model sees nothing to gain. That counts only if it rests on runs nearby in every direction."""
        state = self._state
        reach = max(state.radius, tuning.NEAR) if state.ranking else tuning.NEAR
        if (move := self._cover(rows, among, reach, min(reach, state.radius) * tuning.PROBE)) is not None:
            return move
        if (
            state.stall < state.probes
            and not state.ranking
            and not self._is_waiting
            and rows[0] < len(self._archive.ok) - state.probes - 1
        ):
            # A probe gained where the model saw nothing, so older runs mislead it. Begin again without them.
            self.begin(state.centre, tuning.NEAR, len(self._archive.ok) - state.probes)
            self._state.alone = True
            return self.propose()
        return self._end(Ending.NEARLY if state.ranking else Ending.MINIMUM)

    def _cover(self, rows: Array, among: Array, within: float, length: float) -> Move | None:
        """A probe of this `length` in a direction that no run `within` that distance has taken."""
        archive, state = self._archive, self._state
        if state.probes > 2 * among.shape[1] + 4 + len(self._context.pending):  # the domain or failures bar the way
            return None
        offsets = (np.r_[archive.points[rows], archive.pending()] - self.centre)[:, self._free]
        if (direction := geometry.unexplored(offsets, among, within)) is None:
            return None
        move = np.zeros(len(self.centre))
        barred = (archive.points[self._usable(self._barred())] - self.centre)[:, self._free]
        along, distances = barred @ direction, np.linalg.norm(barred, axis=1)
        if len(along := along[(np.abs(along) > 0.99 * distances) & (distances < 2 * length)]):
            length = -along[-1] * tuning.PROBE ** (2 ** len(along) - 2)  # the other side, and then ever nearer
        move[self._free] = length * direction
        state.probes += 1
        design = geometry.probe(self._domain, self.centre, move, self._taken())
        return None if design is None else Move(design, Tag.PROBE)

    def _probe(self, surrogate: Surrogate, base: Array, offset: Array) -> Move | None:
        with np.errstate(all="ignore"):
            offset = min(offset, -offset, key=lambda side: surrogate.objective.slope(base + side)[0])
        move = surrogate.design(offset) - self.centre
        design = geometry.probe(self._domain, surrogate.design(base), move, self._taken())
        return None if design is None else Move(design, Tag.PROBE)

    def _spare_probe(self, among: Array) -> Move | None:
        """Work for a worker that is free before any probe has come back."""
        move = np.zeros(len(self.centre))
        move[self._free] = among @ self._context.rng.normal(size=among.shape[1])
        design = geometry.probe(self._domain, self.centre, move * self.radius / np.linalg.norm(move), self._taken())
        return None if design is None else Move(design, Tag.PROBE)

    def _end(self, ending: Ending) -> Answer:
        return None if self._is_waiting else ending

    @property
    def _is_waiting(self) -> bool:
        return any(run.tag != Tag.RESTART for run in self._context.pending.values())

    def _gain(self, row: int, values: Array) -> float:
        return float(self._merit(self._archive.values[row]) - self._merit(values))

    @property
    def negligible(self) -> float:
        """A gain that is not worth a run."""
        champion, values = self._restarts.champion, self._archive.values[self._state.centre]
        if not self._state.ranking or champion is None or not champion.feasible:
            return self.precision
        lag = float(self._merit(values)) - champion.objective
        return max(self.precision, tuning.RANKING_PRECISION * lag, -(tuning.RANKING_PRECISION**2) * lag)

    @property
    def precision(self) -> float:
        """A gain that is lost in the digits: of the value, and of all that has been gained.

        Either alone would end too soon: after a dreadful start, or on top of a large constant.
        """
        value = abs(float(self._archive.objectives[self._state.centre]))
        return max(_ROUND_OFF * value, min(tuning.PRECISION * self._spread, tuning.RELATIVE_PRECISION * value))

    @property
    def _spread(self) -> float:
        objectives = self._archive.objectives
        first = objectives[self._archive.ok][: self._dim + 2]
        return float(np.median(np.abs(first - objectives[self._state.centre])))

    def _usable(self, among: Array) -> Array:
        """The rows of this level, with the centre's integers and choices, that no earlier descent made."""
        archive, state = self._archive, self._state
        own = np.arange(len(among)) >= state.first_row
        alike = np.all(archive.points[:, ~self._free] == self.centre[~self._free], axis=1)
        return np.flatnonzero(
            among & alike & (archive.levels == state.level) & (own | (archive.scattered & (not state.alone)))
        )

    def _barred(self) -> Array:
        """Runs that failed, or fell off a cliff such as a penalty of 1e30, which no smooth model could follow."""
        archive = self._archive
        changes = np.abs(archive.values - archive.values[self._state.centre])
        usual = np.median(changes[archive.ok][: self._dim + 2], axis=0) + np.abs(archive.values[self._state.centre])
        return ~np.all(changes <= np.where(usual > 0, tuning.CLIFF * usual, 1e100), axis=1)

    def _taken(self) -> Array:
        archive = self._archive
        return np.r_[archive.points[archive.levels == self._state.level], archive.pending()]

    @staticmethod
    def _in_metric(surrogate: Surrogate, among: Array) -> Array:
        return np.linalg.qr(surrogate.stretch @ among)[0]
