"""One run as several simulator calls, each on a share of its samples."""

import copy
import time
from collections import deque
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from simwise.core.run import Request
from simwise.execution.runner import Arrival, Outcome, Runner

_SEEDS = 2**31 - 1  # as for whole runs, positive 32-bit integers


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

    def failed(why: str) -> Outcome:
        return Outcome(whole.request_id, failure=why, seconds=seconds)

    for index, outcome in outcomes.items():
        if outcome.failure is not None:
            return failed(f"Chunk {index + 1} of {count}: {outcome.failure}")
    try:
        parts = [np.ma.atleast_1d(outcomes[index].outputs) for index in range(count)]
        if [len(part) for part in parts] == whole.sizes and all(part.dtype != object for part in parts):
            return Outcome(whole.request_id, np.ma.concatenate(parts), seconds=seconds)
        returned = f"shapes {[part.shape for part in parts]}"
    except (TypeError, ValueError) as error:
        returned = f"outputs that do not fit together ({error})"
    return failed(
        f"The simulator returned {returned} for chunks of {whole.sizes} samples. "
        "Return one row of numbers for each row of `inputs`."
    )
