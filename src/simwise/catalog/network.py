"""The network weights problem of "Black-Box Optimization with Local Generative Surrogates"."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simwise.catalog.unbounded import unbounded_space
from simwise.checks import require
from simwise.errors import ProblemError
from simwise.io.tables import read_numbers
from simwise.learning.known import KnownProblem
from simwise.types import Array

_FEATURES, _HIDDEN = 13, 6
_SPLITS = np.cumsum([_HIDDEN * _FEATURES, _HIDDEN, _HIDDEN])
_FIRST_WEIGHTS = (0.001, 0.105)  # the span of the authors' start


def network(table: Any = None, *, standardise: bool = False) -> KnownProblem:
    """Fit the 91 weights of a 13-6-1 tanh network. It is solved by the mean squared error of a linear fit.

    A sample's input is a row of the table, and its output is the network's prediction for that row.

    Args:
        table: an array or a file with 13 columns of features and then the target. By default, the Boston housing
            data of Harrison and Rubinfeld (1978), read from the `mlxtend` package.
        standardise: give each feature a mean of 0 and a deviation of 1. The authors' code does not, so on the
            housing data its hidden units start saturated, and the linear fit's error is hard to reach.
    """
    rows = _housing() if table is None else _checked(table)
    features, targets = rows[:, :-1], rows[:, -1]
    if standardise:
        features = (features - features.mean(axis=0)) / np.where(np.ptp(features, axis=0) > 0, features.std(axis=0), 1)
    with_offset = np.c_[features, np.ones(len(rows))]
    linear_error = np.mean((with_offset @ np.linalg.lstsq(with_offset, targets)[0] - targets) ** 2)
    start = np.r_[np.random.default_rng(0).uniform(*_FIRST_WEIGHTS, _SPLITS[-1]), targets.mean()]
    inputs = np.c_[features, targets]
    problem = KnownProblem(
        _predict, start, inputs=inputs, loss=_squared_error, truth=_Error(inputs), target=float(linear_error)
    )
    problem.space = unbounded_space(start)
    return problem


def _predict(x: Array, inputs: Array, rng: np.random.Generator | None = None) -> Array:
    inner, biases, outer, offset = np.split(x, _SPLITS)
    return np.tanh(inputs[:, :_FEATURES] @ inner.reshape(_HIDDEN, _FEATURES).T + biases) @ outer + offset


def _squared_error(outputs: Array, inputs: Array) -> Array:
    return (outputs - inputs[:, _FEATURES]) ** 2


@dataclass(frozen=True, eq=False)
class _Error:
    rows: Array

    def __call__(self, x: Array) -> float:
        return float(np.mean(_squared_error(_predict(x, self.rows), self.rows)))


def _housing() -> Array:
    return np.column_stack(require("mlxtend.data", "bench").boston_housing_data())


def _checked(table: Any) -> Array:
    try:
        rows = read_numbers(Path(table)) if isinstance(table, str | os.PathLike) else np.array(table, dtype=float)
    except ProblemError:
        raise
    except (TypeError, ValueError) as error:
        raise ProblemError(f"The table must hold numbers only: {error}.") from error
    if rows.ndim != 2 or rows.shape[1] != _FEATURES + 1 or not len(rows):
        raise ProblemError(f"The table has shape {rows.shape}. Give rows of {_FEATURES} features and then the target.")
    if not np.isfinite(rows).all():
        row = int(np.argmin(np.isfinite(rows).all(axis=1))) + 1
        raise ProblemError(f"Row {row} of the table has a missing or infinite value. Fill it in, or drop the row.")
    return rows
