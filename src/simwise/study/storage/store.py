"""Reading a study file. It stays open for as long as a run refers to it, so a result outlives its study."""

import gc
import json
import math
import threading
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from itertools import repeat
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np

from simwise.core.outputs import Outputs, from_state
from simwise.core.run import Drawn, Purpose, Run, Samples, Status
from simwise.core.space import Space
from simwise.study.storage import database, notes
from simwise.study.storage.samples import Cache, Loader, copy_of
from simwise.types import State


def _position(column: str, members: Iterable[str]) -> str:
    cases = " ".join(f"WHEN '{member}' THEN {index}" for index, member in enumerate(members))
    return f"CASE {column} {cases} END"


_COLUMNS = {
    **{name: name for name in ("id", "round", "samples", "seed", "stream", "fidelity", "tag")},
    **{name: name for name in ("objective", "error", "constraints")},
    "purpose": _position("purpose", Purpose),
    "status": _position("status", Status),
    "values": "design",
    "message": "coalesce(message, '')",
    "seconds": "coalesce(seconds, 0.0)",
    "order": "coalesce(arrival, 1e18)",
}
_RUNS = f"SELECT {', '.join(_COLUMNS.values())} FROM runs"
# SQLite keeps any type in any column. This selects the rows that simwise cannot have written.
_ODD_ROWS = """
SELECT id FROM runs WHERE NOT (
    id BETWEEN 0 AND :count - 1 AND typeof(design) = 'blob' AND length(design) = 8 * :parameters
    AND typeof(round) = 'integer' AND typeof(samples) = 'integer' AND samples >= 0
    AND typeof(seed) = 'integer' AND seed >= 0 AND typeof(stream) IN ('integer', 'null') AND typeof(tag) = 'text'
    AND (fidelity IS NULL OR typeof(fidelity) = 'integer' AND fidelity BETWEEN 0 AND :fidelities - 1)
    AND typeof(error) IN ('real', 'null') AND typeof(seconds) IN ('real', 'null')
    AND typeof(message) IN ('text', 'null') AND (arrival IS NULL) = (status = 'pending')
    AND typeof(objective) IN ('real', 'null')
    AND (status != 'ok' OR typeof(constraints) = 'blob' AND length(constraints) = 8 * :constraints)
) LIMIT 1
"""


class Store:
    def __init__(self, path: Path, *, writable: bool = False) -> None:
        self.path, self.name = path, str(path)
        self.db = database.connect(path, writable=writable)
        self.mutex = threading.RLock()
        self._cache = Cache()
        weakref.finalize(self, self.db.close).atexit = False

    @contextmanager
    def reading(self) -> Iterator[None]:
        """All that is read inside shows the file at one moment, and bad contents raise `StudyError`."""
        with self.mutex, database.explained(self.path):
            if self.db.in_transaction:
                yield
                return
            self.db.execute("BEGIN")
            with self.db:
                yield

    def get(self, key: str, default: Any = None) -> Any:
        with self.reading():
            row = self.db.execute("SELECT json FROM meta WHERE key = ?", (key,)).fetchone()
            return default if row is None else json.loads(row[0])

    def snapshot(self) -> State | None:
        with self.reading():
            row = self.db.execute("SELECT state FROM snapshot").fetchone()
            return None if row is None else database.unseal(row[0])

    def findings(self) -> State | None:
        with self.reading():
            row = self.db.execute("SELECT data FROM findings").fetchone() if database.is_current(self.db) else None
            return None if row is None else database.unseal(row[0])

    def runs(self, space: Space, sign: float) -> list[Run]:
        """Finished runs in order of arrival, then pending ones."""
        with self.reading(), no_garbage_collection():
            rows, problem = self.db.execute(_RUNS).fetchall(), self.get("problem")
            sizes = {"count": len(rows), "parameters": len(space.names), "fidelities": len(problem["fidelities"])}
            if odd := self.db.execute(_ODD_ROWS, {**sizes, "constraints": problem["constraints"]}).fetchone():
                raise database.damaged(self.path, f"run {odd[0]} is not valid, or one before it is missing")
            rows.sort(key=itemgetter(-1))
            column = {name: map(itemgetter(index), rows) for index, name in enumerate(_COLUMNS)}
            designs = np.frombuffer(b"".join(column["values"]), "<f8").reshape(len(rows), len(space.names))
            if not np.isfinite(designs).all():
                raise database.damaged(self.path, "a design is not finite")
            none = np.empty(0)
            # Column by column, since a call with keywords for each run would double the time that a long study takes.
            arguments: dict[str, Iterable[Any]] = column | {
                "purpose": map(list(Purpose).__getitem__, column["purpose"]),
                "status": map(list(Status).__getitem__, column["status"]),
                "values": designs,
                "u": space.from_values(designs),
                "space": repeat(space),
                "sign": repeat(sign),
                "load": repeat(Loader(self)),
                "objective": [math.nan if value is None else value for value in column["objective"]],
                "error": [math.nan if value is None else value for value in column["error"]],
                "constraints": [np.frombuffer(blob, "<f8") if blob else none for blob in column["constraints"]],
            }
            signs = {name: -1.0 if kind["maximize"] else 1.0 for name, kind in problem.get("objectives", {}).items()}
            arguments["signs"] = repeat(signs or None)
            runs = list(map(Run, *(arguments[field.name] for field in fields(Run) if field.name in arguments)))
            if database.is_current(self.db):
                notes.apply(runs, self.db.execute("SELECT run, json FROM notes"))
            return runs

    def drawn(self, run_id: int) -> Drawn:
        with self.reading():
            query = "SELECT data FROM runs JOIN inputs ON inputs.id = runs.inputs WHERE runs.id = ?"
            state = database.unseal(self.db.execute(query, (run_id,)).fetchone()[0])
            return Drawn(np.asarray(state["inputs"], dtype=float), state.get("weights"))

    def rejected(self) -> Iterator[tuple[int, Outputs]]:
        """The outputs of the runs that failed only after the simulator had returned."""
        with self.reading():
            run_ids = self.db.execute("SELECT run FROM rejected").fetchall()
        for key in run_ids:
            with self.reading():
                outputs = database.unseal(self.db.execute("SELECT data FROM rejected WHERE run = ?", key).fetchone()[0])
                entry = key[0], from_state(outputs)
            yield entry

    def samples(self, run_id: int) -> Samples | None:
        with self.mutex:
            if (samples := self._cache.get(run_id)) is not None:
                return samples
            with self.reading():
                row = self.db.execute("SELECT data FROM samples WHERE run = ?", (run_id,)).fetchone()
                if row is None:
                    return None
                samples = Samples.from_state({**database.unseal(row[0]), "inputs": self.drawn(run_id).inputs})
                self.remember(run_id, samples)
            return samples

    def remember(self, run_id: int, samples: Samples | None) -> None:
        if samples is None:
            self._cache.drop(run_id)
            return
        self._cache.put(run_id, samples)
        for _ in self._cache.surplus():
            pass  # the file has them

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled or copied result takes its samples along, and no longer needs the file."""
        with self.reading():
            run_ids = [run_id for (run_id,) in self.db.execute("SELECT run FROM samples")]
        return copy_of(self, run_ids)


@contextmanager
def no_garbage_collection() -> Iterator[None]:
    """The collector would go through the growing list of runs again and again, and find nothing."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
