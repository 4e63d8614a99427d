"""The default method with a prior: search the surface on which the family's optima lie, and then leave it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from simwise.core.prior import Prior
from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.methods.auto import tuning
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.knowledge import Knowledge
from simwise.methods.auto.moves import Tag
from simwise.methods.auto.prior_check import OWN_START, PriorCheck, score
from simwise.methods.auto.search import AutoSearch
from simwise.methods.embedded import Embedded
from simwise.methods.protocol import Context, Method, Recommendation
from simwise.methods.view import View
from simwise.types import State

_ON_SURFACE, _NEAR_SURFACE, _COLD = "on the surface", "near the surface", "cold"
_DESCENT_IS_OVER = Tag.REDRAW, Tag.RESTART


def start_from_prior(context: Context, parts: frozenset[str]) -> Method:
    assert context.prior is not None
    return _Guided(context, parts, context.prior)


class _Guided:
    """The first run is at the family's typical optimum, and the second at the problem's own start.

    The last stage always searches the whole space, so a prior can waste some runs but never limits the answer.
    One that misleads is dropped together with its runs: a design that is only somewhat better than the own start
    may lie on a far slower way to the optimum.
    """

    def __init__(self, context: Context, parts: frozenset[str], prior: Prior) -> None:
        self._context, self._parts, self._score = context, parts, partial(score, context.problem.responses)
        self._knowledge = Knowledge.from_prior(prior, context.problem.space)
        self._stage = (
            _ON_SURFACE if self._knowledge.surface.size and context.problem.space.continuous.any() else _NEAR_SURFACE
        )
        self._first: int | None = None
        """The id of the first run that this method proposed."""
        self._tested = False
        self._dropped: list[int] = []
        self._method = self._start_stage(context)

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        if self._first is None:
            return self._opening()
        if self._stage == _COLD:
            return self._method.propose(slots)
        check = PriorCheck(self._context.runs, self._first, self._knowledge, self._score)
        if self._stage == _ON_SURFACE:
            answer = None if check.surface_is_spent() else self._method.propose(slots)
            # Polishing or restarting on the surface would be wasted, since the optimum lies off it.
            if isinstance(answer, Sequence) and not any(proposal.tag.endswith(_DESCENT_IS_OVER) for proposal in answer):
                return answer
            self._enter(_COLD if check.prior_misleads() else _NEAR_SURFACE)
        elif check.prior_misleads():
            self._enter(_COLD)
        waiting = any(run.tag == OWN_START for run in self._context.pending.values())
        if self._stage == _NEAR_SURFACE and not self._tested and not waiting:
            tests = check.tests()
            self._tested = tests is not None
            if tests:
                return tests
        return self._method.propose(slots)

    def observe(self, runs: Sequence[Run]) -> None:
        self._method.observe(runs)

    def recommend(self) -> Recommendation:
        found = self._method.recommend()
        dropped = (run for run in self._context.runs if run.id in self._dropped and run.fidelity is None)
        best = min(dropped, key=self._score, default=None) if self._dropped else None
        if best is not None and self._score(best) < (found.objective if found.feasible else np.inf):
            return Recommendation(best.u, best.objective)
        return found

    def snapshot(self) -> State:
        own = {"stage": self._stage, "first": self._first, "tested": self._tested, "dropped": self._dropped}
        return {**own, "method": self._method.snapshot()}

    def restore(self, state: State) -> None:
        self._stage, self._first, self._tested, self._dropped = (
            state[key] for key in ("stage", "first", "tested", "dropped")
        )
        self._method = self._start_stage(self._context)
        self._method.restore(state["method"])

    def _opening(self) -> list[Proposal]:
        context, surface, space = self._context, self._knowledge.surface, self._context.problem.space
        self._first = 1 + max((run.id for run in (*context.runs, *context.pending.values())), default=-1)
        # Asking a search that has seen nothing gives the sample count, fidelity and seed that it would begin with.
        proposals = self._start_stage(replace(context, runs=[], pending={})).propose(1)
        assert not isinstance(proposals, Stop)
        if any(run.ok for run in context.runs) or np.allclose(space.snap(surface(surface.start)), space.start):
            return [proposals[0]]
        return [proposals[0], replace(proposals[0], u=space.start, tag=OWN_START)]

    def _enter(self, stage: str) -> None:
        runs, first = self._context.runs, self._first or 0
        # Failures stay, to be avoided; and on a grid, a search that forgot runs would repeat them.
        if stage == _COLD and self._context.problem.space.continuous.any():
            self._dropped = [run.id for run in runs if run.id >= first and run.ok and run.tag != OWN_START]
        self._stage = stage
        self._method = self._start_stage(self._context)
        if runs:
            self._method.observe(runs)

    def _start_stage(self, context: Context) -> Method:
        if self._stage == _ON_SURFACE:
            return Embedded(self._search, self._knowledge.surface, context)
        if self._stage == _COLD:
            return View(self._search, context, lambda run: None if run.id in self._dropped else run, context)
        return self._search(context)

    def _search(self, context: Context) -> Method:
        known, surface = self._knowledge, self._knowledge.surface
        if self._stage == _COLD:
            return AutoSearch(context, self._parts)
        if self._stage == _ON_SURFACE:
            lengths, axes = np.linalg.svd((surface.tangents @ known.stretch).T, full_matrices=False)[1:]
            stretch = axes.T * np.maximum(lengths / (lengths[0] or 1.0), 0.1) @ axes
            return AutoSearch(context, self._parts, Hints(stretch=stretch, samples=known.samples))
        start, radius = (
            context.problem.space.snap(surface(surface.start)),
            max(known.radius, tuning.PRIOR_SMALLEST_RADIUS),
        )
        return AutoSearch(context, self._parts, Hints(start, radius, known.stretch, known.samples))
