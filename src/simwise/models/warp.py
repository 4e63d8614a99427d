"""A monotone map that standardises values and, as far as the data ask, compresses the worst of them."""

from dataclasses import dataclass

import numpy as np

from simwise.core.types import Array


@dataclass(frozen=True, eq=False)
class Warp:
    """t = (y - lowest) / scale, and then knee * log(1 + t / knee) for positive t."""

    lowest: Array
    scale: float
    knee: float | None = None
    least_knee: float = 0.0

    @classmethod
    def of(cls, values: Array, log_knee: Array | None) -> "Warp":
        lowest = values.min(axis=0)
        gaps = values - lowest
        scale = float(gaps.max()) or 1.0
        if log_knee is None:
            return cls(lowest, scale)
        # The likelihood grows without bound as the knee closes in on the lowest value, so keep it off.
        ordered = np.sort(gaps) / scale
        least, typical = float(ordered[(len(gaps) + 5) // 7]) + 1e-12, float(ordered[len(gaps) // 2])
        return cls(lowest, scale, least + max(typical, 1e-9) * float(np.exp(2 * log_knee)), least)

    def forward(self, values: Array) -> Array:
        gaps = (values - self.lowest) / self.scale
        return gaps if self.knee is None else self.knee * np.log1p(gaps / self.knee)

    def slope(self, values: Array) -> Array:
        gaps = (values - self.lowest) / self.scale
        return 1 / (self.scale * (1 + gaps / (self.knee or np.inf)))

    def backward(self, warped: Array) -> tuple[Array, Array]:
        """The value and its derivative. Below the lowest value seen the map is linear, so it sets no floor."""
        if self.knee is None:
            return self.lowest + self.scale * warped, np.full_like(warped, self.scale)
        growth = np.expm1(np.clip(warped / self.knee, 0, 50))
        return self.lowest + self.scale * (self.knee * growth + np.minimum(warped, 0)), self.scale * (growth + 1)

    def sensitivity(self, values: Array) -> tuple[Array, Array]:
        """The derivatives of `forward` and of the logarithm of `slope` by the `log_knee` of `of`."""
        knee = self.knee or np.inf
        ratio, chain = (values - self.lowest) / self.scale / knee, 2 * (knee - self.least_knee)
        return chain * (np.log1p(ratio) - ratio / (1 + ratio)), chain * ratio / (1 + ratio) / knee
