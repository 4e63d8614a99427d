"""The GLIS acquisition function on [-1, 1]^n, and its minimiser."""

from collections.abc import Callable

import numpy as np

from simwise.models.rbf import interpolation_weights, inverse_quadratic, squared_distances
from simwise.types import Array

_SAME_POINT = 1e-12
_FAILURE_PENALTY = 2.0  # in ranges of the values: a certain failure loses to any other point
_CANDIDATES, _STARTS, _MOST_STEPS = 256, 16, 25
_THINNING = 4


class Acquisition:
    """a = f - alpha s - delta DF z, from Bemporad's "Global optimization via inverse distance weighting".

    f is the RBF interpolant, s the inverse-distance-weighted spread of the values about it, z the distance term
    and DF the range of the values. Points in `failed` have no value: they count in z, and repel.
    """

    def __init__(self, points: Array, values: Array, failed: Array, alpha: float, delta: float, epsilon: float) -> None:
        self.points, self.values, self._visited = points, values, np.vstack([points, failed])
        self._alpha, self._delta, self._epsilon = alpha, delta, epsilon
        self._range = float(np.ptp(values)) or float(np.abs(values).max()) or 1.0
        self._weights = interpolation_weights(points, values, epsilon)

    def __call__(self, at: Array) -> tuple[Array, Array]:
        """The value and the gradient at each row."""
        known = len(self.points)
        squared = np.maximum(squared_distances(at, self._visited), _SAME_POINT)
        inverse = 1 / squared
        # Each term depends on a point only through its squared distances; `slopes` are the derivatives by those.
        total = inverse.sum(axis=1, keepdims=True)
        reach = self._delta * self._range * 2 / np.pi
        value, slopes = -reach * np.arctan(1 / total), -reach * inverse**2 / (1 + total**2)

        kernel = inverse_quadratic(squared[:, :known], self._epsilon)
        surrogate = kernel @ self._weights[:, None]
        surrogate_slopes = -(self._epsilon**2) * kernel**2 * self._weights
        shares, residuals = _shares(squared[:, :known]), self.values - surrogate
        variance = np.sum(shares * residuals**2, axis=1, keepdims=True)
        variance_slopes = shares * (1 + inverse[:, :known]) * (variance - residuals**2)
        variance_slopes -= 2 * np.sum(shares * residuals, axis=1, keepdims=True) * surrogate_slopes
        spread = np.sqrt(variance)
        value += surrogate - self._alpha * spread
        slopes[:, :known] += surrogate_slopes - self._alpha * variance_slopes / (2 * spread + 1e-15 * self._range)

        if known < len(self._visited):
            shares, failed = _shares(squared), np.arange(len(self._visited)) >= known
            risk = shares @ failed[:, None]
            value += _FAILURE_PENALTY * self._range * risk
            slopes += _FAILURE_PENALTY * self._range * shares * (1 + inverse) * (risk - failed)
        return value[:, 0], 2 * (slopes.sum(axis=1, keepdims=True) * at - slopes @ self._visited)

    def minimiser(self, rng: np.random.Generator, nearest: Callable[[Array], Array] | None = None) -> Array:
        """Descend from the best of many candidates at once, each with its own step length.

        `nearest` moves a point to where it is allowed. That is slow, so fewer candidates then descend.
        """
        dim = self.points.shape[1]
        leaders = self.points[np.argsort(self.values, kind="stable")[:4]]
        radii = np.geomspace(1e-3, 1, _CANDIDATES // 2)[:, None]
        near = leaders[np.arange(len(radii)) % len(leaders)] + radii * rng.normal(size=(len(radii), dim))
        candidates = np.clip(np.vstack([rng.uniform(-1, 1, near.shape), near]), -1, 1)

        def allowed(points: Array) -> Array:
            return points if nearest is None else np.array([nearest(point) for point in points])

        thinning = 1 if nearest is None else _THINNING
        candidates = allowed(candidates[::thinning])
        scores = self(candidates)[0]
        halves = np.split(np.arange(len(candidates)), 2)  # or the local ones would crowd out the others
        starts = np.concatenate([half[np.argsort(scores[half])][: _STARTS // 2 // thinning] for half in halves])
        at, lengths = candidates[starts], np.full((len(starts), 1), 0.1 * np.sqrt(dim))
        value, gradient = self(at)
        for _ in range(min(8 + 2 * dim, _MOST_STEPS)):
            free = np.where(at * gradient + np.abs(gradient) == 0, 0, gradient)  # drop what pushes through a bound
            trial = np.clip(at - lengths * free / (np.linalg.norm(free, axis=1, keepdims=True) + 1e-300), -1, 1)
            trial = allowed(trial)
            trial_value, trial_gradient = self(trial)
            better = trial_value < value
            at[better], value[better], gradient[better] = trial[better], trial_value[better], trial_gradient[better]
            lengths *= np.where(better, 1.5, 0.35)[:, None]
        new = squared_distances(at, self._visited).min(axis=1) > _SAME_POINT
        return at[np.argmin(np.where(new, value, np.inf))] if new.any() else rng.uniform(-1, 1, (dim,))


def _shares(squared: Array) -> Array:
    """The weights exp(-d) / d, summing to one. The shift keeps them from all underflowing."""
    weights = np.exp(squared.min(axis=1, keepdims=True) - squared) / squared
    return weights / weights.sum(axis=1, keepdims=True)
