"""The end of a log, for a message."""

import os
from contextlib import suppress
from pathlib import Path

_TAIL_BYTES, _TAIL_LINES = 2000, 6


def tail(path: Path) -> str:
    """Its last lines, each indented on a line of its own. Empty if there are none."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(0, os.fstat(file.fileno()).st_size - _TAIL_BYTES))
        lines = [line.rstrip() for line in file.read(_TAIL_BYTES).decode(errors="replace").splitlines()]
        return "".join(f"\n    {line}" for line in [line for line in lines if line][-_TAIL_LINES:])
    return ""
