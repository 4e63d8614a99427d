"""The default method's loop, as docs/methods.md describes it: open, descend, explore, and stop on evidence."""

from collections.abc import Sequence

from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.descents import Descents
from simwise.methods.auto.exact.descent import ExactDescent
from simwise.methods.auto.exploration import Exploration
from simwise.methods.auto.fidelity import FidelityLadder
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.merit import Merit
from simwise.methods.auto.moves import Ending, Move, Stateful, Tag, wide_radius
from simwise.methods.auto.noisy.descent import NoisyDescent
from simwise.methods.auto.restarts import Restarts
from simwise.methods.protocol import Context, Recommendation
from simwise.types import State

Plan = Sequence[Proposal] | Stop


class AutoSearch:
    def __init__(self, context: Context, parts: frozenset[str], hints: Hints | None = None) -> None:
        hints, domain = hints or Hints(), context.problem.domain
        self._context, self._parts, self._archive = context, parts, Archive(context)
        self._start = domain.anchor if hints.start is None else domain.nearest(hints.start)
        self._wide, self._merit = wide_radius(domain.space.dim), Merit(self._archive)
        self._fidelity = FidelityLadder(context, self._archive, self._merit, hints.radius or self._wide)
        self._restarts = Restarts(context, self._archive)
        shared = context, self._archive, self._merit, self._restarts
        self._exploration = Exploration(*shared)
        exact = ExactDescent(*shared, parts, hints) if "exact-descent" in parts else None
        self._descents = Descents(
            *shared, exact, NoisyDescent(*shared, parts, hints, self._fidelity, self._exploration)
        )
        self._stateful: tuple[Stateful, ...] = (
            self._merit,
            self._fidelity,
            self._restarts,
            self._exploration,
            self._descents,
        )

    def propose(self, slots: int) -> Plan:
        if self._descents.running:
            return self._descend()
        return self._open() if self._restarts.champion is None else self._explore()

    def _open(self) -> Plan:
        """Run the start; while that fails or is under way, try ever further from it."""
        fidelity = self._fidelity
        if fidelity.is_broken:
            self._climb()
            return self.propose(1)
        start = self._start if (checked := fidelity.best_checked()) is None else checked
        if not fidelity.failures and not self._context.pending:
            return self._run(Move(start, Tag.START))
        return self._run(
            self._descents.noisy.probe(start, fidelity.radius * tuning.GROWTH ** min(fidelity.failures, 12))
        )

    def _descend(self) -> Plan:
        """To the nearest minimum. A cheap fidelity is followed only while the true simulator bears out its gains."""
        descents, fidelity = self._descents, self._fidelity
        if (design := fidelity.due_check(descents.current.centre, spent=False)) is not None:
            return self._run(Move(design, Tag.CHECK))
        answer = descents.propose(fidelity.is_cheap)
        if answer is None and descents.exact_suits and not fidelity.is_cheap:  # work for a worker that would be idle
            answer = self._exploration.move(distant=False)
        if not isinstance(answer, Ending):
            return self._run(answer)
        if not fidelity.is_cheap:
            return self._record(answer)
        if (design := fidelity.due_check(descents.current.centre, spent=True)) is not None:
            return self._run(Move(design, Tag.CHECK))
        self._climb()
        return self.propose(1)

    def _record(self, ending: Ending) -> Plan:
        """Note the minimum. Before the whole domain comes the best one's surroundings: a ripple, and other choices."""
        descent, restarts, exploration = self._descents.current, self._restarts, self._exploration
        restarts.record(descent.answer(), ending, descent.noise, descent.precision)
        self._descents.stop()
        exploration.begin_round()
        if "roughness" in self._parts and exploration.claim_ripple():
            self._descents.begin_another(restarts.best_row, self._wide, rough=True)
            return self._descend()
        other = exploration.other_choice() if "restarts" in self._parts else None
        return self._explore() if other is None else self._run(other)

    def _explore(self) -> Plan:
        """A round of runs where the model of all runs is most hopeful, and then a descent from one of them."""
        exploration, restarts, exact = self._exploration, self._restarts, self._descents.exact_suits
        beaten, due = exploration.has_beaten_champion(), exploration.round_is_over(exact)
        if restarts.ending == Ending.NEARLY and (due or restarts.has_evidence) and not beaten:
            self._descents.begin_another(restarts.best_row, self._wide / 10)
            return self._descend()
        if (restarts.has_evidence and not (beaten or exploration.must_go_on)) or "restarts" not in self._parts:
            return restarts.verdict()
        if not due and (exact or not beaten):  # the rest of a round may find a still better basin to descend in
            if self._context.pending and not exact:
                return []
            if (move := exploration.move(distant=not exact or exploration.distant_is_due)) is not None:
                return self._run(move)
            if not beaten:
                return restarts.verdict()
        if not exploration.keeps_choices:
            restarts.count_start()
        if (row := exploration.take_start(best=beaten or not exact)) is None:
            exploration.begin_round()
        else:
            radius = min(self._wide, exploration.spacing(row) / 2) if exact else self._wide
            self._descents.begin_another(row, radius, ranking=True)
        return self.propose(1)

    def observe(self, runs: Sequence[Run]) -> None:
        self._archive.catch_up()
        if self._fidelity.is_cheap and len(runs) == 1 and runs[0].tag == Tag.CHECK:
            if not self._fidelity.take_check(len(self._archive.ok) - 1):
                self._climb()
        elif self._descents.running:
            self._descents.current.observe(len(runs))
        elif self._restarts.champion is None:
            self._begin()

    def recommend(self) -> Recommendation:
        best, descent = self._restarts.champion or Recommendation(self._start), self._descents.current
        if self._descents.running:
            best = found if self._restarts.is_beaten_by(found := descent.answer(), descent.noise) else best
        elif self._context.deterministic and self._exploration.has_beaten_champion():
            best = self._archive.best_run(self._fidelity.level)
        return self._fidelity.vouch_for(best)

    def snapshot(self) -> State:
        return {"parts": [part.snapshot() for part in self._stateful]}

    def restore(self, state: State) -> None:
        self._archive.catch_up()
        for part, saved in zip(self._stateful, state["parts"], strict=True):
            part.restore(saved)

    def _begin(self) -> None:
        if self._fidelity.has_succeeded:
            self._descents.begin_first(self._fidelity.level, self._fidelity.radius)

    def _climb(self) -> None:
        """Leave a cheap fidelity for the next dearer one."""
        descents, helped = self._descents, self._fidelity.has_helped and self._descents.running
        if not helped:
            descents.noisy.forget()
        self._fidelity.climb(max(descents.current.radius, tuning.PROBE * self._wide) if helped else self._wide)
        descents.stop()
        self._begin()

    def _run(self, move: Move | None) -> Plan:
        if move is None:
            return []
        setting, true = self._descents.noisy.setting, move.tag in (Tag.CHECK, Tag.REPEAT)
        stream = None if move.tag is Tag.REPEAT or "common-numbers" not in self._parts else setting.stream
        return [Proposal(move.u, setting.samples, None if true else self._fidelity.charge(), stream, move.tag.value)]
