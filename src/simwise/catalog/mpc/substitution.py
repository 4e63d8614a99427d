"""Solve with a sparse LU factorisation for many right-hand sides. SuperLU's own solve is several times slower."""

from typing import Any

import numpy as np
from numba import njit

from simwise.types import Array


def solve_many(lu: Any, cases: int, blocks: list[tuple[Array, slice, Array]], wanted: Array) -> Array:
    """The `wanted` rows of the solution. The right-hand sides are zero but for `blocks`: rows, columns, entries."""
    work = np.zeros((lu.shape[0], cases))
    for rows, columns, entries in blocks:
        work[lu.perm_r[rows], columns] = entries
    lower, upper = ((part.indptr, part.indices, part.data) for part in (lu.L, lu.U))
    _substitute(lower, upper, lu.U.diagonal(), work)
    return work[lu.perm_c[wanted]]


@njit(cache=True)
def _substitute(lower: Any, upper: Any, pivots: Array, x: Array) -> None:
    for column in range(len(x)):
        _eliminate(lower, column, x)
    for column in range(len(x) - 1, -1, -1):
        scale = 1 / pivots[column]
        for case in range(x.shape[1]):
            x[column, case] *= scale
        _eliminate(upper, column, x)


@njit(cache=True, inline="always")
def _eliminate(triangle: Any, column: int, x: Array) -> None:
    (starts, rows, data), known = triangle, x[column]
    for entry in range(starts[column], starts[column + 1]):
        if rows[entry] != column:
            target, factor = x[rows[entry]], data[entry]
            for case in range(len(known)):
                target[case] -= factor * known[case]
