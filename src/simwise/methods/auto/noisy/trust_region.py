"""The trust region: where its centre is, how large it is, and how long ago it last gained."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from simwise.core.run import Purpose
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive, RunSetting
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Tag, wide_radius
from simwise.methods.auto.noisy.local_models import LocalModels
from simwise.methods.auto.noisy.modeller import Focus, Modeller
from simwise.methods.protocol import Context, Recommendation
from simwise.types import State


class News(NamedTuple):
    """What the latest run showed."""

    gained: bool = False
    lost_in_noise: bool = False


@dataclass
class RegionState:
    radius: float = 0.0
    start: int = 0
    first_row: int = 0
    """Earlier runs belong to earlier descents."""
    rough: bool = False
    centre: int | None = None
    mark: int | None = None
    """The centre at the last significant gain."""
    stall: int = 0
    """Runs since then."""
    first_current: int = 0
    """The id of the first run proposed from this centre."""
    in_flight: int = 1
    """How many runs were last under way together."""
    first_value: float | None = None
    reach: float = np.inf


class TrustRegion:
    def __init__(self, context: Context, archive: Archive, modeller: Modeller, merit: Merit) -> None:
        self._context, self._archive, self._modeller, self._merit = context, archive, modeller, merit
        self._dim = context.problem.space.dim
        self._state = RegionState()
        self.models: LocalModels | None = None

    def snapshot(self) -> State:
        return vars(self._state)

    def restore(self, state: State) -> None:
        self._state, self.models = RegionState(**state), None
        if self._state.centre is not None:
            self.models = self._modeller.rebuild()
            self._modeller.settle(self.models, self._state.centre)

    @property
    def radius(self) -> float:
        return self._state.radius

    @property
    def stall(self) -> int:
        return self._state.stall

    @property
    def reach(self) -> float:
        """The radius with which a descent begins, or less where the noise is faint at that scale."""
        return min(max(self._state.reach, self._state.radius), wide_radius(self._dim))

    @property
    def _horizon(self) -> float:
        """Runs beyond it would dwarf the noise, and one stationary model would then overrate that."""
        return tuning.HORIZON * self.reach if self.reach < wide_radius(self._dim) else np.inf

    def note_workers(self) -> None:
        self._state.in_flight = len(self._context.pending) + 1

    def halve(self) -> None:
        self._state.radius *= 0.5

    def widen(self) -> None:
        """New inputs move the optimum a little."""
        state = self._state
        state.radius, state.stall = max(state.radius, float(np.sqrt(state.radius * self.reach))), 0

    def begin(self, start: int, radius: float, first_row: int, rough: bool, reach: float) -> None:
        """Let the next update choose a new centre."""
        first_value = self._state.first_value if first_row else None
        self._state = RegionState(radius, start, first_row, rough, first_value=first_value, reach=reach)
        self.models = None

    def update(self, new: int, setting: RunSetting, best_before: Recommendation | None) -> News:
        """Take in the last `new` runs of the archive. `best_before` is the best end of an earlier descent."""
        archive, state, before = self._archive, self._state, self.models
        row = len(archive.ok) - 1
        candidates = archive.eligible & (archive.levels == setting.level)
        candidates[: state.first_row] = False
        candidates[state.start] = True
        if not candidates.any() or (before is not None and new == 1 and archive.levels[row] != setting.level):
            return News()
        if (
            before is not None
            and archive.ok[row]
            and archive.runs[row].stream == archive.runs[before.centre_row].stream
        ):
            self._modeller.score(before, row)
        rivals = np.flatnonzero(candidates)
        if state.centre is not None:
            rivals = np.union1d(rivals[rivals > row - new], [state.centre])
        pivot = int(rivals[np.argmin(self._merit(archive.values[rivals]))])
        kept = [r for r in (row if row >= state.first_row else None, state.centre, state.mark) if r is not None]
        focus = Focus(pivot, kept, state.stall, state.first_row if state.rough else None, self._horizon)
        models = self._modeller.refit(before, focus, setting)
        merits = np.where(
            candidates[models.rows], self._merit(models.values, before.margins if before else 0.0), np.inf
        )
        old = state.centre
        centre = (
            int(models.rows[np.argmin(merits)]) if old is None or merits.min() < merits[models.position(old)] else old
        )
        self._modeller.settle(models, centre)
        if models.is_flat and candidates[row] and models.objective.change(archive.points[row][None])[0] < 0:
            centre, state.stall = row, max(0, state.stall - 1)  # nearer to the outputs that would do better
            self._modeller.settle(models, centre)
        self.models, state.centre = models, centre
        if state.first_value is None:
            state.first_value = models.objective_at_centre
        if before is None or state.mark is None:
            state.mark = centre
            if new > 1 and self._context.pending:  # as after a withdrawal: they set out from a centre now forgotten
                state.first_current = 1 + max(self._context.pending)
            return News()
        # A run that set out from an earlier centre says nothing against today's region.
        current, lost_in_noise = archive.runs[row].id >= state.first_current or centre == row, False
        if current and archive.runs[row].purpose is Purpose.SEARCH and archive.levels[row] == setting.level:
            lost_in_noise = self._resize(before, models, row)
        if centre != old:
            state.first_current = 1 + max([archive.runs[row].id, *self._context.pending])
        gain = merits[models.position(state.mark)] - merits.min()
        if gain > max(tuning.SIGNIFICANT * models.paired_error(state.mark, centre), self.negligible(best_before)):
            state.mark, state.stall = centre, 0
            return News(True, lost_in_noise)
        state.stall += current
        return News(False, lost_in_noise)

    def negligible(self, best_before: Recommendation | None) -> float:
        """A gain in merit that is not worth a run."""
        models, state = self.models, self._state
        assert models is not None
        assert state.first_value is not None
        value = models.objective_at_centre
        gained = abs(state.first_value - value)
        if state.radius > tuning.NEAR:  # a dreadful start must not make everything after it look small
            gained = min(gained, float(np.median(models.objectives - models.objectives.min())) / tuning.NEAR)
        error = models.objective_noise / np.sqrt(self._context.confirming_samples)
        behind = value - best_before.objective if best_before and best_before.feasible else 0.0
        violation = float(self._merit(models.at_centre)) - value
        # The last digits of an exact simulator are the other descent's affair.
        digits = max(tuning.PRECISION * gained, 1e-14 * abs(value), tuning.NEAR * violation)
        slight = min(tuning.SLIGHT * error, 10 * tuning.PRECISION * gained)
        return float(max(digits, slight, tuning.OVERFIT * models.overfit, tuning.SLIGHT * behind))

    def _resize(self, before: LocalModels, after: LocalModels, row: int) -> bool:
        """Returns whether noise hid the step's outcome."""
        state, archive, old, lost_in_noise = self._state, self._archive, before.centre_row, False
        length = float(np.linalg.norm((archive.points[row] - before.centre) @ before.shape))
        # In many dimensions most runs only explore, so one that fails says less about the radius.
        shrink = tuning.SHRINKAGE ** ((self._dim * state.in_flight) ** -tuning.DILUTION)
        if not length or len(after.rows) <= 2 or archive.runs[row].tag == Tag.SURVEY:
            return False
        if not archive.ok[row]:
            state.radius *= np.sqrt(shrink)
            return False
        rise = float(np.diff(self._merit(archive.values[[old, row]], after.margins))[0])
        if after.is_flat:
            state.radius *= tuning.GROWTH if state.centre == row or not after.objective.scale else shrink
        elif lost_in_noise := bool(abs(rise) < 2 * after.paired_noise(row, old)):
            state.radius *= tuning.DRIFT if length > 0.8 * state.radius else 1.0
        elif rise < 0:
            foreseen = before.objective.change(archive.points[row][None])[0]
            growth = tuning.FAST_GROWTH if abs(rise - foreseen) < -tuning.ACCURATE * rise else tuning.GROWTH
            longest = state.radius * (1 if state.in_flight == 1 else 2)
            state.radius = max(growth * min(length, longest), state.radius * np.sqrt(shrink))
        else:
            state.radius *= shrink
        largest = tuning.LARGEST_RADIUS * np.sqrt(self._dim) if self._context.problem.space.bounded else 1e12
        state.radius = float(np.clip(state.radius, tuning.SMALLEST_RADIUS, largest))
        return lost_in_noise
