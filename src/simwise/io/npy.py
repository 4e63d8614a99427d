"""A NumPy array file as a table."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from simwise.errors import ProblemError
from simwise.io.arrays import real_numbers
from simwise.limits import MOST_NPY_BYTES
from simwise.types import Array


def read_npy(path: Path, columns: Sequence[str | int] = ()) -> Array:
    try:
        if path.stat().st_size > MOST_NPY_BYTES:
            raise ValueError(f"it is larger than the limit of {MOST_NPY_BYTES / 1e9:g} GB")
        # Mapping refuses pickled objects, and a header that claims more data than the file holds.
        array = np.lib.format.open_memmap(path, mode="r")
        if array.dtype.kind not in "biuf" or array.ndim > 2 or not array.size:
            raise ValueError(f"it holds {array.dtype} of shape {array.shape}")
    except Exception as error:  # NumPy's reader of the header raises several kinds
        raise ProblemError(f"Cannot use {path}: {error}. Save real numbers, one row a sample, with np.save.") from error
    numbers = real_numbers(array, str(path)).reshape(len(array) if array.ndim else 1, -1)
    if wrong := [column for column in columns if column not in range(1, numbers.shape[1] + 1)]:
        raise ProblemError(f"{path} has no column {wrong[0]!r}. Choose from 1 to {numbers.shape[1]}.")
    return numbers[:, [int(column) - 1 for column in columns]] if columns else numbers
