"""Plain scaled coordinates for the peers."""

import numpy as np

from simwise.types import Array


class LinearFrame:
    """Each parameter over its range, or over four times its start where a side is open.

    It stands in for a `Space`, whose rounding would spoil finite differences and whose logarithms are ours.
    """

    def __init__(self, x0: Array, low: Array, high: Array) -> None:
        self._low, self._high = low, high
        self._unit = np.where(np.isfinite(high - low), high - low, 4 * np.where(x0 == 0, 1, np.abs(x0)))
        self.start, self.lower, self.upper = x0 / self._unit, low / self._unit, high / self._unit

    def to_values(self, u: Array) -> Array:
        return np.clip(u * self._unit, self._low, self._high)

    def from_values(self, values: Array) -> Array:
        return values / self._unit
