"""The scale on which a response's predictions err normally."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from simwise.methods.auto.front import tuning
from simwise.types import Array

_KNEE_QUANTILE = 0.3
_LEAST_KNEE = 0.1  # of the gap to that quantile


@dataclass(frozen=True)
class Scale:
    """Linear, or if `bent`, linear below `lowest` and logarithmic above it.

    A squared error of 10,000 may be unsure by 5,000 and yet surely not be near zero. A normal distribution would
    give it a fair chance of being far below zero, and the search would go there.
    """

    lowest: float = 0.0
    unit: float = 1.0
    bent: bool = False

    @classmethod
    def of(cls, values: Array, spread: float) -> "Scale":
        low, knee, middle, high = np.quantile(values, [0, _KNEE_QUANTILE, 0.5, 1]).tolist()
        if knee == low or high - middle <= tuning.SKEW * (middle - low):
            return cls(low, spread)
        gap = knee - low
        return cls(low, float(np.clip(low, _LEAST_KNEE * gap, gap)) if low > 0 else gap, bent=True)

    def forward(self, values: Array) -> Array:
        plain = (values - self.lowest) / self.unit
        return np.minimum(plain, 0) + np.log1p(np.maximum(plain, 0)) if self.bent else plain

    def expected_room(self, limits: Array, medians: Array, deviations: Array) -> Array:
        """E[(limit - y)+] in `unit`s, a row a limit, where `forward(y)` is normal with these standard `deviations`."""
        ends, middles = self.forward(limits)[:, None], self.forward(medians)
        z = np.clip(((np.minimum(ends, 0) if self.bent else ends) - middles) / deviations, -37, 1e150)
        room = deviations * (z * ndtr(z) + np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi))
        if self.bent:  # add the integral of Phi((w - middle) / deviation) exp(w) from 0 to the end, taken by parts
            ends = np.r_[[[0.0]], np.maximum(ends, 0)]
            z = (ends - middles) / deviations
            primitive = np.exp(ends) * ndtr(z) - np.exp(middles + deviations**2 / 2 + log_ndtr(z - deviations))
            room += primitive[1:] - primitive[0]
        return room
