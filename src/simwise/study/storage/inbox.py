"""Outputs that have arrived but are not yet in the study file.

A commit waits for the disk, and for the method if it is thinking. Appending to a plain file does neither, and what is
appended survives a kill. The inbox only ever spares a repeated run, so its own troubles are not reported.
"""

import os
import threading
from contextlib import suppress
from pathlib import Path

from simwise.core.outputs import from_state, portable, to_state
from simwise.core.run import Run, Status
from simwise.execution.runner import Outcome
from simwise.study.storage import database
from simwise.study.storage.lock import WriterLock

_LENGTH_BYTES = 8


class Inbox:
    def __init__(self, study: Path, lock: WriterLock) -> None:
        self._path, self._lock = Path(f"{os.path.realpath(study)}.inbox"), lock
        self._mutex = threading.Lock()
        self._waiting: set[int] = set()

    def put(self, run: Run, outcome: Outcome) -> None:
        """Any thread may call it."""
        if run.id in self._waiting or (outputs := portable(outcome.outputs)) is None:
            return
        blob = database.seal({"run": _mark(run), **to_state(outputs), "seconds": outcome.seconds})
        with self._mutex, suppress(OSError):
            if run.status is Status.PENDING and self._lock.refusal() is None:
                self._waiting.add(run.id)
                with open(self._path, "ab", opener=_not_through_a_link) as file:
                    file.write(len(blob).to_bytes(_LENGTH_BYTES, "little") + blob)

    def settle(self, run: Run) -> None:
        """The study file has the run now."""
        with self._mutex:
            if run.id in self._waiting:
                self._waiting.remove(run.id)
                if not self._waiting:
                    self.clear()

    def left_over(self, pending: dict[int, Run]) -> list[Outcome]:
        """What a killed writer left for these runs, up to the first entry that was cut short."""
        ids, found, start = {_mark(run): run.id for run in pending.values()}, [], 0
        with suppress(OSError, ValueError, KeyError, TypeError):
            data = self._path.read_bytes() if self._path.is_file() else b""
            while start < len(data):
                body = start + _LENGTH_BYTES
                start = body + int.from_bytes(data[body - _LENGTH_BYTES : body], "little")
                entry = database.unseal(data[body:start])
                if entry["run"] in ids:
                    found.append(Outcome(ids.pop(entry["run"]), from_state(entry), seconds=float(entry["seconds"])))
        return found

    def clear(self) -> None:
        with suppress(OSError):
            self._path.unlink()


def _mark(run: Run) -> str:
    return f"{run.id} {run.seed} {run.values.tobytes().hex()}"


def _not_through_a_link(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NOFOLLOW", 0), 0o666)
