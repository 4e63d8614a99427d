"""The covariance of a Gaussian process: a stationary kernel on a learned metric, plus noise of several kinds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from simwise.core.types import Array

Hyperparameters = dict[str, Array]
"""`length` and `relevance` (logarithms), `tilt`, `warp`, and the logarithm of each term's weight."""

JITTER = 1e-12


@dataclass(frozen=True, eq=False)
class Term:
    """A part of the covariance that is not the function of interest. Its weight is learned."""

    matrix: Array
    """(N, N), or (N,) for a diagonal."""
    typical: float
    """The weight to expect, relative to the function's variance."""
    spread: float = 4.0
    """The standard deviation of the weight's logarithm."""
    smooth: bool = False
    """Multiply by the kernel: the runs that `matrix` joins share an error that varies smoothly with the design."""


@dataclass(frozen=True, eq=False)
class Observations:
    points: Array
    values: Array
    """(N,), or (N, r) for many functions that share the kernel."""
    noise: Array | None = None
    """The covariance of the values' errors, where it has been measured."""
    terms: Mapping[str, Term] = field(default_factory=dict)
    bottom: Array | None = None
    """If given, the function may also be a bowl around this point, round in the learned metric."""

    @property
    def origin(self) -> Array:
        return self.points.mean(axis=0) if self.bottom is None else self.bottom


def stretch(hyper: Hyperparameters) -> Array:
    """The matrix that maps a difference of points into units of the length scale."""
    scales = np.exp(hyper["relevance"] - hyper["length"])
    return scales[:, None] * np.c_[np.eye(len(scales)), hyper["tilt"]]


def correlation(squared: Array) -> tuple[Array, Array]:
    """The rational quadratic correlation less one, and its derivative by the squared distance.

    It mixes many length scales, as a converging search needs. Leaving out the one keeps the digits that tell close
    points apart.
    """
    scaled = squared / 4
    inverse = 1 / (1 + scaled)
    return -scaled * inverse * (1 + inverse), -0.5 * inverse * inverse * inverse


def squared_distances(first: Array, second: Array) -> Array:
    squared = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1) - 2 * first @ second.T
    return np.maximum(squared, 0)


def nuisance(hyper: Hyperparameters, terms: Mapping[str, Term], kernel: Array, jitter: float = JITTER) -> Array:
    """The weighted sum of the terms."""
    total, diagonal = np.zeros_like(kernel), np.full(len(kernel), jitter)
    for name, term in terms.items():
        weighted = np.exp(hyper[name]) * term.matrix
        if weighted.ndim == 1:
            diagonal += weighted
        else:
            total += weighted * kernel if term.smooth else weighted
    total.flat[:: len(kernel) + 1] += diagonal
    return total
