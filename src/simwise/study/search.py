"""A method at work inside a study: its queue of proposals, and its exact resumption."""

import hashlib
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simwise.core.codec import pack
from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal, Purpose, Run, Status
from simwise.methods.known_constraints import AllowedRegion
from simwise.methods.protocol import Context, Recommendation, Settings
from simwise.types import State


class Search:
    def __init__(self, settings: Settings, context: Context) -> None:
        self.context, self.name = context, settings.name
        self.method = settings.start(context)
        self.stop: Stop | None = None
        self.round = self.issued = 0
        self._region = AllowedRegion(context.problem)
        self._queue: deque[Proposal] = deque()
        self._recommendation: Recommendation | None = None
        self.inherited: tuple[str, Recommendation] | None = None
        """The name and the answer of the study's earlier method. They stand until this one has something new."""
        prior = "" if context.prior is None else hashlib.sha256(pack(context.prior.data)).hexdigest()
        self._identity = f"{settings!r} {settings.state_version} {prior}"

    @property
    def author(self) -> str:
        """The method whose answer `recommend` gives."""
        return self.name if self.inherited is None else self.inherited[0]

    @property
    def needs_proposals(self) -> bool:
        return not self._queue and self.stop is None

    @property
    def upcoming(self) -> Proposal | None:
        return self._queue[0] if self._queue else None

    def refill(self, slots: int) -> None:
        answer = self.method.propose(slots)
        self._recommendation = None
        if isinstance(answer, Stop):
            # Runs still under way may change the method's mind, so its stop stands only when none is.
            self.stop = None if self.context.pending else answer
            self.inherited = None
        elif answer:
            self.round += 1
            self._queue.extend(self._allowed(proposal) for proposal in answer)
        elif not self.context.pending:
            raise RuntimeError(f"Method {self.name!r} proposed nothing although no run is pending.")

    def hand_out(self, run: Run) -> None:
        self._queue.popleft()
        self.issued += 1
        self.context.pending[run.id] = run

    def observe(self, runs: Sequence[Run]) -> None:
        for run in runs:
            self.context.pending.pop(run.id, None)
        self.context.runs.extend(runs)
        self.stop = self._recommendation = self.inherited = None
        self.method.observe(runs)

    def recommend(self) -> Recommendation:
        if self._recommendation is None:
            if self.inherited is not None:
                found = self.inherited[1]
            else:
                found = self.method.recommend() if self.context.runs else Recommendation(self._region.anchor)
            self._recommendation = replace(found, u=self._region.nearest(found.u))
        return self._recommendation

    def take_over(self) -> None:
        self.inherited = self._recommendation = None

    def wrote(self, snapshot: State) -> bool:
        return bool(snapshot["identity"] == self._identity)

    def snapshot(self) -> State:
        return {
            "identity": self._identity,
            "method": self.method.snapshot(),
            "rng": self.context.rng.bit_generator.state,
            "deterministic": self.context.deterministic,
            "confirming_samples": self.context.confirming_samples,
            "observed": len(self.context.runs),
            "issued": self.issued,
            "queue": [[p.samples, p.fidelity, p.stream, p.tag] for p in self._queue],
            "queued_points": np.array([proposal.u for proposal in self._queue]),
            "round": self.round,
            "stop": self.stop and vars(self.stop),
        }

    def resume(self, runs: Sequence[Run], snapshot: State | None, deterministic: bool | None) -> None:
        """Restore the snapshot and replay the runs that arrived after it; without a usable one, start from them all."""
        visible = [run for run in runs if run.purpose is not Purpose.CONFIRM]
        finished = [run for run in visible if run.status is not Status.PENDING]
        self.issued = sum(run.purpose is Purpose.SEARCH for run in visible)
        self.round = max((run.round for run in visible), default=0)
        usable = snapshot is not None and self.wrote(snapshot)
        seen = snapshot["observed"] if snapshot and usable else len(finished)
        self.context.pending.update({run.id: run for run in visible[seen:] if run.purpose is Purpose.SEARCH})
        if snapshot is None or not usable:
            self.context.deterministic = deterministic
            if finished:
                self.observe(finished)
            return
        self.context.runs.extend(finished[:seen])
        self.context.rng.bit_generator.state = snapshot["rng"]
        self.context.deterministic = snapshot["deterministic"]
        self.context.confirming_samples = snapshot.get("confirming_samples", 1)
        self.method.restore(snapshot["method"])
        self.round = snapshot["round"]
        self.stop = snapshot["stop"] and Stop(StopReason(snapshot["stop"]["reason"]), snapshot["stop"]["advice"])
        queue = [Proposal(u, *rest) for u, rest in zip(snapshot["queued_points"], snapshot["queue"], strict=True)]
        self._queue.extend(queue[self.issued - snapshot["issued"] :])
        for run in finished[seen:]:
            self.observe([run])

    def _allowed(self, proposal: Proposal) -> Proposal:
        problem = self.context.problem
        if not np.isfinite(proposal.u).all():
            raise RuntimeError(f"Method {self.name!r} proposed a design that is not finite.")
        samples = int(np.clip(proposal.samples or problem.max_samples, problem.min_samples, problem.max_samples))
        return replace(proposal, u=self._region.nearest(np.asarray(proposal.u, dtype=float)), samples=samples)
