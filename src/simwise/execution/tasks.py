"""What an executor is given to call, wherever its workers are."""

import threading
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

from simwise.core.run import Request
from simwise.execution.crew import Crew
from simwise.execution.runner import Outcome, Simulators, execute
from simwise.execution.shipping import receive, ship

Task = Callable[[Request], Outcome]

_IDLE_SECONDS = 300.0
_crews: dict[str, Crew] = {}
_timers: dict[str, threading.Timer] = {}
_lock = threading.RLock()


class Direct:
    """Calls the simulator in the executor's own thread or process. It is pickled only if the executor does so."""

    def __init__(self, simulators: Simulators) -> None:
        self._simulators = simulators

    def __call__(self, request: Request) -> Outcome:
        return execute(self._simulators[request.fidelity], request)

    @cached_property
    def shipment(self) -> bytes:
        return ship(self._simulators)

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (_run_shipped, self.shipment)


_receive_once = lru_cache(maxsize=4)(receive)


def _run_shipped(shipment: bytes, request: Request) -> Outcome:
    return execute(_receive_once(shipment)[request.fidelity], request)


@dataclass(frozen=True)
class Isolated:
    """Calls the simulator in a warm child of the executor's worker.

    No executor can end a call that has begun, but a child can be ended. Its timeout then leaves out the time in the
    queue, and a simulator that crashes or holds the interpreter lock does not take the executor's worker with it.
    """

    shipment: bytes = field(repr=False)
    timeout: float | None
    grace: float = 0.0
    key: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self, request: Request) -> Outcome:
        with _lock:
            crew = _crews.setdefault(self.key, Crew(self.shipment, self.timeout, grace=self.grace))
            _cancel_timer(self.key)
        try:
            return crew.run(request)
        finally:
            # A study that was killed, or whose executor cannot reach every worker, never calls `dismiss` here.
            with _lock:
                if self.key in _crews and not crew.busy:
                    _cancel_timer(self.key)
                    timer = _timers[self.key] = threading.Timer(_IDLE_SECONDS, _dismiss_if_idle, [self.key])
                    timer.daemon = True
                    timer.start()


def dismiss(key: str) -> None:
    """End the children that this process keeps for an `Isolated` task, and their runs."""
    with _lock:
        _cancel_timer(key)
        crew = _crews.pop(key, None)
    if crew is not None:
        crew.close()


def _dismiss_if_idle(key: str) -> None:
    with _lock:
        if _timers.get(key) is threading.current_thread() and not _crews[key].busy:
            dismiss(key)


def _cancel_timer(key: str) -> None:
    if (timer := _timers.pop(key, None)) is not None:
        timer.cancel()
