"""Writing a study file. The study alone holds the writer, so dropping the study frees the file."""

import hashlib
import json
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from simwise.core.outputs import Outputs, to_state
from simwise.core.run import Run, Samples
from simwise.errors import StudyError
from simwise.study.storage import database, notes
from simwise.study.storage.inbox import Inbox
from simwise.study.storage.lock import WriterLock
from simwise.study.storage.store import Store
from simwise.types import Array, State

_REMEMBERED_INPUTS = 1000


class Writer:
    def __init__(self, path: Path) -> None:
        self.lock = WriterLock(path)
        try:
            self.store = Store(path, writable=True)
        except BaseException:
            self.lock.release()
            raise
        self._db, self.inbox = self.store.db, Inbox(path, self.lock)
        self._token, self._claimed = uuid.uuid4().hex, False
        self._staged: dict[str, str] = {}
        self._staged_blobs: dict[str, bytes | None] = {}
        """By the table whose only row it is. None empties the table."""
        self._known_inputs: dict[bytes, int] = {}

    def stage(self, key: str, value: Any) -> None:
        """Write it with the next transaction that succeeds: every commit waits for the disk."""
        self._staged[key] = json.dumps(value)

    def stage_snapshot(self, state: State) -> None:
        self._staged_blobs["snapshot"] = database.seal(state)

    def stage_findings(self, state: State | None) -> None:
        self._staged_blobs["findings"] = None if state is None else database.seal(state)

    def flush(self) -> None:
        with self.transaction():
            pass

    def check_open(self) -> None:
        if (why := self.lock.refusal()) is not None:
            raise StudyError(f"Cannot write {self.store.name}: {why}.")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        self.check_open()
        try:
            with self.store.mutex, database.explained(self.store.path, contents=False):
                self._db.execute("BEGIN IMMEDIATE")
                with self._db:
                    self._check_sole_writer()
                    self._db.executemany("REPLACE INTO meta VALUES (?, ?)", self._staged.items())
                    for table, blob in self._staged_blobs.items():
                        if blob is None:
                            self._db.execute(f"DELETE FROM {table}")
                        else:
                            self._db.execute(f"REPLACE INTO {table} VALUES (1, ?)", (blob,))
                    yield
        except BaseException:
            self._known_inputs.clear()  # some may have been rolled back
            raise
        self._staged, self._staged_blobs = {}, {}
        if not self._claimed:
            self._claimed = True
            self.lock.take_over()

    def drop_snapshot(self) -> None:
        self._db.execute("DELETE FROM snapshot")

    def add_run(self, run: Run, inputs: Array | None, weights: Array | None = None) -> None:
        design = database.as_bytes(run.values)
        inputs_id = None if inputs is None else self._put_inputs(inputs, weights)
        numbers = [None if n is None else int(n) for n in (run.round, run.samples, run.seed, run.stream, run.fidelity)]
        self._db.execute(
            "REPLACE INTO runs (id, purpose, design, tag, inputs, round, samples, seed, stream, fidelity, status)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 'pending')",
            (run.id, run.purpose.value, design, _text(run.tag), inputs_id, *numbers),
        )
        self._write_notes(run)

    def finish_run(self, run: Run, samples: Samples | None, arrival: int, rejected: Outputs | None = None) -> None:
        self._db.execute("UPDATE runs SET arrival = ? WHERE id = ?", (arrival, run.id))
        self.amend_runs([run])
        if samples is not None:
            data = {name: value for name, value in samples.to_state().items() if name != "inputs"}
            self._db.execute("REPLACE INTO samples VALUES (?, ?)", (run.id, database.seal(data)))
        if rejected is not None:
            self._db.execute("REPLACE INTO rejected VALUES (?, ?)", (run.id, database.seal(to_state(rejected))))
        self.store.remember(run.id, samples)

    def revise_run(self, run: Run, samples: Samples | None) -> None:
        """Give a finished run other samples. It keeps its place in the order of arrival."""
        (arrival,) = self._db.execute("SELECT arrival FROM runs WHERE id = ?", (run.id,)).fetchone()
        for table in ("samples", "rejected"):
            self._db.execute(f"DELETE FROM {table} WHERE run = ?", (run.id,))
        self.finish_run(run, samples, arrival)

    def amend_runs(self, runs: Sequence[Run]) -> None:
        """Write all of their records that can change."""
        for run in runs:
            blobs = database.as_bytes(run.values), database.as_bytes(run.constraints)
            numbers = float(run.objective), float(run.error), float(run.seconds)
            self._db.execute(
                "UPDATE runs SET status = ?, message = ?, design = ?, constraints = ?, objective = ?, error = ?,"
                " seconds = ? WHERE id = ?",
                (run.status.value, _text(run.message), *blobs, *numbers, run.id),
            )
            self._write_notes(run)

    def _write_notes(self, run: Run) -> None:
        if (text := notes.of(run)) is None:
            self._db.execute("DELETE FROM notes WHERE run = ?", (run.id,))
        else:
            self._db.execute("REPLACE INTO notes VALUES (?, ?)", (run.id, text))

    def _put_inputs(self, inputs: Array, weights: Array | None) -> int:
        """Runs on common random numbers share one copy of their inputs."""
        state = {"inputs": inputs} if weights is None else {"inputs": inputs, "weights": weights}
        content = b"".join([*map(database.as_bytes, state.values()), str(inputs.shape).encode()])
        digest = hashlib.blake2b(content, digest_size=16).digest()
        if digest not in self._known_inputs:
            if len(self._known_inputs) >= _REMEMBERED_INPUTS:
                self._known_inputs.clear()
            cursor = self._db.execute("INSERT INTO inputs (data) VALUES (?)", (database.seal(state),))
            self._known_inputs[digest] = cursor.lastrowid or 0
        return self._known_inputs[digest]

    def _check_sole_writer(self) -> None:
        """A lock file can be deleted, and some file systems keep locks to one machine. Then the later writer wins."""
        if not self._claimed:
            database.upgrade(self._db)
            self._db.execute("REPLACE INTO meta VALUES ('writer', ?)", (json.dumps(self._token),))
        elif self.store.get("writer") != self._token:
            self.lock.release("another writer has opened it since, and a study has only one. Open it again")
            self.check_open()


def _text(text: str) -> str:
    return text.encode(errors="replace").decode()  # SQLite refuses lone surrogates
