"""The study file's format: one SQLite database, without the WAL that network file systems cannot share."""

import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from simwise.core import codec
from simwise.errors import ProblemError, StudyError
from simwise.types import Array, State

FORMAT_VERSION = 2
_APPLICATION_ID = 0x53494D57  # "SIMW"
_BUSY_SECONDS = 60
_CHECKED_BYTES = 32 * 2**20  # reading every page of a larger file would hold up each resume
_TABLES = {
    "meta": "key TEXT PRIMARY KEY, json TEXT NOT NULL",
    "snapshot": "id INTEGER PRIMARY KEY, state BLOB NOT NULL",
    "runs": "id INTEGER PRIMARY KEY, purpose TEXT NOT NULL, round INTEGER NOT NULL, design BLOB NOT NULL, "
    "samples INTEGER NOT NULL, seed INTEGER NOT NULL, stream INTEGER, fidelity INTEGER, tag TEXT NOT NULL, "
    "status TEXT NOT NULL, objective REAL, error REAL, constraints BLOB, message TEXT, seconds REAL, "
    "arrival INTEGER, inputs INTEGER",
    "inputs": "id INTEGER PRIMARY KEY, data BLOB NOT NULL",
    "samples": "run INTEGER PRIMARY KEY, data BLOB NOT NULL",
    "rejected": "run INTEGER PRIMARY KEY, data BLOB NOT NULL",
    "notes": "run INTEGER PRIMARY KEY, json TEXT NOT NULL",
    "findings": "id INTEGER PRIMARY KEY, data BLOB NOT NULL",
}
_SINCE_VERSION_2 = ("notes", "findings")
_SCHEMA = {name: f"CREATE TABLE {name} ({columns})" for name, columns in _TABLES.items()}
_MALFORMED = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError, MemoryError)


def study_path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise ProblemError(f"A study file needs a name such as 'study.db', not {path!r}.")
    file = Path(os.path.expanduser(path))
    if os.path.exists(file) and not os.path.isfile(file):
        raise StudyError(f"{file} is a folder or a device, not a study file. Give a file name such as 'study.db'.")
    if not os.path.isdir(file.parent):
        raise StudyError(f"There is no folder {file.parent} for the study file {file.name}. Check the path.")
    return file


def connect(path: Path, *, writable: bool) -> sqlite3.Connection:
    if not writable and not os.path.isfile(path):
        raise StudyError(f"There is no study file {path}. Check the path, or start one with `simwise run`.")
    with explained(path):
        # Even a reader asks for write access, to roll back what a killed writer left half done. It can do without.
        address = f"{path.absolute().as_uri()}?mode={'rwc' if writable else 'rw'}"
        db = sqlite3.connect(address, _BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True)
        try:
            db.execute("PRAGMA trusted_schema = OFF")
            db.execute("PRAGMA cell_size_check = ON")
            db.execute(f"PRAGMA query_only = {int(not writable)}")
            if db.execute("PRAGMA page_count").fetchone()[0] == 0:
                # SQLite takes a file of one byte for an empty one.
                if not writable or path.stat().st_size:
                    raise StudyError(f"{path} holds no study yet. Run it first, or choose another file name.")
                _create(db)
            _check(db, path, thoroughly=writable and path.stat().st_size < _CHECKED_BYTES)
        except BaseException:
            db.close()
            raise
    return db


@contextmanager
def explained(path: Path, *, contents: bool = True) -> Iterator[None]:
    """Turn whatever a bad disk raises into a `StudyError`, and, around code that reads them, bad `contents` too."""
    try:
        yield
    except sqlite3.Error as error:
        raise _diagnosis(path, error) from error
    except _MALFORMED as error:
        if not contents:
            raise
        raise damaged(path, repr(error)[:300]) from error


def is_current(db: sqlite3.Connection) -> bool:
    return bool(db.execute("PRAGMA user_version").fetchone()[0] == FORMAT_VERSION)


def upgrade(db: sqlite3.Connection) -> None:
    """Call it inside a transaction. Version 1 only lacks tables, so readers take it as it is."""
    if not is_current(db):
        for name in _SINCE_VERSION_2:
            db.execute(_SCHEMA[name])
        db.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def damaged(path: Path, cause: str) -> StudyError:
    return StudyError(f"{path} is damaged ({cause}). Restore it from a copy, or start a new study file.")


def seal(state: State) -> bytes:
    """SQLite does not notice a changed byte inside a value, so arrays carry a checksum."""
    blob = codec.pack(state)
    return blob + zlib.crc32(blob).to_bytes(4, "little")


def unseal(blob: bytes) -> State:
    if zlib.crc32(memoryview(blob)[:-4]).to_bytes(4, "little") != blob[-4:]:
        raise ValueError("stored arrays fail their checksum")
    return codec.unpack(blob[:-4])


def as_bytes(array: Array) -> bytes:
    return np.asarray(array, dtype="<f8").tobytes()


def _create(db: sqlite3.Connection) -> None:
    header = f"PRAGMA application_id = {_APPLICATION_ID}", f"PRAGMA user_version = {FORMAT_VERSION}"
    db.executescript(";".join(["BEGIN IMMEDIATE", *header, *_SCHEMA.values(), "COMMIT"]))


def _check(db: sqlite3.Connection, path: Path, *, thoroughly: bool) -> None:
    if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise _foreign(path)
    if (version := db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise StudyError(f"{path} has format version {version}, which is newer than this simwise. Upgrade simwise.")
    # A trigger, a computed column or a view in a table's place would be code that the file makes SQLite run.
    schema = {name: sql for name, sql in _SCHEMA.items() if version > 1 or name not in _SINCE_VERSION_2}
    if dict(db.execute("SELECT name, sql FROM sqlite_master WHERE sql IS NOT NULL")) != schema:
        raise damaged(path, "its tables are not the ones that simwise wrote")
    if thoroughly and (finding := db.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
        raise damaged(path, " ".join(finding.split()))


def _diagnosis(path: Path, error: sqlite3.Error) -> StudyError:
    kept = "The runs already stored are safe"
    match getattr(error, "sqlite_errorcode", 0) & 0xFF:
        case sqlite3.SQLITE_NOTADB:
            return _foreign(path)
        case sqlite3.SQLITE_FULL:
            return StudyError(f"Cannot write {path}: the disk is full. {kept}: make room, and run it again.")
        case sqlite3.SQLITE_IOERR:
            return StudyError(
                f"Cannot use {path}: {error}. The disk may be full, over quota or disconnected, or may not support "
                f"locks. {kept}: mend that, and run it again."
            )
        case sqlite3.SQLITE_BUSY:
            return StudyError(f"Another program has kept {path} locked for a minute. {kept}: close it, and try again.")
        case sqlite3.SQLITE_READONLY | sqlite3.SQLITE_CANTOPEN | sqlite3.SQLITE_PERM:
            return StudyError(f"Cannot use {path}: {error}. Check that it is still there, and that you may write it.")
        case sqlite3.SQLITE_TOOBIG:
            return StudyError(f"Cannot write {path}: a run's arrays may take 1 GB at most. Use fewer samples a run.")
    return damaged(path, str(error))


def _foreign(path: Path) -> StudyError:
    return StudyError(f"{path} is not a simwise study, or its start is damaged. Check the file name.")
