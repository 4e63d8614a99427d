"""The default method with a prior: search the surface on which the family's optima lie, and then leave it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simwise.core.prior import Prior
from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.core.types import Array, State
from simwise.methods.auto.knowledge import Knowledge
from simwise.methods.auto.search import AutoSearch, Hints
from simwise.methods.embedded import Embedded
from simwise.methods.protocol import Context, Method, Recommendation

_ON_SURFACE, _NEAR_SURFACE, _COLD = "on the surface", "near the surface", "cold"
_OWN_START = "own-start"
_SLIGHT_GAIN = 0.03  # of all that the surface has gained
_SMALLEST_RADIUS = 0.01
_LONGEST_STAY = 10  # on the surface, in patiences; runs at another fidelity than the first show no gain


def start_from_prior(context: Context, parts: frozenset[str]) -> Method:
    assert context.prior is not None
    return _Guided(context, parts, context.prior)


class _Guided:
    """The first run is at the family's typical optimum, and the second at the problem's own start.

    The last stage always searches the whole space, from every run so far. So a prior can waste some runs, but it
    never limits the answer. It is dropped altogether if the own start, or an earlier run, beats what it leads to.
    """

    def __init__(self, context: Context, parts: frozenset[str], prior: Prior) -> None:
        self._context, self._parts = context, parts
        self._knowledge = Knowledge.from_prior(prior, context.problem.space)
        self._size = self._knowledge.surface.size if context.problem.space.continuous.any() else 0
        self._earlier: int | None = None
        """How many runs had been made, or were under way, before this method proposed any."""
        self._stage = _ON_SURFACE if self._size else _NEAR_SURFACE
        self._method = self._start_stage(self._context)

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        if self._earlier is None:
            return self._opening()
        if self._stage == _ON_SURFACE:
            if not self._surface_is_spent() and not isinstance(answer := self._method.propose(slots), Stop):
                return answer
            self._enter(_COLD if self._misleads() else _NEAR_SURFACE)
        elif self._stage == _NEAR_SURFACE and self._misleads():
            self._enter(_COLD)
        return self._method.propose(slots)

    def observe(self, runs: Sequence[Run]) -> None:
        self._method.observe(runs)

    def recommend(self) -> Recommendation:
        return self._method.recommend()

    def snapshot(self) -> State:
        return {"stage": self._stage, "earlier": self._earlier, "method": self._method.snapshot()}

    def restore(self, state: State) -> None:
        self._stage, self._earlier = state["stage"], state["earlier"]
        self._method = self._start_stage(self._context)
        self._method.restore(state["method"])

    def _opening(self) -> list[Proposal]:
        context, surface = self._context, self._knowledge.surface
        self._earlier = 1 + max((run.id for run in (*context.runs, *context.pending.values())), default=-1)
        # Asking a search that has seen nothing gives the sample count, fidelity and seed that it would begin with.
        proposals = self._start_stage(replace(context, runs=[], pending={})).propose(1)
        assert not isinstance(proposals, Stop)
        first, start = proposals[0], context.problem.space.start
        if any(run.ok for run in context.runs) or np.allclose(
            context.problem.space.snap(surface(surface.start)), start
        ):
            return [first]
        return [first, replace(first, u=start, tag=_OWN_START)]

    def _enter(self, stage: str) -> None:
        self._stage = stage
        self._method = self._start_stage(self._context)
        if self._context.runs:
            self._method.observe(self._context.runs)

    def _start_stage(self, context: Context) -> Method:
        if self._stage == _ON_SURFACE:
            return Embedded(self._search, self._knowledge.surface, context)
        return self._search(context)

    def _search(self, context: Context) -> Method:
        known, surface = self._knowledge, self._knowledge.surface
        if self._stage == _COLD:
            return AutoSearch(context, self._parts)
        if self._stage == _ON_SURFACE:
            along = surface.tangents @ known.stretch
            lengths, axes = np.linalg.svd(along.T, full_matrices=False)[1:]
            stretch = axes.T * np.maximum(lengths / (lengths[0] or 1.0), 0.1) @ axes
            return AutoSearch(context, self._parts, Hints(stretch=stretch, samples=known.samples))
        start, radius = context.problem.space.snap(surface(surface.start)), max(known.radius, _SMALLEST_RADIUS)
        return AutoSearch(context, self._parts, Hints(start, radius, known.stretch, known.samples))

    def _scores(self) -> tuple[Array, Array]:
        """The objectives of the prior's runs and of their rivals, infinite where a run failed or is infeasible."""
        runs = self._context.runs
        level = next((run.fidelity for run in runs if run.id == self._earlier), None)
        guided, rivals = [], []
        for run in (run for run in runs if run.fidelity == level):
            score = run.objective if run.ok and np.all(run.constraints <= 0) else np.inf
            if run.id >= (self._earlier or 0) and run.tag != _OWN_START:
                guided.append(score)
            elif score < np.inf and run.space.contains(run.u):
                rivals.append(score)
        return np.array(guided), np.array(rivals)

    def _misleads(self) -> bool:
        guided, rivals = self._scores()
        return len(guided) > 0 and rivals.min(initial=np.inf) < guided.min()

    def _surface_is_spent(self) -> bool:
        best, patience = np.minimum.accumulate(self._scores()[0]), self._size + 3
        if len(self._context.runs) - (self._earlier or 0) > _LONGEST_STAY * patience:
            return True
        if len(best) <= self._size + patience:
            return False
        if np.isinf(before := best[-1 - patience]):
            return bool(np.isinf(best[-1]))
        return bool(before - best[-1] <= _SLIGHT_GAIN * (best[np.isfinite(best)][0] - best[-1]))
