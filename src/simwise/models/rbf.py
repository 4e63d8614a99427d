"""Radial basis functions with the inverse quadratic kernel, as GLIS uses them."""

import numpy as np
from scipy.spatial.distance import cdist

from simwise.types import Array

_SMALLEST_SINGULAR_VALUE = 1e-6
_RIDGES = np.geomspace(1e-8, 1e2, 21)


def squared_distances(first: Array, second: Array) -> Array:
    return cdist(first, second, "sqeuclidean")


def inverse_quadratic(squared: Array, epsilon: float) -> Array:
    return 1 / (1 + epsilon**2 * squared)


def interpolation_weights(points: Array, values: Array, epsilon: float) -> Array:
    """Solve by truncated SVD, which for a symmetric matrix is its eigendecomposition. Repeated points are averaged."""
    spectrum, vectors = np.linalg.eigh(inverse_quadratic(squared_distances(points, points), epsilon))
    kept = spectrum >= _SMALLEST_SINGULAR_VALUE
    return vectors[:, kept] @ (vectors[:, kept].T @ values / spectrum[kept])


def smoothed(points: Array, values: Array, epsilon: float) -> Array:
    """Noisy values after kernel ridge regression, at the ridge with the least leave-one-out error."""
    spectrum, vectors = np.linalg.eigh(inverse_quadratic(squared_distances(points, points), epsilon))
    inverses = 1 / (np.maximum(spectrum, 0)[:, None] + _RIDGES)
    weights = vectors @ (inverses * (vectors.T @ (values - values.mean()))[:, None])
    left_out = weights / (vectors**2 @ inverses)
    best = np.argmin(np.sum(left_out**2, axis=0))
    return values - _RIDGES[best] * weights[:, best]
