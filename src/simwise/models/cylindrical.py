"""The Gaussian process of "BOCK: Bayesian Optimization with Cylindrical Kernels", on points in the unit ball.

The kernel is a Matérn 5/2 of the warped radii times a cubic in the cosine of the angle between two points.
"""

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from simwise.types import Array

# The logarithms of: four weights of the cubic, the noise variance, the length scale, and the warp's two shapes.
FIRST_HYPERPARAMETERS = np.log([0.5, 0.5, 0.5, 0.5, 1e-2, 0.5, 0.9, 1.1])
_BOUNDS = np.log([(1e-4, 1e3)] * 4 + [(1e-6, 1), (0.01, 10), (0.5, 1), (1, 2)])
_PRIOR_SPREAD, _CORE, _EDGE, _STEP = 2.0, 0.05, 1e-9, 1e-6


class CylindricalProcess:
    """The posterior for standardised `values` at `points`."""

    def __init__(self, hyperparameters: Array, points: Array, values: Array) -> None:
        self._weights, (noise, *self._shape) = np.exp(hyperparameters[:4]), np.exp(hyperparameters[4:])
        self._radii, self._directions = _polar(points)
        covariance = self._covariance(points)[0] + noise * np.eye(len(points))
        self._factor = cho_factor(covariance)
        self._coefficients = cho_solve(self._factor, values)

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        return self._moments(self._covariance(points)[0], points)[:2]

    def predict_with_slopes(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """The mean, the standard deviation, and the gradient of each."""
        covariance, radial, angular, cosines = self._covariance(points)
        mean, spread, solved = self._moments(covariance, points)
        radii, directions = _polar(points)
        outward = angular * (_radial(self._shape, radii + _STEP, self._radii) - radial) / _STEP
        turning = radial * polyval(cosines, polyder(self._weights))

        def chain(by_radius: Array, by_direction: Array) -> Array:
            across = by_direction - directions * np.sum(by_direction * directions, axis=1, keepdims=True)
            return points * (by_radius / np.maximum(radii, _EDGE))[:, None] + across / np.hypot(radii, _CORE)[:, None]

        def slope(coefficients: Array) -> Array:
            return chain(np.sum(coefficients * outward, axis=1), (coefficients * turning) @ self._directions)

        prior = polyval(np.sum(directions**2, axis=1), polyder(self._weights))[:, None] * directions
        return mean, spread, slope(self._coefficients), (chain(0 * radii, prior) - slope(solved)) / spread[:, None]

    def _covariance(self, points: Array) -> tuple[Array, Array, Array, Array]:
        radii, directions = _polar(points)
        radial, cosines = _radial(self._shape, radii, self._radii), directions @ self._directions.T
        angular = polyval(cosines, self._weights)
        return radial * angular, radial, angular, cosines

    def _moments(self, covariance: Array, points: Array) -> tuple[Array, Array, Array]:
        solved = cho_solve(self._factor, covariance.T, check_finite=False).T
        variance = polyval(np.sum(_polar(points)[1] ** 2, axis=1), self._weights) - np.sum(solved * covariance, axis=1)
        return covariance @ self._coefficients, np.sqrt(np.maximum(variance, 1e-12)), solved


def fit_hyperparameters(start: Array, points: Array, values: Array) -> Array:
    """The most probable ones, found from `start`."""
    arguments = (*_polar(points), values)
    return minimize(surprise, start, arguments, "L-BFGS-B", jac=True, bounds=_BOUNDS, options={"maxiter": 25}).x


def surprise(hyperparameters: Array, radii: Array, directions: Array, values: Array) -> tuple[float, Array]:
    """The negative log posterior, and its gradient."""
    weights, (noise, *shape) = np.exp(hyperparameters[:4]), np.exp(hyperparameters[4:])
    cosines, radial, identity = directions @ directions.T, _radial(shape, radii, radii), np.eye(len(radii))
    angular = polyval(cosines, weights)
    factor = cho_factor(radial * angular + noise * identity)
    coefficients = cho_solve(factor, values)
    pull = (cho_solve(factor, identity) - np.outer(coefficients, coefficients)) / 2
    changes = [weight * radial * cosines**power for power, weight in enumerate(weights)] + [noise * identity]
    changes += [angular * (_radial(shape * np.exp(_STEP * unit), radii, radii) - radial) / _STEP for unit in np.eye(3)]
    prior = np.r_[hyperparameters[:4], np.zeros(4)] / _PRIOR_SPREAD**2
    value = values @ coefficients / 2 + np.log(np.diag(factor[0])).sum() + prior @ hyperparameters / 2
    return float(value), np.array([np.sum(pull * change) for change in changes]) + prior


def _polar(points: Array) -> tuple[Array, Array]:
    """Directions fade out within a small core. Otherwise each would look unexplored however near the origin."""
    radii = np.linalg.norm(points, axis=1)
    return radii, points / np.hypot(radii, _CORE)[:, None]


def _radial(shape: list[float] | Array, first: Array, second: Array) -> Array:
    length, alpha, beta = shape
    rows, columns = (1 - (1 - np.clip(radii, _EDGE, 1 - _EDGE) ** alpha) ** beta for radii in (first, second))
    distance = np.sqrt(5) * np.abs(rows[:, None] - columns) / length
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
