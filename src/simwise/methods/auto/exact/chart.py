"""Coordinates around a centre in which the outputs may be more nearly linear than in the normalised ones."""

import numpy as np

from simwise.core.space import Space
from simwise.types import Array

_LARGEST_EXPONENT = 50.0


class Chart:
    """A `flipped` axis is made logarithmic if it was linear, and linear if it was logarithmic.

    Much of a model's curvature comes from how its parameters are written, rather than from what it can predict:
    Bates and Watts, "Relative curvature measures of nonlinearity". At the centre the slope is one either way.
    """

    def __init__(self, space: Space, centre: Array, flipped: Array) -> None:
        self.centre, self.free, self.flipped = centre, space.continuous, flipped
        plain = space.to_plain(space.to_values(centre))
        slopes = space.stretch(plain)
        with np.errstate(all="ignore"):
            growth = (space.stretch(plain + slopes) / slopes - 1)[self.free]  # of a logarithmic axis, by its coordinate
            inverse = (slopes / plain)[self.free]
        self._to_linear = flipped & (growth > 0)
        self._to_logarithm = flipped & ~self._to_linear & np.isfinite(inverse)
        self._rates = np.where(self._to_linear, growth, np.where(self._to_logarithm, inverse, 1.0))

    def offsets(self, points: Array) -> Array:
        """Infinite beyond a zero that a logarithm cannot pass."""
        return self._bent((points - self.centre)[..., self.free], self._to_logarithm, self._to_linear)

    def design(self, offset: Array) -> Array:
        point = self.centre.copy()
        point[self.free] += np.clip(self._bent(offset, self._to_linear, self._to_logarithm), -1e12, 1e12)
        return point

    def _bent(self, moves: Array, by_logarithm: Array, by_exponential: Array) -> Array:
        if not self.flipped.any():
            return moves
        with np.errstate(all="ignore"):
            scaled = self._rates * moves
            logarithm, exponential = np.log1p(np.maximum(scaled, -1)), np.expm1(np.minimum(scaled, _LARGEST_EXPONENT))
            return np.where(by_logarithm, logarithm, np.where(by_exponential, exponential, scaled)) / self._rates
