"""Which of the two descents is at work, and when one hands over to the other."""

from dataclasses import dataclass

import numpy as np

from simwise.methods.auto import tuning
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.exact.descent import ExactDescent
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Answer, Ending, Move, Tag, wide_radius
from simwise.methods.auto.noisy.descent import NoisyDescent
from simwise.methods.auto.restarts import Restarts
from simwise.methods.protocol import Context
from simwise.models.kernel import JITTER
from simwise.types import State

_UNRESOLVED = JITTER**-0.5  # the noisy descent's models cannot tell noise so much smaller than the values' range


@dataclass
class DescentState:
    running: bool = False
    exact: bool = False
    first_row: int = 0
    may_switch: bool = True
    """Whether the noisy descent still hands over as soon as the exact one suits."""
    repeated: bool = False
    scale: float = np.inf
    """If the exact descent has gone on under faint noise: how far from its centre its latest runs lay."""


class Descents:
    def __init__(
        self,
        context: Context,
        archive: Archive,
        merit: Merit,
        restarts: Restarts,
        exact: ExactDescent | None,
        noisy: NoisyDescent,
    ) -> None:
        self._context, self._archive, self._merit, self._restarts = context, archive, merit, restarts
        self._exact, self.noisy, self._state = exact, noisy, DescentState()
        self._wide = wide_radius(context.problem.space.dim)

    def snapshot(self) -> State:
        return {
            "own": vars(self._state),
            "exact": self._exact and self._exact.snapshot(),
            "noisy": self.noisy.snapshot(),
        }

    def restore(self, state: State) -> None:
        self._state = DescentState(**state["own"])
        self.noisy.restore(state["noisy"])
        if self._exact is not None:
            self._exact.restore(state["exact"])

    @property
    def running(self) -> bool:
        return self._state.running

    @property
    def current(self) -> ExactDescent | NoisyDescent:
        return self._exact if self._exact is not None and self._state.exact else self.noisy

    @property
    def exact_suits(self) -> bool:
        """It probes every direction before its first step, which is too slow for many parameters or few runs."""
        context, space, runs = self._context, self._context.problem.space, len(self._context.runs)
        if self._exact is None or not space.continuous.all() or not self._may_be_exact:
            return False
        affordable = context.spent * (space.dim + 1) <= tuning.OPENING_SHARE * runs
        return runs > 2 * space.dim or (space.dim <= tuning.MOST_PROBED and affordable)

    def begin_first(self, level: int, radius: float) -> None:
        """From the best run of a fidelity."""
        self._state = DescentState(running=True, repeated=self._state.repeated)
        rows = np.flatnonzero(self._archive.eligible & (self._archive.levels == level))
        row, exact = int(rows[np.argmin(self._merit(self._archive.values[rows]))]), self.exact_suits
        data = self._archive.runs[row].data() if exact and not self._archive.responses.constraints else None
        self._switch(exact, radius * (tuning.WIDER if data is not None and data.matrix.size > 1 else 1), row)

    def begin_another(self, row: int, radius: float, *, ranking: bool = False, rough: bool = False) -> None:
        """With `ranking`, of a new basin; with `rough`, through a ripple; with neither, to the last digit."""
        first_row, exact = len(self._archive.ok), not rough and (self.exact_suits or not ranking)
        self._state = DescentState(True, exact, first_row, False, self._state.repeated)
        if exact and self._exact is not None:
            self._exact.begin(row, radius, first_row if ranking else 0, ranking)
        else:
            self.noisy.begin(row, radius, first_row, rough)

    def stop(self) -> None:
        self._state.running = False

    def propose(self, cheap: bool) -> Answer:
        """`cheap` says that this is not the true simulator, whose noise and last digits alone matter."""
        state = self._state
        if state.exact and not self._may_be_exact and not self._noise_is_faint():
            self._give_way_to_noise()
        elif not state.exact and state.may_switch and self.exact_suits:
            self._switch(True, self.current.radius)
        # Only the same design under a new seed tells noise from roughness, when no run has samples that differ.
        may_repeat = self._context.deterministic is None and not state.repeated and not cheap
        answer = None if may_repeat and self.current.suspects_noise else self.current.propose()
        if state.exact and isinstance(answer, Ending) and not self._may_be_exact:
            self._give_way_to_noise()
            return self.propose(cheap)
        if state.exact and answer is Ending.FLAT and state.may_switch:  # the noisy descent can leave a plateau
            state.may_switch = False
            self._switch(False, self._wide)
            return self.propose(cheap)
        if may_repeat and (isinstance(answer, Ending) or (answer is None and self.current.suspects_noise)):
            state.repeated = True
            return Move(self.current.centre, Tag.REPEAT)
        if not state.exact and answer is Ending.MINIMUM and not cheap and self._deserves_digits:
            state.may_switch = False
            self._switch(True, self.current.radius)
            return self.propose(cheap)
        return answer

    def _noise_is_faint(self) -> bool:
        """Beside the differences between the latest runs, so that the exact descent had better go on for now."""
        archive, centre = self._archive, self.current.centre
        distances = np.linalg.norm(archive.points - centre, axis=1)
        latest = np.flatnonzero(archive.ok & (archive.levels == TRUE) & (distances > 0))[-tuning.FAINT_RUNS :]
        if (gaps := archive.repeat_gaps()) is None or not len(latest) or self.noisy.setting.level != TRUE:
            return False
        changes = np.abs(archive.values[latest] - archive.values[archive.row_of(centre)]).max(axis=0)
        went_on = np.isfinite(self._state.scale)
        faint = bool(np.all((tuning.FAINT if went_on else _UNRESOLVED) * gaps <= changes))
        if faint or went_on:
            self._state.scale = float(distances[latest].max())
        return faint

    def _give_way_to_noise(self) -> None:
        """The noise shows at the scale that the exact descent has reached, so that is the scale to go on at."""
        reach = min(self._wide, 2 * self._state.scale)
        row, radius = self._row_at_centre(), max(self.current.radius, reach / 2)
        self._state.exact = False
        self.noisy.begin(row, radius, self._state.first_row, reach=reach)

    def _switch(self, exact: bool, radius: float, row: int | None = None) -> None:
        row = self._row_at_centre() if row is None else row
        self._state.exact = exact
        self.current.begin(row, radius, self._state.first_row)

    def _row_at_centre(self) -> int:
        return self._archive.row_of(self.current.centre, self.noisy.setting.level)

    @property
    def _deserves_digits(self) -> bool:
        """Only the exact descent gives many. It moves the continuous parameters alone."""
        possible = (
            self._exact is not None and self._context.deterministic and self._context.problem.space.continuous.any()
        )
        return bool(possible and self._restarts.is_beaten_by(self.noisy.answer(), 0))

    @property
    def _may_be_exact(self) -> bool:
        """A simulator is taken to be exact until a run shows noise, unless it has random inputs."""
        context, random = self._context, self._context.problem.rows_are_random
        if context.deterministic is not None:
            return context.deterministic
        latest = next(run for run in reversed(context.runs) if run.ok)
        # Whole numbers that all agree may be counts of a rare event.
        rare = latest.samples > 1 and float(latest.objective).is_integer()
        return not (latest.error > 0 or (random and (rare or context.problem.inputs is not None)))
