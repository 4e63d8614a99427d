"""A model of one value over the whole domain, for finding where else to look.

It is a Gaussian process on a mixture of length scales, each in two forms: all parameters together, and each parameter
alone. So a trend shows through a ripple, and parameters that act alone need no runs in every combination.
"""

import numpy as np

from simwise.models.kernel import correlation, squared_distances
from simwise.models.variance_components import Prior, VarianceComponents
from simwise.types import Array

_LENGTHS = np.array([0.04, 0.12, 0.36, 1.08])
_SPREAD = 3.0  # of the logarithm of each weight
_NOISE = 1e-3
_CONSTANT = 10.0
_ITERATIONS = 8
_MOST_ALONE = 30  # parameters; beyond that a term for each costs more than a global search can repay


class Landscape:
    def __init__(self, points: Array, values: Array) -> None:
        self._points, self._level, self._scale = points, float(np.mean(values)), float(np.std(values)) or 1.0
        count, correlations = len(points), self._correlations(points)
        matrices = np.concatenate([np.ones((1, count, count)), correlations, np.eye(count)[None]])
        typical = np.log(np.r_[_CONSTANT, np.resize(_LENGTHS, len(correlations)), _NOISE])
        prior = Prior(typical, _SPREAD**2 * np.diag(np.r_[0.1, np.ones(len(matrices) - 1)]))
        standardised = (values[:, None] - self._level) / self._scale
        self._posterior = VarianceComponents(matrices, standardised, prior).fit(typical, _ITERATIONS)[1]
        self.cost = self._posterior.cost + count * np.log(self._scale)
        """The negative log posterior, to compare transformations of the values."""

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation at each point."""
        posterior = self._posterior
        explained = (1 + np.tensordot(posterior.weights[1:-1], self._correlations(points), 1)) @ posterior.root.T
        unexplained = np.maximum(posterior.weights[:-1].sum() - np.sum(explained**2, axis=1), 1e-12)
        mean = self._level + self._scale * explained @ posterior.whitened[:, 0]
        return mean, self._scale * np.sqrt(posterior.variances[0] * unexplained)

    def _correlations(self, points: Array) -> Array:
        dim, lengths = points.shape[1], _LENGTHS[:, None, None]
        together = correlation(squared_distances(points, self._points) / (dim * lengths**2))[0]
        if not 1 < dim <= _MOST_ALONE:
            return 1 + together
        alone = np.zeros_like(together)
        for new, known in zip(points.T, self._points.T, strict=True):
            alone += 1 / np.square(1 + np.subtract.outer(new, known) ** 2 / (4 * lengths**2))
        return np.concatenate([1 + together, alone / dim])
