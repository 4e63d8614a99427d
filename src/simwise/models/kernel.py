"""The covariance of a Gaussian process: a stationary kernel on a learned metric, plus errors of several kinds."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy.linalg import lapack

from simwise.types import Array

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
    """The variance of each value's own error, where it has been measured."""
    terms: Mapping[str, Term] = field(default_factory=dict)


def stretch(hyper: Hyperparameters) -> Array:
    """The matrix that maps a difference of points into units of the length scale."""
    scales = np.exp(hyper["relevance"] - hyper["length"])
    return scales[:, None] * np.hstack([np.eye(len(scales)), hyper["tilt"]])


def correlation(squared: Array) -> tuple[Array, Array]:
    """The rational quadratic correlation (1 + r^2 / 4)^-2 less one, and its derivative by the squared distance.

    It mixes many length scales, as a converging search needs. Leaving out the one keeps the digits that tell close
    points apart.
    """
    scaled = squared / 4
    inverse = 1 / (1 + scaled)
    return -scaled * inverse * (1 + inverse), -0.5 * inverse * inverse * inverse


def squared_distances(first: Array, second: Array) -> Array:
    squared = np.sum(first**2, axis=1)[:, None] + np.sum(second**2, axis=1) - 2 * first @ second.T
    return np.maximum(squared, 0)


def kernel_matrix(stretched: Array) -> Array:
    return correlation(squared_distances(stretched, stretched))[0] + 1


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


def contrasts(covariance: Array) -> tuple[Array, Array, float]:
    """R with R'R = K^-1 projected off the constants; the weights of the mean; and the restricted log determinant."""
    factor, failed = lapack.dpotrf(covariance, lower=True, clean=True)
    lift = 1e-13 * covariance.diagonal()
    while failed and lift.max() < 1e200:  # round-off makes a nearly singular matrix indefinite
        lift = lift * 30
        factor, failed = lapack.dpotrf(covariance + np.diag(lift), lower=True, clean=True)
    inverse = lapack.dtrtri(factor, lower=True)[0]
    ones = inverse.sum(axis=1)
    precision = ones @ ones
    mean_weights = ones @ inverse / precision
    return inverse - np.outer(ones, mean_weights), mean_weights, 2 * np.log(factor.diagonal()).sum() + np.log(precision)
