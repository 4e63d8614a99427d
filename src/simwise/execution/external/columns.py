"""The numbers of an output file, before they are matched to a run's samples."""

from collections.abc import Collection
from typing import NamedTuple

from simwise.core.run import Cause
from simwise.execution.causes import RunError
from simwise.types import Array

_NAMES_SHOWN = 30


class Block(NamedTuple):
    """Columns that go by one name, or by none. A JSON key can hold several."""

    name: str | None
    numbers: Array
    """Shape (rows, columns)."""


def missing_column(place: str, column: str, present: Collection[str]) -> RunError:
    shown = ", ".join(repr(name[:40]) for name in list(present)[:_NAMES_SHOWN])
    return RunError(f"{place}: there is no column {column!r} among {shown}. Check the name.", Cause.SETUP)
