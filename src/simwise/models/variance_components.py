"""A Gaussian process whose covariance is a weighted sum of given matrices, with the weights learned."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from simwise.types import Array

_ITERATIONS = 4
_LONGEST_MOVE = 4.0  # of a weight's logarithm, in one iteration
_LIFTS = np.geomspace(1e-14, 1, 8)
_SETTLED = 0.05  # a gain in the log posterior that is not worth an iteration


@dataclass(frozen=True, eq=False)
class Prior:
    """A normal distribution of the weights' logarithms. Their common level is left to the data."""

    mean: Array
    covariance: Array

    @cached_property
    def precision(self) -> Array:
        inverse = np.linalg.inv(self.covariance)
        by_level = inverse.sum(axis=0)
        return inverse - np.outer(by_level, by_level) / by_level.sum()


class Posterior(NamedTuple):
    cost: float
    """The negative logarithm of the posterior density, up to a constant."""
    weights: Array
    """Relative to the first."""
    root: Array
    """The inverse of the covariance's Cholesky factor."""
    whitened: Array
    variances: Array
    """Of each column of the values: the factor that turns the covariance into its own."""

    @property
    def standardised_coefficients(self) -> Array:
        return self.root.T @ (self.whitened / np.sqrt(self.variances))


class VarianceComponents:
    """`values` has a column for each function. They share the weights, and count as so many `witnesses`."""

    def __init__(self, matrices: Array, values: Array, prior: Prior, witnesses: float = 1.0) -> None:
        self._flat, self._values, self._witnesses = matrices.reshape(len(matrices), -1), values, witnesses
        self._mean, self._precision = prior.mean, prior.precision
        self.nuggets = np.zeros(len(values))
        """A further variance of each observation's own."""

    def at(self, logarithms: Array) -> Posterior:
        weights, count, offset = np.exp(logarithms - logarithms[0]), len(self._values), logarithms - self._mean
        root, log_determinant = inverse_root((weights @ self._flat).reshape(count, count) + np.diag(self.nuggets))
        whitened = root @ self._values
        variances = np.maximum(np.mean(whitened**2, axis=0), 1e-300)
        misfit = self._witnesses * (log_determinant + count * np.mean(np.log(variances)))
        return Posterior((misfit + offset @ self._precision @ offset) / 2, weights, root, whitened, variances)

    def fit(self, start: Array, iterations: int = _ITERATIONS) -> tuple[Array, Posterior]:
        """Fisher scoring, which needs few iterations from the weights of an earlier fit."""
        logarithms, best = start, self.at(start)
        for _ in range(iterations):
            coefficients = best.standardised_coefficients
            expected = best.weights * (self._flat @ (best.root.T @ best.root).ravel())
            found = best.weights * (self._flat @ (coefficients @ coefficients.T).ravel()) / coefficients.shape[1]
            gradient = self._witnesses / 2 * (expected - found) + self._precision @ (logarithms - self._mean)
            # A component's information is about the number of observations that it explains.
            shares = np.maximum(expected * np.clip(expected, 0, 1), found / 2) + 1e-12
            information = self._witnesses / 2 * (np.diag(shares) - np.outer(shares, shares) / shares.sum())
            move = np.r_[0, -np.linalg.solve((information + self._precision)[1:, 1:], gradient[1:])]
            move *= _LONGEST_MOVE / max(np.abs(move).max(), _LONGEST_MOVE)
            if not -gradient @ move > _SETTLED:
                break
            for share in (1, 1 / 3):
                if (tried := self.at(logarithms + share * move)).cost < best.cost:
                    logarithms, best = logarithms + share * move, tried
                    break
            else:
                break
        return logarithms, best


def inverse_root(covariance: Array) -> tuple[Array, float]:
    """And the log determinant. Scaling to a unit diagonal first keeps the digits of entries of very unlike size."""
    scales = 1 / np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    scaled = covariance * scales * scales[:, None]
    for lift in _LIFTS:  # round-off makes a nearly singular matrix indefinite
        factor, failed = lapack.dpotrf(scaled + lift * np.eye(len(scales)), lower=True, clean=True)
        if not failed:
            return lapack.dtrtri(factor, lower=True)[0] * scales, float(2 * np.log(factor.diagonal() / scales).sum())
    return np.diag(scales), np.inf
