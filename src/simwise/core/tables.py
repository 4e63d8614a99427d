"""Tables that users hand us."""

from pathlib import Path

import numpy as np

from simwise.core.types import Array


def read_numbers(path: Path) -> Array:
    """The numbers of a table file, one row a line."""
    return np.loadtxt(path, delimiter=",", ndmin=2)
