"""The model around the answer: its measured slopes, and a Gaussian process for what the runs show beyond them."""

import numpy as np

from simwise.study.fit.laboratory import Trial
from simwise.study.fit.linear import Linear
from simwise.types import Array

_LENGTHS = 2.0 ** np.arange(-3, 5)
_NUGGETS = 10.0 ** np.arange(-13, -2, 2)
_LINEAR_RANGE = 3.0  # half-widths, beyond which distances count logarithmically


class Surface:
    """The kernel is exp(s) - 1 - s for s = p·q / length²: a Taylor series from its second order on."""

    def __init__(self, centre: Linear, weights: Array, half_widths: Array) -> None:
        self.centre, self._weights = centre, weights
        self._scale = _LINEAR_RANGE * np.where(half_widths > 0, half_widths, np.inf)
        self._points, self._gram = np.empty((0, len(half_widths))), np.empty((0, 0))
        self._departures = np.empty((0, len(weights)))
        self._fit: tuple[float, Array] | None = None

    def add(self, trial: Trial) -> None:
        point, departure = self._point(trial.values), trial.predicted - self.centre.at(trial.values)
        if not point.any() or any(np.array_equal(point, known) for known in self._points):
            return
        self._points, self._departures = np.vstack([self._points, point]), np.vstack([self._departures, departure])
        self._gram, self._fit = np.pad(self._gram, (0, 1)), None
        self._gram[-1] = self._gram[:, -1] = self._departures @ (departure * self._weights**2)

    def around(self, values: Array) -> Linear:
        centre, predicted = self.centre, self.centre.at(values)
        if not len(self._points):
            return centre.moved(values, predicted)
        length, inverse = self._fit = self._fit or self._choose()
        s = self._points @ self._point(values) / length**2
        stretch = 1 / np.hypot(self._scale, values - centre.values)
        slopes = (centre.directions * stretch) @ self._points.T * np.expm1(s) / length**2
        extra = np.vstack([np.expm1(s) - s, slopes]) @ inverse @ self._departures
        return Linear(values, predicted + extra[0], centre.directions, centre.changes + extra[1:], centre.flat)

    def _point(self, values: Array) -> Array:
        return np.arcsinh((values - self.centre.values) / self._scale)

    def _choose(self) -> tuple[float, Array]:
        """The length and the nugget of the largest likelihood, with the inverse of their kernel matrix."""
        products, options = self._points @ self._points.T, []
        for length in _LENGTHS[products.max() < 40 * _LENGTHS**2]:
            kernel = np.expm1(products / length**2) - products / length**2
            sizes = np.sqrt(np.maximum(np.diag(kernel), 1e-200))
            values, axes = np.linalg.eigh(kernel / np.outer(sizes, sizes))
            axes /= sizes[:, None]
            seen = np.abs(np.einsum("ik,ik->k", axes, self._gram @ axes))
            for nugget in _NUGGETS:
                variances = np.abs(values) + nugget
                cost = len(sizes) * np.log(np.sum(seen / variances) + 1e-300) + np.log(variances * sizes**2).sum()
                options.append((cost, float(length), axes, variances))
        _, length, axes, variances = min(options, key=lambda option: option[0])
        return length, (axes / variances) @ axes.T
