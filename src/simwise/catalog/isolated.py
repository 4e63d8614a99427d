"""Keep a simulator's native library in a child process, where a crash fails one run and nothing else."""

import atexit
import importlib
import importlib.util
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections import defaultdict
from contextlib import suppress
from typing import IO, Any, NoReturn, cast

from simwise.errors import MissingDependencyError, SimulationError, SimwiseError
from simwise.execution.runner import describe_error

_LOG_TAIL = 600
_PARENT_POLL_SECONDS = 0.1


def require(module: str, what: str, extra: str) -> None:
    """Check for a package without importing it here."""
    if importlib.util.find_spec(module) is None:
        raise MissingDependencyError(f"{what} is not installed. In simwise's checkout, run: pip install '.[{extra}]'")


def call_isolated(factory: str, setup: tuple[Any, ...], *arguments: Any) -> Any:
    """Return `factory(*setup)(*arguments)` from a child process. `factory` is "module:name".

    The child keeps the object for later calls with the same `setup`. Each calling thread or process gets its own.
    """
    key = (factory, setup)
    child = _idle_child(key) or _Child(factory, setup)
    try:
        succeeded, answer = child.exchange(arguments)
    except BaseException:
        child.close()  # after an interrupt, its answer would be taken for that of the next call
        raise
    if not succeeded:
        child.close()
        raise answer
    _idle[key].append(child)
    return answer


class _Child:
    def __init__(self, factory: str, setup: tuple[Any, ...]) -> None:
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the process)
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        self._requests, self._answers = cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout)
        pickle.dump((factory, setup), self._requests)

    def exchange(self, arguments: tuple[Any, ...]) -> tuple[bool, Any]:
        try:
            pickle.dump(arguments, self._requests)
            self._requests.flush()
            return pickle.load(self._answers)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            code = self.process.wait()
            self._log.seek(max(0, self._log.seek(0, os.SEEK_END) - _LOG_TAIL))
            words = self._log.read().decode(errors="replace").strip() or "nothing"
            raise SimulationError(f"The simulator's process ended with code {code}. It last printed: {words}") from None

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for stream in (self._requests, self._answers, self._log):
            with suppress(BrokenPipeError):
                stream.close()


_idle: defaultdict[tuple[Any, ...], list[_Child]] = defaultdict(list)


def _idle_child(key: tuple[Any, ...]) -> _Child | None:
    with suppress(IndexError):
        while (child := _idle[key].pop()).process.poll() is not None:
            child.close()
        return child
    return None


@atexit.register
def close_children() -> None:
    for children in list(_idle.values()):
        while children:
            children.pop().close()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _leave_with(parent: int) -> NoReturn:
    while os.getppid() == parent:
        time.sleep(_PARENT_POLL_SECONDS)
    os._exit(0)


def _serve(parent: int) -> NoReturn:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # native code prints freely
    try:
        factory, setup = pickle.load(requests)
        module, name = factory.split(":")
        engine = None
        while True:
            arguments = pickle.load(requests)
            try:
                engine = engine or getattr(importlib.import_module(module), name)(*setup)
                answer = True, engine(*arguments)
            except Exception as error:
                answer = False, error if isinstance(error, SimwiseError) else SimulationError(describe_error(error))
            pickle.dump(answer, answers)
            answers.flush()
    finally:
        os._exit(0)  # Geant4 crashes if the interpreter tears it down


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
