"""Let any method search the latent box of a decoder instead of the whole space."""

import copy
import hashlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from simwise.core.codec import pack
from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.core.space import Space
from simwise.methods.protocol import Context, Method, Recommendation
from simwise.methods.view import View
from simwise.types import Array, State


class Embedding(Protocol):
    """A map from the latent unit box to normalised designs."""

    @property
    def start(self) -> Array: ...

    def __call__(self, z: Array) -> Array: ...

    def to_state(self) -> State: ...


class Embedded:
    """The inner method sees the same problem with the code z as its parameters (eq. 2 of the Meta-GLIS paper).

    A run's tag carries its code, so the study file alone tells where in the latent box it was. Runs from elsewhere
    have no code: the inner method never sees them, but the best of them can be the recommendation.
    """

    def __init__(self, start: Callable[[Context], Method], decoder: Embedding, context: Context) -> None:
        self._decoder, self._outer = decoder, context
        self._marker = f"z{hashlib.sha256(pack(decoder.to_state())).hexdigest()[:4]}="
        self._best_foreign: Run | None = None
        problem = copy.copy(context.problem)
        problem.space = Space.from_arrays(decoder.start, [(0, 1)] * len(decoder.start))
        problem.known_constraints = ()  # the study moves each decoded design to where they hold
        check = context.free_check
        latent = Context(problem, context.rng, free_check=check and (lambda z: check(self._decode(z))))
        self._view = View(start, context, self._encoded, latent)

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        answer = self._view.propose(slots)
        return answer if isinstance(answer, Stop) else [self._decoded(proposal) for proposal in answer]

    def observe(self, runs: Sequence[Run]) -> None:
        self._note_foreign(runs)
        self._view.observe(runs)

    def recommend(self) -> Recommendation:
        found, other = self._view.recommend(), self._best_foreign
        if other is not None and not (found.feasible and found.objective <= other.objective):
            unranked = found.feasible and np.isnan(found.objective)
            if not unranked or all(other.objective < run.objective for run in self._view.context.runs if run.ok):
                return Recommendation(other.u, other.objective)
        return replace(found, u=self._decode(found.u))

    def snapshot(self) -> State:
        return self._view.snapshot()

    def restore(self, state: State) -> None:
        self._note_foreign(self._outer.runs)
        self._view.restore(state)

    def _decode(self, z: Array) -> Array:
        return self._decoder(_rounded(z))

    def _decoded(self, proposal: Proposal) -> Proposal:
        code = ",".join(f"{value:.9f}" for value in _rounded(proposal.u))
        return replace(proposal, u=self._decode(proposal.u), tag=f"{self._marker}{code} {proposal.tag}")

    def _encoded(self, run: Run) -> Run | None:
        if not run.tag.startswith(self._marker):
            return None
        code, _, tag = run.tag.removeprefix(self._marker).partition(" ")
        z = np.array(code.split(","), dtype=float)
        return replace(run, values=z, u=z, tag=tag, space=self._view.context.problem.space)

    def _note_foreign(self, runs: Sequence[Run]) -> None:
        problem = self._outer.problem
        for run in runs:
            best = self._best_foreign
            if not run.tag.startswith(self._marker) and (best is None or run.objective < best.objective):
                sound = run.ok and run.fidelity is None and problem.responses.are_met(problem.responses.of_run(run))
                if sound and problem.space.contains(run.u) and problem.domain.allows(run.u):
                    self._best_foreign = run


def _rounded(z: Array) -> Array:
    """To what a tag holds, so that a code that comes back from a run decodes to the same design."""
    return np.round(np.clip(z, 0, 1), 9)
