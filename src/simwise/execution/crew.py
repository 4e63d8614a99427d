"""Worker processes that stay warm between runs, and are replaced when they crash or time out."""

import json
import math
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Mapping
from concurrent.futures import CancelledError
from multiprocessing import Pipe
from pathlib import Path

from simwise.core.run import Cause, Request
from simwise.errors import ProblemError, SimulationError
from simwise.execution.causes import cause_of_exit
from simwise.execution.processes import Guardian
from simwise.execution.runner import Outcome, describe_error

SUPPORTED = os.name == "posix"
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_PROGRAM = str(Path(__file__).with_name("worker.py"))
_POLL_SECONDS = 0.2
_SHUTDOWN_SECONDS = 0.5


class Crew:
    """`run` blocks, and may be called from many threads: there are as many workers as calls at once."""

    def __init__(
        self, shipment: bytes, timeout: float | None, defaults: Mapping[str, str] | None = None, grace: float = 0.0
    ) -> None:
        """`defaults` are environment variables for the workers, unless the user has set them.

        A batch system signals every process of a job at once. When a worker is ended that way, this process gets
        `grace` seconds more to follow it, so that the run is not reported at all, and starts again elsewhere.
        """
        self._grace = grace
        self._shipment, self._timeout, self._defaults = shipment, timeout or math.inf, defaults or {}
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._guardian: Guardian | None = None
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()

    @property
    def busy(self) -> bool:
        return bool(self._busy)

    def run(self, request: Request) -> Outcome:
        worker, reusable, began = self._take(), False, time.monotonic()
        try:
            worker.load(self._shipment)
            began = time.monotonic()
            reply = worker.exchange(pickle.dumps(request), began + self._timeout)
            reusable = True
            return _outcome(request, reply)
        except TimeoutError:
            failure, status = f"The run timed out after {self._timeout:g} s, and was ended.", 0
        except _WorkerDiedError as death:
            when = "during the run." if worker.loaded else "while it loaded the simulator. See its output."
            failure, status = f"The worker process {death} {when}", worker.process.returncode or 0
        finally:
            seconds = time.monotonic() - began
            self._give_back(worker, reusable)
        cause = cause_of_exit(status)
        if cause is Cause.SURROUNDINGS or (self._grace and status == -signal.SIGKILL):
            self._closed.wait(_SHUTDOWN_SECONDS + self._grace * (cause is Cause.SURROUNDINGS))
        if self._closed.is_set():
            raise CancelledError
        if not worker.loaded and cause is not Cause.SURROUNDINGS:
            raise SimulationError(failure)
        return Outcome(request.id, None, failure, seconds, cause)

    def close(self) -> None:
        with self._lock:
            self._closed.set()
            guardian, idle, workers = self._guardian, self._idle, [*self._idle, *self._busy]
            self._guardian, self._idle = None, []
        if guardian is not None:
            guardian.close([worker.process.pid for worker in workers if worker.process.poll() is None])
        for worker in idle:
            worker.discard()

    def _take(self) -> "_Worker":
        while True:
            with self._lock:
                if self._closed.is_set():
                    raise CancelledError
                try:
                    guardian = self._guardian = self._guardian or Guardian()
                    worker = self._idle.pop() if self._idle else _Worker(guardian, self._defaults)
                except OSError as error:
                    raise SimulationError(f"Cannot start a worker process: {error}. Use fewer workers.") from error
                self._busy.add(worker)
            if not worker.loaded or worker.process.poll() is None:
                return worker
            self._give_back(worker, reusable=False)  # it died while idle, so no run is to blame

    def _give_back(self, worker: "_Worker", reusable: bool) -> None:
        with self._lock:
            if reusable and not self._closed.is_set():
                self._busy.discard(worker)
                self._idle.append(worker)
                return
        if not self._closed.is_set():
            worker.end_tree()
        worker.discard()
        with self._lock:
            self._busy.discard(worker)


class _WorkerDiedError(Exception):
    pass


class _Worker:
    def __init__(self, guardian: Guardian, defaults: Mapping[str, str]) -> None:
        self._guardian, self._tree, self.loaded = guardian, uuid.uuid4().hex, False
        self._connection, theirs = Pipe()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-u", _PROGRAM, str(theirs.fileno()), json.dumps(sys.path, default=str)],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={**defaults, **os.environ, **guardian.mark(self._tree)},
                start_new_session=True,  # Ctrl-C is for the study to handle
            )

    def load(self, shipment: bytes) -> None:
        """A slow import does not count against the run's timeout."""
        if self.loaded:
            return
        if (refusal := pickle.loads(self.exchange(shipment, math.inf))) is not None:
            raise ProblemError(refusal)
        self.loaded = True

    def exchange(self, message: bytes, deadline: float) -> bytes:
        try:
            self._connection.send_bytes(message)
            while not self._connection.poll(max(0, min(_POLL_SECONDS, deadline - time.monotonic()))):
                # A fork of the worker can hold the connection open after the worker's death.
                if self.process.poll() is not None and not self._connection.poll():
                    raise EOFError
                if time.monotonic() >= deadline:
                    raise TimeoutError
            return self._connection.recv_bytes()
        except TimeoutError:
            raise
        except (EOFError, OSError):
            raise _WorkerDiedError(self._fate()) from None

    def end_tree(self) -> None:
        self._guardian.end(self._tree, [self.process.pid] if self.process.poll() is None else [])

    def discard(self) -> None:
        self._connection.close()
        self.process.kill()
        self.process.wait()

    def _fate(self) -> str:
        try:
            status = self.process.wait(1)
        except subprocess.TimeoutExpired:
            return "closed its connection"
        if status >= 0:
            return f"exited with status {status}"
        hint = ", perhaps for lack of memory," if status == -signal.SIGKILL else ""
        return f"was ended by signal {-status} ({signal.strsignal(-status)}){hint}"


def _outcome(request: Request, reply: bytes) -> Outcome:
    try:
        outcome: Outcome = pickle.loads(reply)
    except Exception as error:
        failure = f"The simulator must return an array of numbers: {describe_error(error)}"
        return Outcome(request.id, failure=failure, cause=Cause.SETUP)
    return outcome
