"""Tell a study file from every other kind, before it is read as text or written over."""

import os
from pathlib import Path

_HEADER = b"SQLite format 3\0"


def is_sqlite(path: Path) -> bool:
    if not path.is_file() or not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return file.read(len(_HEADER)) == _HEADER
