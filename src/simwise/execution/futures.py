"""Runs on anything that returns futures: simwise's own workers, a user's executor, or Dask."""

import queue
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future

from simwise.core.run import Cause, Request
from simwise.errors import SimulationError, SimwiseError
from simwise.execution.runner import Arrival, Outcome
from simwise.execution.tasks import Task

_ALL_WORKERS_LOST = (
    "One Dask worker after another was lost during this run. "
    "If that goes on, a run needs more than a job's wall time or memory: raise them."
)


class OnExecutor:
    in_process = False

    def __init__(self, executor: Executor, task: Task, slots: Callable[[], int], release: Callable[[], None]) -> None:
        """`slots` may change as a cluster's jobs come and go. `release` ends the runs that cannot be cancelled."""
        self._executor, self._task, self._slots = executor, task, slots
        self._release: Callable[[], None] | None = release
        self._out: dict[Future[Outcome], int] = {}
        self._ended: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()

    @property
    def free_slots(self) -> int:
        return max(0, self._slots() - len(self._out))

    def submit(self, request: Request, on_arrival: Arrival | None = None) -> None:
        def note_end(future: Future[Outcome]) -> None:
            try:
                if on_arrival is not None and not future.cancelled() and future.exception() is None:
                    on_arrival(future.result())
            finally:
                self._ended.put(future)

        try:
            future = self._executor.submit(self._task, request)
        except Exception as error:
            raise _lost(error) from error
        self._out[future] = request.id
        future.add_done_callback(note_end)

    def collect(self, wait: float) -> Outcome | None:
        try:
            future = self._ended.get(timeout=wait)
        except queue.Empty:
            self._slots()  # raises if there will never be any
            return None
        request_id = self._out.pop(future)
        try:
            return future.result()
        except SimwiseError:
            raise
        except Exception as error:
            # The simulator's own errors come back as outcomes. These say nothing of the design.
            if type(error).__name__ == "KilledWorker":
                return Outcome(request_id, failure=_ALL_WORKERS_LOST, cause=Cause.SURROUNDINGS)
            raise _lost(error) from error

    def close(self) -> None:
        release, self._release = self._release, None
        if release is not None:
            for future in self._out:
                future.cancel()
            release()


def _lost(error: BaseException) -> SimulationError:
    if isinstance(error, BrokenExecutor):
        remedy = "If the simulator crashes its process, use workers= or a timeout, which make that a failed run."
    else:
        remedy = "Check that it is still open, that its workers have simwise, and that the outputs are plain numbers."
    return SimulationError(
        f"The executor has stopped working ({error!r}). {remedy} A study file keeps the finished runs."
    )
