"""The search of the whole domain between descents, with a model of all runs."""

from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from simwise.methods.auto import tuning
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Move, Tag
from simwise.methods.auto.restarts import Restarts
from simwise.methods.protocol import Context
from simwise.models.landscape import Landscape
from simwise.types import Array, State

_CANDIDATES = 256  # of each kind
_SMALL_SPACE = 50  # designs; it is searched in full
_MOST_PROJECTED = 8


@dataclass
class ExplorationState:
    first_row: int = 0
    """Of the current round."""
    used: list[int] = field(default_factory=list)
    """The runs that a descent has started from."""
    tried_choices: list[list[int]] = field(default_factory=list)
    """The combinations of choices that have had a descent."""
    keeps_choices: bool = False
    smoothed_at: float = np.inf
    """The best value when roughness was last taken for noise."""


class Exploration:
    def __init__(self, context: Context, archive: Archive, merit: Merit, restarts: Restarts) -> None:
        self._context, self._archive, self._merit, self._restarts = context, archive, merit, restarts
        self._space, self._domain, self._state = context.problem.space, context.problem.domain, ExplorationState()

    def snapshot(self) -> State:
        return vars(self._state)

    def restore(self, state: State) -> None:
        self._state = ExplorationState(**state)

    @property
    def keeps_choices(self) -> bool:
        """Whether the descent that follows is to try out its choices, and so must not change them."""
        return self._state.keeps_choices

    @property
    def _is_small(self) -> bool:
        return self._space.size <= _SMALL_SPACE and bool(self._context.deterministic)

    @property
    def must_go_on(self) -> bool:
        return self.keeps_choices or self._is_small

    @property
    def distant_is_due(self) -> bool:
        return (self._made + len(self._context.pending)) % tuning.DISTANT_EVERY == 0

    @property
    def _made(self) -> int:
        return len(self._archive.ok) - self._state.first_row

    def round_is_over(self, exact: bool) -> bool:
        """Under noise or on a grid one run says too little of its surroundings to be compared with others."""
        runs = (self._space.dim + tuning.ROUND) * min(len(self._restarts.minima), 2)  # twice as many among basins
        return self._made >= (runs if exact else 1)

    def begin_round(self) -> None:
        self._state.first_row, self._state.keeps_choices = len(self._archive.ok), False

    def take_start(self, best: bool) -> int | None:
        """The run to descend from: the `best` of this round, or else the best that lies in no known basin.

        Failing that, it is the one furthest from the known minima, whose descent says most about unseen basins.
        """
        archive, state = self._archive, self._state
        unused = np.setdiff1d(
            np.flatnonzero(archive.eligible & archive.scattered & (archive.levels == TRUE)), state.used
        )
        rows = [int(row) for row in unused[np.argsort(self._merit(archive.values[unused]))]]
        new = [row for row in rows if row >= state.first_row]
        if best:
            feasible = [row for row in new if archive.responses.are_met(archive.values[row])]
            row = next(iter(feasible + new), None)
        else:
            row = next(filter(self._is_lowest_around, rows), max(new, key=self.spacing, default=None))
        state.used += [] if row is None else [row]
        return row

    def has_beaten_champion(self) -> bool:
        archive, champion = self._archive, self._restarts.champion
        values = archive.values[self._state.first_row :][archive.eligible[self._state.first_row :]]
        feasible = archive.responses.objective(values[archive.responses.are_met(values)])
        return champion is not None and bool(np.any(feasible < (champion.objective if champion.feasible else np.inf)))

    def spacing(self, row: int) -> float:
        """The distance from a run to the nearest minimum that is known."""
        return min(float(np.linalg.norm(self._archive.points[row] - minimum.u)) for minimum in self._restarts.minima)

    def claim_ripple(self) -> bool:
        """Whether to descend from the best minimum with roughness taken for noise: once, and again after each gain."""
        if not self._context.deterministic or not self._restarts.suggest_ripple:
            return False
        merits, best = self._merit(self._archive.values[self._spread_rows()]), self._restarts.minima[0].objective
        if not best < self._state.smoothed_at - tuning.RANKING_PRECISION * float(np.median(merits) - merits.min()):
            return False
        self._state.smoothed_at = best
        return True

    def move(self, distant: bool) -> Move | None:
        """Where the expected improvement is greatest; None if every design has been run or ruled out.

        A model of one basin is sure that all else is worse, so with `distant` it may choose only far from every run.
        """
        archive, rows = self._archive, self._spread_rows()
        taken = np.r_[archive.points[archive.levels == TRUE], archive.pending()]
        candidates = self._candidates(archive.points[rows], distant or self._is_small)
        distances = cdist(candidates, taken).min(axis=1)
        least = tuning.DISTANT * distances.max() if distant and not self._is_small else 0.0
        if not (fresh := (distances > 1e-9) & (distances >= least)).any():
            return None
        candidates, distances = candidates[fresh], distances[fresh]
        model, values = self._landscape(rows)
        if not np.ptp(values):
            return Move(candidates[np.argmax(distances)], Tag.RESTART)
        mean, deviation = model.predict(candidates)
        lead = (values.min() - tuning.WORTH_EXPLORING * values.std() - mean) / deviation
        # One repeat showed that the simulator is exact; in a small space, win that run back on a hopeless design.
        if self._is_small and len(candidates) == 1 and lead[0] < -1:
            return None
        promise = deviation * (lead * ndtr(lead) + np.exp(-(lead**2) / 2) / np.sqrt(2 * np.pi)) + 1e-12 * deviation
        # The model sees neither runs under way nor all the finished ones, and a run beside one of them tells little.
        promise *= np.minimum(distances / self._resolution, 1) ** 2
        if len(pending := archive.pending()):
            apart = cdist(candidates, pending).min(axis=1)
            promise *= np.minimum(apart / np.median(distances), 1) ** 2
        for candidate in candidates[np.argsort(-promise)[:_MOST_PROJECTED]]:
            if cdist([design := self._domain.nearest(candidate)], taken).min() > 1e-9:
                return Move(design, Tag.RESTART)
        return None

    def other_choice(self) -> Move | None:
        """The best design with one choice changed. It gets a descent of its own, since other numbers may suit it."""
        state, space, champion = self._state, self._space, self._restarts.champion
        if (
            champion is None
            or not space.blocks
            or not space.continuous.any()
            or len(state.tried_choices) > tuning.FUTILE_STARTS
        ):
            return None

        def choices(u: Array) -> list[int]:
            return [int(np.argmax(u[block])) for block in space.blocks.values()]

        tried = [choices(champion.u), *state.tried_choices]
        if not (others := [u for u in self._domain.neighbours(champion.u) if choices(u) not in tried]):
            return None
        other = others[np.argmin(self._landscape(self._spread_rows())[0].predict(np.array(others))[0])]
        state.tried_choices = [*(earlier for earlier in tried[1:] if earlier != tried[0]), tried[0], choices(other)]
        state.keeps_choices = True
        nudge = self._resolution * space.continuous * self._context.rng.normal(size=space.dim)  # it may have been run
        return Move(other + nudge, Tag.RESTART)

    @property
    def _resolution(self) -> float:
        return float(tuning.RESOLUTION * np.sqrt(self._space.dim))

    def _landscape(self, rows: Array) -> tuple[Landscape, Array]:
        """On the merits or on their logarithm, whichever explains them better. A failed run counts as the worst."""
        archive, merits = self._archive, self._merit(self._archive.values[rows])
        failed = archive.points[~archive.ok & archive.scattered & (archive.levels == TRUE)][-len(rows) :]
        points, gaps = np.r_[archive.points[rows], failed], np.minimum(merits - merits.min(), 1e100)
        gaps = np.r_[gaps, np.full(len(failed), gaps.max())]
        knee = float(np.quantile(gaps, 0.25)) or float(gaps.max()) or 1.0
        plain, logarithmic = Landscape(points, gaps), Landscape(points, np.log(gaps + knee))
        if plain.cost < logarithmic.cost + np.sum(np.log(gaps + knee)):
            return plain, gaps
        return logarithmic, np.log(gaps + knee)

    def _candidates(self, spread: Array, plain: bool) -> Array:
        """Anywhere; the best design with a few parameters drawn anew; and around the best of the `spread` runs."""
        rng, dim, best = self._context.rng, self._space.dim, spread[0]
        anywhere = self._domain.draw(rng, _CANDIDATES, around=best)
        if not self._space.bounded:  # a descent may have run far out onto a plateau, so look back towards the start
            near_start = self._domain.draw(rng, len(anywhere))[: len(anywhere)]
            mixed = np.where(rng.random(near_start.shape) < 0.5, near_start, anywhere[: len(near_start)])
            anywhere = np.r_[anywhere[::2], mixed[::2]]
        if plain:
            return anywhere
        redrawn = rng.random(anywhere.shape) < 1 / dim
        scales = self._resolution * np.geomspace(1, 10, _CANDIDATES)[:, None] / np.sqrt(dim)
        around = spread[np.minimum(rng.geometric(0.5, _CANDIDATES) - 1, len(spread) - 1)]
        nearby = np.r_[np.where(redrawn, anywhere, best), around + scales * rng.normal(size=around.shape)]
        return np.r_[anywhere, self._space.snap(nearby)]

    def _spread_rows(self) -> Array:
        """The best run of each neighbourhood, the best first. What varies within one is noise at this scale."""
        archive, resolution = self._archive, self._resolution
        rows = np.flatnonzero(archive.ok & (archive.levels == TRUE))
        rows = rows[np.argsort(self._merit(archive.values[rows]), kind="stable")]
        while True:
            chosen, left = list[int](), rows
            while len(left) and len(chosen) <= tuning.MODELLED_RUNS:
                chosen.append(left[0])
                left = left[np.linalg.norm(archive.points[left] - archive.points[left[0]], axis=1) > resolution]
            if not len(left):
                return np.array(chosen)
            resolution *= 1.5

    def _is_lowest_around(self, row: int) -> bool:
        """Whether none of its nearest runs is better, which would show the way down to another basin."""
        archive = self._archive
        rows = np.flatnonzero(archive.ok & (archive.levels == TRUE))
        distances = np.linalg.norm(archive.points[rows] - archive.points[row], axis=1)
        nearest = rows[np.argsort(distances)[: self._space.dim + 2]]
        return bool(self._merit(archive.values[nearest]).min() >= self._merit(archive.values[row]))
