"""Show a method only some of a study's runs, or show them changed."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace

from simwise.core.result import Stop
from simwise.core.run import Proposal, Run
from simwise.methods.protocol import Context, Method, Recommendation
from simwise.types import State

_OWN = {"problem", "rng", "prior", "runs", "pending", "free_check"}
_KEPT_CURRENT = [field.name for field in fields(Context) if field.name not in _OWN]


class View:
    """`shown(run)` is what the method sees of a run, or None. `seen` is its context, but for the runs."""

    def __init__(
        self, start: Callable[[Context], Method], context: Context, shown: Callable[[Run], Run | None], seen: Context
    ) -> None:
        self._outer, self._shown = context, shown
        self.context = replace(seen, runs=[], pending={})
        self._method = start(self.context)

    def propose(self, slots: int) -> Sequence[Proposal] | Stop:
        self._admit(())
        return self._method.propose(slots)

    def observe(self, runs: Sequence[Run]) -> None:
        if visible := self._admit(runs):
            self._method.observe(visible)

    def recommend(self) -> Recommendation:
        self._admit(())
        return self._method.recommend() if self.context.runs else Recommendation(self.context.problem.space.start)

    def snapshot(self) -> State:
        return self._method.snapshot()

    def restore(self, state: State) -> None:
        self._admit(self._outer.runs)
        self._method.restore(state)

    def _admit(self, runs: Sequence[Run]) -> list[Run]:
        """Bring the method's context up to date with these new runs, and with all else that the study changes."""
        inner, outer = self.context, self._outer
        visible = [shown for run in runs if (shown := self._shown(run)) is not None]
        inner.runs.extend(visible)
        inner.pending.clear()
        inner.pending.update({key: shown for key, run in outer.pending.items() if (shown := self._shown(run))})
        for name in _KEPT_CURRENT:
            setattr(inner, name, getattr(outer, name))
        return visible
