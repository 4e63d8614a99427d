"""The default method's loop, as docs/methods.md describes it: open, descend, explore, and stop on evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.exact.descent import ExactDescent
from simwise.methods.auto.exploration import Exploration
from simwise.methods.auto.fidelity import FidelityLadder
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Ending, Move, Tag, wide_radius
from simwise.methods.auto.noisy.descent import NoisyDescent
from simwise.methods.auto.restarts import Restarts
from simwise.methods.auto.suitability import may_be_exact, suits_exact_descent
from simwise.methods.protocol import Context, Recommendation
from simwise.types import State

Plan = Sequence[Proposal] | Stop


class Phase(StrEnum):
    OPEN = "open"
    """No run of this fidelity has succeeded yet."""
    EXACT = "exact"
    NOISY = "noisy"
    EXPLORE = "explore"


@dataclass
class SearchState:
    radius: float
    """With which the first descent on this fidelity begins."""
    phase: str = Phase.OPEN
    first_row: int = 0
    """Of the current descent."""
    may_switch: bool = True
    """Whether the noisy descent still hands over as soon as the exact one suits."""
    repeated: bool = False
    smoothed_at: float = np.inf
    """The best value when roughness was last taken for noise."""


class AutoSearch:
    def __init__(self, context: Context, parts: frozenset[str], hints: Hints | None = None) -> None:
        hints, domain = hints or Hints(), context.problem.domain
        self._context, self._parts, self._archive = context, parts, Archive(context)
        self._start = domain.anchor if hints.start is None else domain.nearest(hints.start)
        self._wide = wide_radius(domain.space.dim)
        self._state, self._merit = SearchState(hints.radius or self._wide), Merit(self._archive)
        self._fidelity = FidelityLadder(context, self._archive, self._merit)
        self._restarts = Restarts(context, self._archive)
        shared = context, self._archive, self._merit, self._restarts
        self._exploration = Exploration(*shared)
        self._exact = ExactDescent(*shared, parts, hints)
        self._noisy = NoisyDescent(*shared, parts, hints, self._fidelity, self._exploration)
        self._stateful = self._fidelity, self._restarts, self._exploration, self._exact, self._noisy

    def propose(self, slots: int) -> Plan:
        state, context = self._state, self._context
        if state.phase == Phase.OPEN:
            return self._open()
        if state.phase == Phase.EXPLORE:
            return self._explore()
        if state.phase == Phase.EXACT and not may_be_exact(context):
            self._descend(Phase.NOISY, max(self._exact.radius, self._wide / 2))
        elif state.phase == Phase.NOISY and state.may_switch and self._suits_exact:
            self._descend(Phase.EXACT, self._noisy.radius)
        descent = self._descent
        if (design := self._fidelity.due_check(descent.centre, spent=False)) is not None:
            return self._run(Move(design, Tag.CHECK))
        if descent.suspects_noise and self._may_repeat:
            return self._run(Move(descent.centre, Tag.REPEAT))
        answer = descent.propose()
        if answer is None and state.phase == Phase.EXACT and not self._fidelity.is_cheap:  # work for idle workers
            answer = None if (design := self._exploration.design(distant=False)) is None else Move(design, Tag.RESTART)
        return self._end_descent(answer) if isinstance(answer, Ending) else self._run(answer)

    def observe(self, runs: Sequence[Run]) -> None:
        self._archive.catch_up()
        if self._fidelity.is_cheap and len(runs) == 1 and runs[0].tag == Tag.CHECK:
            if not self._fidelity.take_check(len(self._archive.ok) - 1):
                self._climb()
        elif self._state.phase == Phase.OPEN:
            self._first_descent()
        elif self._state.phase != Phase.EXPLORE:
            self._descent.observe(len(runs))

    def recommend(self) -> Recommendation:
        phase, best = self._state.phase, self._restarts.champion or Recommendation(self._start)
        if phase in (Phase.EXACT, Phase.NOISY):
            found = self._descent.answer()
            best = found if self._restarts.is_beaten_by(found, self._descent.noise) else best
        elif phase == Phase.EXPLORE and self._context.deterministic and self._exploration.has_beaten_champion():
            best = self._archive.best_run(self._fidelity.level)
        if not self._fidelity.is_cheap:
            return best
        # A cheap level's values are not the true ones, and its designs are good only once a check says so.
        checked = None if self._fidelity.has_helped else self._fidelity.best_checked()
        return Recommendation(best.u if checked is None else checked)

    def snapshot(self) -> State:
        return {"own": vars(self._state), "prices": self._merit.prices, "parts": [p.snapshot() for p in self._stateful]}

    def restore(self, state: State) -> None:
        self._archive.catch_up()
        self._state, self._merit.prices = SearchState(**state["own"]), state["prices"]
        for part, saved in zip(self._stateful, state["parts"], strict=True):
            part.restore(saved)

    def _open(self) -> Plan:
        """Run the start; while that fails or is under way, try ever further from it."""
        failures = int(np.sum(~self._archive.ok & (self._archive.levels == self._fidelity.level)))
        if self._fidelity.is_cheap and failures >= 3:
            self._climb()
            return self.propose(1)
        checked = self._fidelity.best_checked()
        start = self._start if checked is None else checked
        if not failures and not self._context.pending:
            return self._run(Move(start, Tag.START))
        return self._run(self._noisy.probe(start, self._state.radius * tuning.GROWTH ** min(failures, 12)))

    def _end_descent(self, ending: Ending) -> Plan:
        state, descent, restarts = self._state, self._descent, self._restarts
        if self._fidelity.is_cheap:
            if (design := self._fidelity.due_check(descent.centre, spent=True)) is not None:
                return self._run(Move(design, Tag.CHECK))
            self._climb()
        elif self._may_repeat and not (state.phase == Phase.EXACT and ending is Ending.FLAT):
            return self._run(Move(descent.centre, Tag.REPEAT))
        elif state.phase == Phase.EXACT and ending is Ending.FLAT and state.may_switch and restarts.champion is None:
            state.may_switch = False  # the noisy descent knows how to leave a plateau
            self._descend(Phase.NOISY, self._wide)
        elif state.phase == Phase.NOISY and ending is Ending.MINIMUM and self._deserves_polish():
            self._descend(Phase.EXACT, descent.radius)
        else:
            tie = descent.noise + 10 * descent.precision
            restarts.record(descent.answer(), ending, descent.noise, tie)
            return self._after_descent()
        return self.propose(1)

    def _explore(self) -> Plan:
        """A round of runs where the model of all runs is most hopeful, and then a descent from one of them."""
        exploration, restarts, exact = self._exploration, self._restarts, self._suits_exact
        phase, beaten = Phase.EXACT if exact else Phase.NOISY, exploration.has_beaten_champion()
        due = exploration.made >= (self._context.problem.space.dim + tuning.ROUND if exact else 1)
        if restarts.ending == Ending.NEARLY and (due or restarts.has_evidence) and not beaten:
            return self._restart(Phase.EXACT, self._archive.row_of(restarts.minima[0].u), self._wide / 10)
        settled = restarts.has_evidence and not (beaten or exploration.keeps_choices or exploration.is_small)
        if settled or "restarts" not in self._parts:
            return restarts.verdict()
        if beaten or due:
            if not exploration.keeps_choices:
                restarts.count_start()
            if (row := exploration.take_start(best=beaten or not exact)) is not None:
                radius = min(self._wide, exploration.spacing(row) / 2) if exact else self._wide
                return self._restart(phase, row, radius, ranking=True)
            exploration.begin_round()
            return self._explore()
        if self._context.pending and not exact:
            return []
        design = exploration.design(distant=not exact or exploration.handed_out % tuning.DISTANT_EVERY == 0)
        return restarts.verdict() if design is None else self._run(Move(design, Tag.RESTART))

    def _after_descent(self) -> Plan:
        """Before the whole domain, the best design's own surroundings: through a ripple, and with other choices."""
        champion = self._restarts.minima[0]
        self._state.phase = Phase.EXPLORE
        self._exploration.begin_round()
        if self._is_rough(champion):
            self._state.smoothed_at = champion.objective
            return self._restart(Phase.NOISY, self._archive.row_of(champion.u), self._wide, rough=True)
        design = self._exploration.other_choice() if "restarts" in self._parts else None
        return self._explore() if design is None else self._run(Move(design, Tag.RESTART))

    def _is_rough(self, champion: Recommendation) -> bool:
        """Whether the best minimum may be a dip in a ripple: its descent met roughness, or no two descents agree."""
        restarts = self._restarts
        signs = restarts.ending == Ending.ROUGH or len(restarts.minima) == restarts.starts >= tuning.RIPPLE_MINIMA
        if not signs or not self._context.deterministic or "roughness" not in self._parts:
            return False
        return champion.objective < self._state.smoothed_at - self._exploration.small_gain()

    def _deserves_polish(self) -> bool:
        """Only the exact descent gives many digits. It moves the continuous parameters alone."""
        exact = self._context.deterministic and self._context.problem.space.continuous.any()
        return bool(exact and "exact-descent" in self._parts and self._restarts.is_beaten_by(self._noisy.answer(), 0))

    def _first_descent(self) -> None:
        if np.any(self._archive.eligible & (self._archive.levels == self._fidelity.level)):
            self._state.first_row, self._state.may_switch = 0, True
            if not self._fidelity.is_cheap:
                self._restarts.count_start()
            exact = self._suits_exact
            self._descend(Phase.EXACT if exact else Phase.NOISY, self._state.radius * (tuning.WIDER if exact else 1))

    def _restart(self, phase: Phase, row: int, radius: float, ranking: bool = False, rough: bool = False) -> Plan:
        state = self._state
        state.phase, state.first_row, state.may_switch = phase, len(self._archive.ok), False
        if phase is Phase.EXACT:
            self._exact.begin(row, radius, state.first_row if ranking else 0, ranking)
        else:
            self._noisy.begin(row, radius, state.first_row, rough)
        return self.propose(1)

    def _descend(self, phase: Phase, radius: float) -> None:
        """Go on with the other kind of descent, or begin the first, from the best run so far."""
        archive, state = self._archive, self._state
        rows = np.flatnonzero(archive.eligible & (archive.levels == self._fidelity.level))
        rows = rows[rows >= state.first_row] if rows[-1] >= state.first_row else [archive.row_of(self._descent.centre)]
        state.phase, row = phase, int(rows[np.argmin(self._merit(archive.values[rows]))])
        (self._exact if phase is Phase.EXACT else self._noisy).begin(row, radius, state.first_row)

    def _climb(self) -> None:
        """Leave a cheap fidelity for the next dearer one."""
        state, helped = self._state, self._fidelity.has_helped
        near = helped and state.phase != Phase.OPEN
        state.radius = max(self._descent.radius, tuning.CLIMB_RADIUS * self._wide) if near else self._wide
        if not helped:
            self._noisy.forget()
        self._fidelity.climb()
        state.phase = Phase.OPEN
        self._first_descent()

    def _run(self, move: Move | None) -> Plan:
        if move is None:
            return []
        samples, stream, *_ = self._noisy.setting
        if move.tag is Tag.REPEAT:
            self._state.repeated = True
            return [Proposal(move.u, samples, tag=move.tag.value)]
        fidelity = None if move.tag is Tag.CHECK else self._fidelity.charge()
        return [
            Proposal(move.u, samples, fidelity, stream if "common-numbers" in self._parts else None, move.tag.value)
        ]

    @property
    def _descent(self) -> ExactDescent | NoisyDescent:
        return self._exact if self._state.phase == Phase.EXACT else self._noisy

    @property
    def _suits_exact(self) -> bool:
        return "exact-descent" in self._parts and suits_exact_descent(self._context)

    @property
    def _may_repeat(self) -> bool:
        """Only the same design under a new seed tells noise from roughness, when no run has samples that differ."""
        return self._context.deterministic is None and not self._state.repeated and not self._fidelity.is_cheap
