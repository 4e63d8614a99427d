"""Short marks of files' contents, by which a change is noticed."""

import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

from simwise.limits import MOST_HASHED_BYTES, MOST_WATCHED_FILES


def digests(paths: Iterable[Path], home: Path) -> dict[str, str]:
    """By path, from `home` for what lies in it. A folder stands for its files.

    Files that no longer fit the bytes to hash go by their size and time stamp.
    """
    marks, left = {}, MOST_HASHED_BYTES
    for path in files_under(paths):
        name = str(path.relative_to(home) if path.is_relative_to(home) else path)
        with suppress(OSError), path.open("rb") as file:
            status = os.fstat(file.fileno())
            if status.st_size > left:
                marks[name] = f"{status.st_size} bytes at {int(status.st_mtime)}"
            else:
                marks[name], left = hashlib.file_digest(file, "sha256").hexdigest()[:16], left - status.st_size
    return marks


def files_under(paths: Iterable[Path]) -> list[Path]:
    """Up to the limit, and without what is hidden in a folder."""
    return list(dict.fromkeys(islice((file for path in paths for file in _files(path)), MOST_WATCHED_FILES)))


def _files(path: Path) -> Iterator[Path]:
    if path.is_file():
        yield path
    for count, (folder, folders, names) in enumerate(os.walk(path)):
        if count > MOST_WATCHED_FILES:
            return
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__pycache__")))
        yield from filter(Path.is_file, (Path(folder, name) for name in sorted(names) if not name.startswith(".")))
