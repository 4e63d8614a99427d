"""The study file: one SQLite database with one writer, and no WAL, which network file systems cannot share."""

import hashlib
import json
import math
import sqlite3
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simwise.core.codec import pack, unpack
from simwise.core.errors import StudyError
from simwise.core.run import Purpose, Run, Samples, Status
from simwise.core.space import Space
from simwise.core.types import Array, State

FORMAT_VERSION = 1
_APPLICATION_ID = 0x53494D57  # "SIMW"
_CACHE_BYTES = 128 * 2**20
_SCHEMA = f"""
BEGIN IMMEDIATE;
PRAGMA application_id = {_APPLICATION_ID};
PRAGMA user_version = {FORMAT_VERSION};
CREATE TABLE meta (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE snapshot (id INTEGER PRIMARY KEY CHECK (id = 1), state BLOB NOT NULL);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, purpose TEXT NOT NULL, round INTEGER NOT NULL, design BLOB NOT NULL,
    samples INTEGER NOT NULL, seed INTEGER NOT NULL, stream INTEGER, fidelity INTEGER, tag TEXT NOT NULL,
    status TEXT NOT NULL, objective REAL, error REAL, constraints BLOB, message TEXT, seconds REAL, arrival INTEGER
);
CREATE TABLE inputs (digest TEXT PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE samples (run INTEGER PRIMARY KEY, data BLOB NOT NULL);
CREATE TABLE run_inputs (run INTEGER PRIMARY KEY, inputs TEXT NOT NULL);
COMMIT;
"""


class Store:
    """Without a path it is a private temporary database, so a long study's samples need not fit in memory."""

    def __init__(self, path: Path | None, *, writable: bool = True) -> None:
        self.path, self.name = path, str(path or "the temporary study")
        self._cache: OrderedDict[int, Samples] = OrderedDict()
        self._cached_bytes = 0
        if path is not None and not writable and not path.is_file():
            raise StudyError(f"There is no study file {path}. Check the path, or start one with `simwise run`.")
        with self._explained():
            self._db = sqlite3.connect(path or "", timeout=60, isolation_level=None, check_same_thread=False)
            self._db.execute("PRAGMA trusted_schema = OFF")
            if writable and not self._db.execute("SELECT 1 FROM sqlite_master").fetchone():
                self._db.executescript(_SCHEMA)
            self._check_format()

    def close(self) -> None:
        """Stop writing. The samples stay readable for as long as a run refers to them."""

    def __del__(self) -> None:
        if hasattr(self, "_db"):
            self._db.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._explained():
            self._db.execute("BEGIN IMMEDIATE")
            with self._db:
                yield

    def get(self, key: str, default: Any = None) -> Any:
        with self._explained():
            row = self._db.execute("SELECT json FROM meta WHERE key = ?", (key,)).fetchone()
            return default if row is None else json.loads(row[0])

    def put(self, key: str, value: Any) -> None:
        self._db.execute("REPLACE INTO meta VALUES (?, ?)", (key, json.dumps(value)))

    def snapshot(self) -> State | None:
        with self._explained():
            row = self._db.execute("SELECT state FROM snapshot").fetchone()
            return None if row is None else unpack(row[0])

    def put_snapshot(self, state: State) -> None:
        self._db.execute("REPLACE INTO snapshot VALUES (1, ?)", (pack(state),))

    def add_run(self, run: Run, inputs: Array | None) -> None:
        row = run.id, run.purpose, run.round, _bytes(run.values), run.samples, run.seed, run.stream, run.fidelity
        self._db.execute(
            "INSERT INTO runs (id, purpose, round, design, samples, seed, stream, fidelity, tag, status)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, 'pending')",
            (*row, run.tag),
        )
        if inputs is not None:
            # Runs on common random numbers share one copy of their inputs.
            digest = hashlib.blake2b(_bytes(inputs) + str(inputs.shape).encode(), digest_size=16).hexdigest()
            if not self._db.execute("SELECT 1 FROM inputs WHERE digest = ?", (digest,)).fetchone():
                self._db.execute("INSERT INTO inputs VALUES (?, ?)", (digest, pack({"inputs": inputs})))
            self._db.execute("INSERT INTO run_inputs VALUES (?, ?)", (run.id, digest))

    def finish_run(self, run: Run, samples: Samples | None, arrival: int) -> None:
        message = run.message.encode(errors="replace").decode()
        self._db.execute(
            "UPDATE runs SET status = ?, objective = ?, error = ?, constraints = ?, message = ?, seconds = ?,"
            " arrival = ? WHERE id = ?",
            (run.status, run.objective, run.error, _bytes(run.constraints), message, run.seconds, arrival, run.id),
        )
        if samples is not None:
            data = {"outputs": samples.outputs, "losses": samples.losses, "constraints": samples.constraints}
            self._db.execute("REPLACE INTO samples VALUES (?, ?)", (run.id, pack(data)))
            self._remember(run.id, samples)

    def runs(self, space: Space, sign: float) -> list[Run]:
        """Finished runs in order of arrival, then pending ones."""
        with self._explained():
            rows = self._db.execute("SELECT * FROM runs ORDER BY arrival IS NULL, arrival, id").fetchall()
            designs = np.frombuffer(b"".join(row[3] for row in rows), "<f8").reshape(len(rows), len(space.names))
            purposes, statuses = {item.value: item for item in Purpose}, {item.value: item for item in Status}
            load, none = self.samples, np.empty(0)
            return [
                Run(
                    id=row[0],
                    purpose=purposes[row[1]],
                    round=row[2],
                    values=values,
                    u=u,
                    samples=row[4],
                    seed=row[5],
                    stream=row[6],
                    fidelity=row[7],
                    tag=row[8],
                    space=space,
                    sign=sign,
                    load=load,
                    status=statuses[row[9]],
                    objective=math.nan if row[10] is None else row[10],
                    error=math.nan if row[11] is None else row[11],
                    constraints=np.frombuffer(row[12], "<f8") if row[12] else none,
                    message=row[13] or "",
                    seconds=row[14] or 0.0,
                )
                for row, values, u in zip(rows, designs, space.from_values(designs), strict=True)
            ]

    def inputs(self, run_id: int) -> Array:
        with self._explained():
            query = "SELECT data FROM run_inputs JOIN inputs ON digest = run_inputs.inputs WHERE run = ?"
            return unpack(self._db.execute(query, (run_id,)).fetchone()[0])["inputs"]

    def samples(self, run_id: int) -> Samples | None:
        if run_id in self._cache:
            self._cache.move_to_end(run_id)
            return self._cache[run_id]
        with self._explained():
            row = self._db.execute("SELECT data FROM samples WHERE run = ?", (run_id,)).fetchone()
            return None if row is None else self._remember(run_id, Samples(self.inputs(run_id), **unpack(row[0])))

    def _remember(self, run_id: int, samples: Samples) -> Samples:
        self._cache[run_id] = samples
        self._cached_bytes += samples.nbytes + 1000
        while self._cached_bytes > _CACHE_BYTES and len(self._cache) > 1:
            self._cached_bytes -= self._cache.popitem(last=False)[1].nbytes + 1000
        return samples

    def _check_format(self) -> None:
        if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise StudyError(f"{self.name} is not a simwise study. Choose another file name.")
        if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise StudyError(f"{self.name} has format version {version}, which is newer than this simwise. Upgrade it.")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, KeyError) as error:
            raise StudyError(f"Cannot use {self.name}: {error}. Check the path, the disk and the file.") from error


def _bytes(array: Array) -> bytes:
    return np.asarray(array, dtype="<f8").tobytes()
