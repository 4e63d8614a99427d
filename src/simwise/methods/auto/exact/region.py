"""The exact descent's trust region: its centre and radius, the runs that belong to it, and which gains count."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Tag
from simwise.types import Array, State

_ROUND_OFF = 1e-14
_OVERFLOW = 1e100


@dataclass
class RegionState:
    centre: int = 0
    radius: float = 0.0
    first_row: int = 0
    """Of the runs before this one, it holds only those that no descent made."""
    alone: bool = False
    """Whether it holds not even those."""
    rival: float | None = None
    """The best value of earlier descents, if it need only find out how this minimum compares."""
    stall: int = 0
    """Runs since the last gain that was worth one."""
    failed_steps: int = 0
    """In a row."""
    jumps: int = 0
    """Steps that met a jump of the objective."""
    trials: list[State] = field(default_factory=list)
    """The steps under way: each one's design, centre, expected responses, length, and shrinkage should it fail."""


class Region:
    """It moves only the `free` coordinates."""

    def __init__(self, archive: Archive, merit: Merit, free: Array, state: RegionState) -> None:
        self._archive, self._merit, self._state = archive, merit, state
        self.free, self.dim = free, int(free.sum())

    def snapshot(self) -> State:
        return vars(self._state)

    @property
    def row(self) -> int:
        return self._state.centre

    @property
    def centre(self) -> Array:
        return self._archive.points[self.row]

    @property
    def radius(self) -> float:
        return self._state.radius

    def is_stuck(self, workers: int) -> bool:
        """Whether the objective is too rough here for a smooth model."""
        state, patience = self._state, tuning.EXACT_PATIENCE * (self.dim + 3 + workers)
        return state.stall > patience or state.radius < tuning.SMALLEST_RADIUS or state.jumps > tuning.STALE_STEPS

    @property
    def stall(self) -> int:
        return self._state.stall

    @property
    def failed_steps(self) -> int:
        return self._state.failed_steps

    @property
    def steps_under_way(self) -> int:
        return len(self._state.trials)

    @property
    def is_ranking(self) -> bool:
        return self._state.rival is not None

    @property
    def precision(self) -> float:
        """A gain that is lost in the digits: of the value, and of all that has been gained.

        Either alone would end too soon: after a dreadful start, or on top of a large constant.
        """
        value = abs(float(self._archive.objectives[self.row]))
        return max(_ROUND_OFF * value, min(self._slight, tuning.PRECISION * value))

    @property
    def negligible(self) -> float:
        """A gain that is not worth a run."""
        if self._state.rival is None:
            return self.precision
        lag = float(self._merit(self._archive.values[self.row])) - self._state.rival
        return max(self.precision, tuning.RANKING_PRECISION * lag, -(tuning.RANKING_PRECISION**2) * lag)

    def is_worthless(self, promise: float, length: float) -> bool:
        """Towards a value of zero every gain is large beside the value, so there the step's length must tell."""
        return promise <= self.negligible or (length < tuning.PRECISION and promise <= self._slight)

    def gain(self, values: Array, row: int | None = None) -> float:
        """From the centre, or from the run `row`."""
        return float(self._merit(self._archive.values[self.row if row is None else row]) - self._merit(values))

    def runs(self) -> tuple[Array, Array]:
        """The rows of its sound runs, and of those that failed or fell off a cliff, such as a penalty of 1e30."""
        archive, state = self._archive, self._state
        own = (np.arange(len(archive.ok)) >= state.first_row) | (archive.scattered & (not state.alone))
        own &= np.all(archive.points[:, ~self.free] == self.centre[~self.free], axis=1) & self._on_level
        usual = self._spreads + np.abs(archive.values[self.row])
        changes = np.abs(archive.values - archive.values[self.row])
        sound = np.all(changes <= np.where(usual > 0, tuning.CLIFF * usual, _OVERFLOW), axis=1)
        return np.flatnonzero(own & sound), np.flatnonzero(own & ~sound)

    def taken(self) -> Array:
        return np.r_[self._archive.points[self._on_level], self._archive.pending()]

    def best_feasible(self) -> int | None:
        archive, rows = self._archive, self.runs()[0]
        rows = np.r_[self.row, rows[(rows >= self._state.first_row) & archive.eligible[rows]]]
        rows = rows[archive.responses.are_met(archive.values[rows])]
        return int(rows[np.argmin(archive.objectives[rows])]) if len(rows) else None

    def halve(self) -> None:
        self._state.radius /= 2

    def note_step(self, design: Array, expected: Array, length: float, many_outputs: bool) -> None:
        # One value tells less about a slope than many outputs do, so more steps must fail to show a wrong radius.
        shrinkage = 0.5 ** (1 if many_outputs else self.dim**-0.5)
        trial = {"u": design, "centre": self.row, "values": expected, "length": length, "shrinkage": shrinkage}
        self._state.trials.append(trial)

    def observe(self, row: int) -> bool:
        """Returns whether the run was a step that refuted the models."""
        archive, state, failures = self._archive, self._state, self._state.failed_steps
        if not self._on_level[row] or archive.runs[row].tag == Tag.REPEAT:
            return False
        gain = self.gain(archive.values[row]) if archive.eligible[row] else -np.inf
        if archive.runs[row].tag == Tag.STEP and state.trials:
            distances = [np.linalg.norm(trial["u"] - archive.points[row]) for trial in state.trials]
            trial = state.trials.pop(int(np.argmin(distances)))
            if trial["centre"] == state.centre or gain > 0:  # otherwise it says nothing against today's region
                self._resize(trial, row)
        state.stall = 0 if gain > self.negligible else state.stall + (not archive.scattered[row])
        if gain > 0:
            state.centre = row
        return state.failed_steps > failures

    def _resize(self, trial: State, row: int) -> None:
        """As in the step control of an integrator: the model's error grows with a power of the length."""
        state, promise = self._state, self.gain(trial["values"], trial["centre"])
        if not self._archive.ok[row]:
            state.radius *= 0.5 ** (1 / self.dim)
            return
        ratio = self.gain(self._archive.values[row], trial["centre"]) / promise if promise > 0 else 0.0
        if ratio > tuning.SUCCESS:
            error = max(1 - ratio, (ratio - 1) * tuning.TOLERATED_ERROR, 1e-9)
            growth = min((tuning.TOLERATED_ERROR / error) ** tuning.ERROR_POWER, tuning.MOST_GROWTH)
            state.radius, state.failed_steps = (
                max(state.radius / 2, trial["length"] * max(growth, tuning.LEAST_GROWTH)),
                0,
            )
        else:
            state.radius = trial["shrinkage"] * float(np.clip(trial["length"], state.radius / 4, state.radius))
            state.failed_steps += 1
            state.jumps += self._slope(row, trial["centre"]) > tuning.JUMP * self._first_slope

    def _slope(self, first: int, second: int) -> float:
        points, objectives = self._archive.points, self._archive.objectives
        return float(
            abs(objectives[first] - objectives[second]) / (np.linalg.norm(points[first] - points[second]) or 1)
        )

    @property
    def _first_slope(self) -> float:
        """The steepest between the first runs. A smooth function is seldom much steeper near its minimum."""
        rows = np.flatnonzero(self._archive.ok)[: self.dim + 2]
        return max((self._slope(*pair) for pair in pairwise(rows)), default=0.0) or np.inf

    @property
    def _on_level(self) -> Array:
        return self._archive.levels == self._archive.levels[self.row]

    @property
    def _spreads(self) -> Array:
        """How far each response has come since the first runs."""
        values = self._archive.values
        return np.median(np.abs(values[self._archive.ok][: self.dim + 2] - values[self.row]), axis=0)

    @property
    def _slight(self) -> float:
        return tuning.PRECISION**2 * float(self._archive.responses.objective(self._spreads))
