"""A flat or gently curved surface through a family's optima: principal components, and a quadratic in them."""

from dataclasses import dataclass

import numpy as np

from simwise.types import Array, State

_REACH = 3.0  # the latent box spans so many standard deviations on either side
_RIDGE = 0.05
_HOLLOW = 0.8


@dataclass(frozen=True, eq=False)
class Surface:
    coefficients: Array
    """One row for the constant, then for each latent coordinate, then if it is curved for each product of two."""
    start: Array
    """The code at which to begin."""

    def __call__(self, z: Array) -> Array:
        return _features(_REACH * (2 * z - 1), self.curved) @ self.coefficients

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def curved(self) -> bool:
        return len(self.coefficients) > 1 + self.size

    @property
    def tangents(self) -> Array:
        """At the middle of the latent box, up to a factor."""
        return self.coefficients[1 : 1 + self.size]

    def to_state(self) -> State:
        return {"coefficients": self.coefficients, "start": self.start}


def term_count(size: int, curved: bool) -> int:
    return 1 + size + curved * size * (size + 1) // 2


class Components:
    """The principal components of `points` where distances are `|difference @ stretch|`."""

    def __init__(self, points: Array, stretch: Array) -> None:
        self._points, self._mean = points, points.mean(axis=0)
        _, lengths, axes = np.linalg.svd((points - self._mean) @ stretch, full_matrices=False)
        self.rank = int(np.sum(lengths > max(1e-6 * lengths[0], 1e-9)))
        self._encoder = stretch @ axes[: self.rank].T * (np.sqrt(len(points)) / lengths[: self.rank])

    def codes(self, points: Array, size: int) -> Array:
        """In the latent box. Those of the fitted points have the same spread along every axis."""
        return np.clip(0.5 + (points - self._mean) @ self._encoder[:, :size] / (2 * _REACH), 0, 1)

    def surface(self, size: int, curved: bool) -> Surface:
        codes = self.codes(self._points, size)
        features = _features(_REACH * (2 * codes - 1), curved)
        ridge = np.diag(np.where(np.arange(features.shape[1]) > size, _RIDGE, 1e-9))
        coefficients = np.linalg.solve(features.T @ features + ridge, features.T @ self._points)
        # Where the optima form separate clusters, their middle is no optimum at all: begin at the nearest one.
        distances = np.linalg.norm(codes - 0.5, axis=1)
        hollow = distances.min() > _HOLLOW * np.sqrt(np.mean(distances**2))
        return Surface(coefficients, codes[np.argmin(distances)] if hollow else np.full(codes.shape[1], 0.5))


def _features(scores: Array, curved: bool) -> Array:
    first, second = np.triu_indices(scores.shape[-1] * curved)
    constant = np.ones((*scores.shape[:-1], 1))
    return np.concatenate([constant, scores, scores[..., first] * scores[..., second]], axis=-1)
