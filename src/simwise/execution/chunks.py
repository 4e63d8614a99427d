"""One run as several simulator calls, each on a share of its samples."""

import copy
import time
from collections import deque
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from simwise.core.outputs import join
from simwise.core.run import Cause, Request
from simwise.errors import OutputError
from simwise.execution.runner import Arrival, Outcome, Runner

_SEEDS = 2**31 - 1  # as for whole runs, positive 32-bit integers
_WORST_FIRST = (Cause.SETUP, Cause.DESIGN, Cause.SURROUNDINGS)


@dataclass(eq=False)
class _Whole:
    request_id: int
    sizes: list[int]
    on_arrival: Arrival | None
    began: float = field(default_factory=time.monotonic)
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    arrived: dict[int, Outcome] = field(default_factory=dict)
    """Like `outcomes`, but without waiting to be collected."""

    def note_arrival(self, index: int, outcome: Outcome) -> None:
        self.arrived[index] = outcome
        if self.on_arrival is not None and len(self.arrived) == len(self.sizes):
            self.on_arrival(_join(self, self.arrived))


class Chunked:
    """The outputs depend on the number of chunks, but not on the workers or on the order in which they finish."""

    def __init__(self, runner: Runner, chunks: int) -> None:
        self._runner, self._chunks, self.in_process = runner, chunks, runner.in_process
        self._queue: deque[Request] = deque()
        self._owners: dict[int, tuple[_Whole, int]] = {}
        self._issued = 0

    @property
    def free_slots(self) -> int:
        self._feed()
        return -(-self._runner.free_slots // self._chunks)

    def submit(self, request: Request, on_arrival: Arrival | None = None) -> None:
        shares = np.array_split(request.inputs, min(self._chunks, len(request.inputs)))
        # Consecutive from a random origin, so that no two chunks of a run can share a seed.
        origin = int(np.random.SeedSequence([request.seed, 3]).generate_state(1)[0])
        whole = _Whole(request.id, [len(share) for share in shares], on_arrival)
        for index, share in enumerate(shares):
            seed = 1 + (origin + index) % _SEEDS
            self._queue.append(Request(self._issued, copy.copy(request.x), share, seed, request.fidelity))
            self._owners[self._issued] = whole, index
            self._issued += 1
        self._feed()

    def collect(self, wait: float) -> Outcome | None:
        self._feed()
        while (outcome := self._runner.collect(wait)) is not None:
            whole, index = self._owners.pop(outcome.request_id)
            whole.outcomes[index] = outcome
            if outcome.failure is not None:
                self._skip_the_rest(whole)
            if len(whole.outcomes) == len(whole.sizes):
                return _join(whole, whole.outcomes)
            wait = 0
        return None

    def close(self) -> None:
        self._queue.clear()
        self._runner.close()

    def _feed(self) -> None:
        while self._queue and self._runner.free_slots:
            request = self._queue.popleft()
            whole, index = self._owners[request.id]
            self._runner.submit(request, partial(whole.note_arrival, index))

    def _skip_the_rest(self, whole: _Whole) -> None:
        for request in [request for request in self._queue if self._owners[request.id][0] is whole]:
            self._queue.remove(request)
            whole.outcomes[self._owners.pop(request.id)[1]] = Outcome(request.id)


def _join(whole: _Whole, outcomes: dict[int, Outcome]) -> Outcome:
    seconds, count = time.monotonic() - whole.began, len(whole.sizes)
    failed = [(index, outcome) for index, outcome in sorted(outcomes.items()) if outcome.failure is not None]
    if failed:
        # Trying again is of use only if nothing but the surroundings failed.
        index, worst = min(failed, key=lambda entry: _WORST_FIRST.index(entry[1].cause))
        return Outcome(whole.request_id, None, f"Chunk {index + 1} of {count}: {worst.failure}", seconds, worst.cause)
    try:
        outputs = join([outcomes[index].outputs for index in range(count)], whole.sizes)
    except OutputError as error:
        return Outcome(whole.request_id, None, f"With chunks of {whole.sizes} samples: {error}", seconds, Cause.SETUP)
    return Outcome(whole.request_id, outputs, seconds=seconds)
