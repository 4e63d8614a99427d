"""A method at work inside a study: its queue of proposals, and its exact resumption."""

import hashlib
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from simwise.core.codec import pack, unpack
from simwise.core.result import Basin, Stop, StopReason
from simwise.core.run import Proposal, Purpose, Run, Status
from simwise.methods.protocol import Context, Recommendation, Settings
from simwise.types import Array, State

_ANOTHER_DESIGN = 1e-6


class Search:
    def __init__(self, settings: Settings, new_context: Callable[[], Context]) -> None:
        self._settings, self._new_context, self.name = settings, new_context, settings.name
        self._start()
        self._domain, prior = self.context.problem.domain, self.context.prior
        self._anchor = self._domain.anchor  # an empty domain is refused before the first run
        digest = "" if prior is None else hashlib.sha256(pack(prior.data)).hexdigest()
        self._identity = f"{settings!r} {settings.state_version} {digest}"
        # These may change on a resume, and an end that the method found under the old ones no longer holds.
        aims = [(response.worst, response.tolerance) for response in self.context.problem.responses]
        if any(aim != (math.inf, 0) for aim in aims):
            self._identity += f" {aims}"

    def _start(self) -> None:
        self.context = self._new_context()
        self.method = self._settings.start(self.context)
        self.stop: Stop | None = None
        self.round = self.issued = 0
        self.inherited: tuple[str, Recommendation] | None = None
        """The name and the answer of the study's earlier method. They stand until this one has something new."""
        self.cut_short = False
        """An interrupt broke into the method or kept runs from it, so it must restart before it goes on."""
        self._queue: deque[Proposal] = deque()
        self._recommendation: Recommendation | None = None
        self._place: bytes | None = None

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
        with self._thinking():
            answer = self.method.propose(slots)
        self._recommendation = None
        if isinstance(answer, Stop):
            # Runs still under way may change the method's mind, so its stop stands only when none is.
            self.stop = None if self.context.pending else answer
            self.inherited = None
        elif answer:
            self.round += 1
            self._queue.extend(self.admissible(proposal) for proposal in answer)
        elif not self.context.pending:
            raise RuntimeError(f"Method {self.name!r} proposed nothing although no run is pending.")

    def hand_out(self, run: Run) -> None:
        self._queue.popleft()
        self.issued += 1
        self.context.pending[run.id] = run

    def put_back(self, run: Run) -> None:
        """A run that failed through no fault of its design is proposed again, and the method never hears of it."""
        del self.context.pending[run.id]
        self._queue.appendleft(run.as_proposal())
        self.issued -= 1

    def observe(self, runs: Sequence[Run]) -> None:
        for run in runs:
            self.context.pending.pop(run.id, None)
        self.context.runs.extend(runs)
        if not self.cut_short:
            self.stop = self._recommendation = self.inherited = None
            with self._thinking():
                self.method.observe(runs)

    def recommend(self) -> Recommendation:
        if self._recommendation is None:
            if self.inherited is not None:
                found = self.inherited[1]
            elif self.cut_short or not self.context.runs:
                found = self._best_run()
            else:
                with self._thinking():
                    found = self.method.recommend()
            u = self.allowed(found.u)
            moved = np.abs(u - self.context.problem.space.snap(found.u)).max() > _ANOTHER_DESIGN
            self._recommendation = replace(found, u=u, objective=math.nan if moved else found.objective)
        return self._recommendation

    def allowed(self, u: Array) -> Array:
        return self._domain.nearest(np.asarray(u, dtype=float))

    def admissible(self, proposal: Proposal) -> Proposal:
        problem = self.context.problem
        if not np.isfinite(proposal.u).all():
            raise RuntimeError(f"Method {self.name!r} proposed a design that is not finite.")
        samples = int(np.clip(proposal.samples or problem.max_samples, problem.min_samples, problem.max_samples))
        return replace(proposal, u=self.allowed(proposal.u), samples=samples)

    def mark_place(self) -> None:
        """Keep today's state, in case the failures that begin now turn out to be an outage."""
        self._place = None if self.cut_short else pack(self.snapshot())

    def place_before(self, runs: Sequence[Run]) -> State | None:
        """The marked state, if the method knew of none of these runs then."""
        place = None if self._place is None else unpack(self._place)
        return None if place is None or set(runs) & set(self.context.runs[: place["observed"]]) else place

    def dismiss(self) -> None:
        """Keep today's answer and ask no more of the method, which may be slow: the process is about to end."""
        self.recommend()
        self.cut_short = True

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
            "pending": list(self.context.pending),
            "queue": [[p.samples, p.fidelity, p.stream, p.tag] for p in self._queue],
            "queued_points": np.array([proposal.u for proposal in self._queue]),
            "round": self.round,
            "stop": self.stop
            and {**vars(self.stop), "alternatives": [vars(basin) for basin in self.stop.alternatives]},
        }

    def restart(self, runs: Sequence[Run], snapshot: State | None, deterministic: bool | None) -> None:
        self._start()
        self.resume(runs, snapshot, deterministic)

    def resume(self, runs: Sequence[Run], snapshot: State | None, deterministic: bool | None) -> None:
        """Restore the snapshot and replay the runs that arrived after it; without a usable one, start from them all."""
        visible = [run for run in runs if run.teaches]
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
        self.stop = snapshot["stop"] and _stop(snapshot["stop"])
        queue = [Proposal(u, *rest) for u, rest in zip(snapshot["queued_points"], snapshot["queue"], strict=True)]
        awaited = set(snapshot.get("pending", ()))
        lost = [run.as_proposal() for run in runs if run.id in awaited and run.set_aside] if awaited else []
        self._queue.extend([*lost, *queue[max(self.issued + len(lost) - snapshot["issued"], 0) :]])
        for run in finished[seen:]:
            self.observe([run])

    @contextmanager
    def _thinking(self) -> Iterator[None]:
        try:
            yield
        except KeyboardInterrupt:
            self.cut_short = True
            raise

    def _best_run(self) -> Recommendation:
        """An answer that needs no method."""
        responses = self.context.problem.responses
        runs = [run for run in self.context.runs if run.ok and run.fidelity is None]
        if not runs:
            return Recommendation(self._anchor)
        best = min(runs, key=lambda run: (responses.excess(responses.of_run(run)).max(initial=0), run.objective))
        return Recommendation(best.u, best.objective, bool(responses.are_met(responses.of_run(best))))


def _stop(stored: State) -> Stop:
    basins = tuple(Basin(**basin) for basin in stored.get("alternatives", ()))
    return Stop(StopReason(stored["reason"]), stored["advice"], basins)
