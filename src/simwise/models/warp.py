"""A monotone map that standardises values and bends them as far as the data ask."""

from dataclasses import dataclass

import numpy as np

from simwise.types import Array

_KNEE_QUANTILE = 0.3


@dataclass(frozen=True, eq=False)
class Warp:
    """A Box-Cox transformation of the gap to the lowest value plus `knee`.

    A power below one tames steep walls; one above rounds the tip of a cone or a narrow peak.
    """

    lowest: Array
    knee: float
    power: float = 1.0
    gain: float = 1.0

    @classmethod
    def of(cls, values: Array, power: Array | None) -> "Warp":
        lowest = values.min(axis=0)
        gaps = values - lowest
        scale = float(gaps.max()) or 1.0
        if power is None:
            return cls(lowest, scale)
        knee = float(np.sort(gaps)[int(np.ceil(_KNEE_QUANTILE * (len(gaps) - 1)))]) + 1e-9 * scale
        # The geometric mean of the slope is the same for every power, so the likelihood needs no Jacobian.
        gain = knee / scale * np.exp((1 - power) * np.mean(np.log1p(gaps / knee)))
        return cls(lowest, knee, float(power) or 1e-9, float(gain))

    def forward(self, values: Array) -> Array:
        return self.gain * np.expm1(self.power * self._logarithm(values)) / self.power

    def slope(self, values: Array) -> Array:
        return self.gain / self.knee * np.exp((self.power - 1) * self._logarithm(values))

    def backward(self, warped: Array) -> tuple[Array, Array]:
        """The value and its derivative. Below the lowest value seen the map is linear, so it sets no floor."""
        plain = warped / self.gain
        logarithm = np.minimum(np.log1p(np.maximum(self.power * np.maximum(plain, 0), -1 + 1e-12)) / self.power, 50)
        value = self.lowest + self.knee * (np.expm1(logarithm) + np.minimum(plain, 0))
        return value, self.knee / self.gain * np.exp((1 - self.power) * logarithm)

    def sensitivity(self, values: Array) -> tuple[Array, Array]:
        """The derivatives by the power of `forward`, and of the logarithm of `slope`."""
        logarithm, warped = self._logarithm(values), self.forward(values)
        by_power = (self.gain * logarithm * np.exp(self.power * logarithm) - warped) / self.power
        return by_power - logarithm.mean() * warped, logarithm - logarithm.mean()

    def _logarithm(self, values: Array) -> Array:
        return np.log1p((values - self.lowest) / self.knee)
