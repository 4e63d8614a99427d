"""A fixed list of cases, such as load cases or operating points, that every run goes through."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from simwise.errors import ProblemError
from simwise.io.arrays import real_numbers
from simwise.io.tables import read_numbers
from simwise.types import Array


class Scenarios:
    """Inputs that are not drawn at random: every run gets every row of `table`, in order.

    Args:
        table: an array, a DataFrame, a dict of columns or a table file, with one row a scenario.
        weights: how much each row counts in the statistic and in the constraints, or the heading of such a column.
    """

    def __init__(self, table: Any, weights: Any = None) -> None:
        self.table = as_table("Scenarios", table)
        self.table.flags.writeable = False
        self.weights = None if weights is None else _weights(_column(table, weights), len(self.table))
        """With a mean of one; None if all rows count alike."""

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        return f"<{len(self)} {'' if self.weights is None else 'weighted '}scenarios of {self.table.shape[1]} inputs>"


def as_table(name: str, source: Any) -> Array:
    """Rows of numbers, with at least one row."""
    if isinstance(source, str | os.PathLike):
        return read_numbers(Path(source))
    try:
        table = real_numbers(np.column_stack(list(source.values())) if isinstance(source, dict) else source, name)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must be a table of numbers or a file: {error}.") from error
    if table.ndim not in (1, 2) or not len(table):
        raise ProblemError(f"{name} must have one row a sample and at least one row, but has shape {table.shape}.")
    return table[:, None] if table.ndim == 1 else table


def _column(table: Any, weights: Any) -> Any:
    if not isinstance(weights, str):
        return weights
    if isinstance(table, str | os.PathLike):
        return read_numbers(Path(table), [weights])[:, 0]
    try:
        return table[weights]
    except (LookupError, TypeError, ValueError):
        raise ProblemError(f"The scenarios have no column {weights!r} for the weights. Check its heading.") from None


def _weights(given: Any, count: int) -> Array | None:
    weights = as_table("weights", given)
    if weights.shape != (count, 1):
        raise ProblemError(f"There are {count} scenarios but {weights.size} weights. Give one weight for each row.")
    if not np.isfinite(weights).all() or weights.min() < 0 or not weights.any():
        raise ProblemError("The scenarios' weights must be finite, 0 or more, and not all 0.")
    weights = weights[:, 0] / weights.max()
    return weights / weights.mean() if np.ptp(weights) else None
