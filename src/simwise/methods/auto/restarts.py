"""The minima that descents have found, and whether they are evidence enough to stop."""

from dataclasses import dataclass, field

import numpy as np

from simwise.core.result import Basin, Stop, StopReason
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.moves import Ending
from simwise.methods.protocol import Context, Recommendation
from simwise.models.whiteness import looks_like_noise
from simwise.types import Array, State

_MOST_LISTED = 5
_ENDINGS = {
    Ending.MINIMUM: "No step improves the design any more.",
    Ending.NEARLY: "No step improves the design by much any more.",
    Ending.ROUGH: (
        "No step improves the design any more, but the loss is not smooth there: it has a kink or a ripple, the "
        "outputs are rounded, or the simulator fails nearby. A slightly better design may be hidden."
    ),
    Ending.NOISE: "What is left to gain is lost in the noise. For a finer answer, allow more samples a run.",
    Ending.FLAT: "The loss is the same at every design that was tried. Check that the parameters reach the simulator.",
}
_EXHAUSTED = Stop(StopReason.EXHAUSTED, "Every design has been run or ruled out. To go on, widen the parameters.")
_INFEASIBLE = Stop(
    StopReason.INFEASIBLE,
    "No design was found that meets the constraints; this one breaks them least. Relax one, or widen the bounds.",
)


@dataclass
class RestartState:
    minima: list[State] = field(default_factory=list)
    """Each as the fields of a `Recommendation`. The first is the best."""
    ending: str = ""
    """Of the descent to the best."""
    explained: bool = False
    """Whether the best leaves only noise of a fit's data."""
    starts: int = 1
    starts_at_best: int = 1
    """How many there had been when the best was found."""


class Restarts:
    def __init__(self, context: Context, archive: Archive) -> None:
        self._context, self._archive, self._state = context, archive, RestartState()

    def snapshot(self) -> State:
        return vars(self._state)

    def restore(self, state: State) -> None:
        self._state = RestartState(**state)

    @property
    def minima(self) -> list[Recommendation]:
        return [Recommendation(**minimum) for minimum in self._state.minima]

    @property
    def champion(self) -> Recommendation | None:
        return Recommendation(**self._state.minima[0]) if self._state.minima else None

    @property
    def ending(self) -> str:
        return self._state.ending

    @property
    def best_row(self) -> int:
        return self._archive.row_of(self._state.minima[0]["u"])

    @property
    def suggest_ripple(self) -> bool:
        """Whether the best minimum may be only a dip: its descent met roughness, or no two descents agree."""
        state = self._state
        return state.ending == Ending.ROUGH or len(state.minima) == state.starts >= tuning.RIPPLE_MINIMA

    @property
    def unseen_share(self) -> float:
        """The expected share of the domain that drains to minima not yet found.

        Boender and Rinnooy Kan, "Bayesian stopping rules for multistart global optimization methods".
        """
        found, starts = len(self._state.minima), self._state.starts
        return found * (found + 1) / (starts * (starts - 1)) if starts >= found + 2 else 1.0

    @property
    def has_evidence(self) -> bool:
        """Under noise a descent that is behind ends early and anywhere, so the minima cannot be counted."""
        state = self._state
        futile = self._context.deterministic is False and state.starts - state.starts_at_best >= tuning.FUTILE_STARTS
        return (
            futile
            or (state.explained and state.starts > 1)
            or self.unseen_share <= tuning.UNSEEN_SHARE
            or state.ending == Ending.FLAT
        )

    def count_start(self) -> None:
        self._state.starts += 1

    def has_returned(self, design: Array, value: float) -> bool:
        """Whether a descent from `value` is heading for a minimum that is known already."""
        return any(
            value > minimum.objective and _near(design, minimum.u) for minimum in self.minima if minimum.feasible
        )

    def is_beaten_by(self, found: Recommendation, margin: float) -> bool:
        """Whether `found` should replace the champion. Under noise it must win by a margin, or flukes would."""
        champion = self.champion
        if champion is None:
            return True
        if not (found.feasible or champion.feasible):
            return self._violation(found) < self._violation(champion)
        return found.feasible and (not champion.feasible or found.objective + margin < champion.objective)

    def _violation(self, found: Recommendation) -> float:
        """At the nearest run, summed over the constraints in units of each one's usual distance from its limit."""
        archive = self._archive
        usual = np.median(np.abs(archive.responses.excess(archive.values[archive.ok])), axis=0)
        excess = archive.responses.excess(archive.values[archive.row_of(found.u)])
        return float(np.sum(np.maximum(excess, 0) / np.where(usual > 0, usual, 1)))

    def record(self, found: Recommendation, ending: Ending, noise: float, precision: float) -> None:
        """Minima that are near each other, or of the same value to within the noise and the precision, count as one."""
        state, minima, wins = self._state, self.minima, self.is_beaten_by(found, noise)
        tie = noise + 10 * precision
        if ending is Ending.FLAT and np.ptp(self._archive.objectives[self._archive.ok]):  # only a plateau is
            ending = Ending.MINIMUM
        twins = [
            index
            for index, known in enumerate(minima)
            if _near(found.u, known.u)
            or abs(found.objective - known.objective) <= tie
            or not (found.feasible or known.feasible)
        ]
        if wins:
            state.starts_at_best = state.starts_at_best if 0 in twins else state.starts
            state.minima = [vars(found), *(known for index, known in enumerate(state.minima) if index not in twins)]
        elif not twins and ending is not Ending.RETURNED:
            state.minima.append(vars(found))
        if ending is not Ending.RETURNED and (wins or (0 in twins and state.ending == Ending.NEARLY)):
            state.ending = ending
        state.explained = self._is_explained()

    def _is_explained(self) -> bool:
        """Residuals in no particular order always look like noise, so those of the first run must not."""
        archive, residuals = self._archive, self._archive.responses.objectives[0].residuals
        if residuals is None:
            return False
        first, best = (archive.runs[row].data() for row in (np.argmax(archive.ok), self.best_row))
        if first is None or best is None:
            return False
        before, after = (np.ravel(residuals(data.outputs, data.inputs)) for data in (first, best))
        return looks_like_noise(after) and bool(before[1:] @ before[:-1] > before @ before / 2)

    def alternatives(self) -> tuple[Basin, ...]:
        """The other minima that are nearer in value to the best one than to the worst run outside a descent."""
        archive, minima = self._archive, self.minima
        worst = archive.objectives[archive.ok & archive.scattered].max(initial=-np.inf)
        good = [other for other in minima[1:] if other.feasible and 2 * other.objective < minima[0].objective + worst]
        return tuple(Basin(m.u, m.objective) for m in sorted(good, key=lambda m: m.objective)[:_MOST_LISTED])

    def verdict(self) -> Stop:
        state, champion = self._state, self.champion
        visited = len(np.unique(self._archive.points[self._archive.eligible], axis=0))
        if champion is not None and not champion.feasible:
            return _INFEASIBLE
        if self._context.deterministic and visited >= self._context.problem.space.size / 2:
            return _EXHAUSTED
        advice, found = _ENDINGS[Ending(state.ending or Ending.MINIMUM)], len(state.minima)
        if self.unseen_share < 1:
            ends = "the same optimum" if found == 1 else f"{found} optima, of which this is the best"
            advice += (
                f" {state.starts} starts led to {ends}; by that count about {100 * self.unseen_share:.0f} % of "
                "the allowed designs may lead to one that was not found."
            )
        elif state.explained:
            advice += " The residuals look like noise, so no other optimum can fit much better."
        elif state.starts > 1:
            advice += f" {state.starts - 1} more starts found nothing better, which does not rule out a better optimum."
        return Stop(StopReason.CONVERGED, advice, self.alternatives())


def _near(first: Array, second: Array) -> bool:
    return bool(np.linalg.norm(first - second) < tuning.SAME_MINIMUM * np.sqrt(len(first)))
