"""The restricted likelihood of a Gaussian process, which has the constant mean integrated out, and its gradient."""

from typing import NamedTuple

import numpy as np

from simwise.models.kernel import (
    Hyperparameters,
    Observations,
    Term,
    contrasts,
    correlation,
    nuisance,
    squared_distances,
    stretch,
)
from simwise.models.warp import Warp


class Likelihood(NamedTuple):
    value: float
    """The negative logarithm, up to a constant."""
    gradient: Hyperparameters
    excess: float
    """By what factor the data vary more than the model expects."""


def prepare(data: Observations, hyper: Hyperparameters) -> tuple[Observations, Warp]:
    """Warp and standardise the values, and turn their measured noise into a term."""
    warp = Warp.of(data.values, hyper.get("warp"))
    terms = dict(data.terms)
    if data.noise is not None:
        terms["measured"] = Term(data.noise * warp.slope(data.values) ** 2, 1.0)
    return Observations(data.points, warp.forward(data.values), None, terms), warp


def likelihood(raw: Observations, hyper: Hyperparameters) -> Likelihood:
    """Values of many functions must come standardised. The points should be centred, for accuracy."""
    data, warp = prepare(raw, hyper) if raw.values.ndim == 1 else (raw, None)
    freedom, matrix = len(data.points) - 1, stretch(hyper)
    stretched = data.points @ matrix
    less_one, slope = correlation(squared_distances(stretched, stretched))
    kernel = less_one + 1
    root, _, log_determinant = contrasts(kernel + nuisance(hyper, data.terms, kernel))
    whitened = root @ data.values.reshape(freedom + 1, -1)
    misfit = max(np.sum(whitened**2), 1e-100)
    # Measured noise has an absolute size, so its weight fixes the variance; otherwise the best one is known.
    variance = np.exp(-hyper["measured"]) if "measured" in hyper else misfit / freedom
    excess = misfit / (variance * freedom)

    weights, gradient = root.T @ whitened, {}
    by_covariance = (root.T @ root - weights @ weights.T / variance) / 2
    by_kernel = by_covariance.copy()
    for name, term in data.terms.items():
        by_term = (by_covariance.diagonal() if term.matrix.ndim == 1 else by_covariance) * term.matrix
        by_term *= np.exp(hyper[name])
        gradient[name] = np.sum(by_term * kernel if term.smooth else by_term)
        if term.smooth:
            by_kernel += by_term
    by_squared = by_kernel * slope
    by_matrix = 4 * data.points.T @ (by_squared.sum(axis=1)[:, None] * stretched - by_squared @ stretched)
    gradient["relevance"] = np.sum(by_matrix * matrix, axis=1)
    gradient["length"] = -gradient["relevance"].sum()
    gradient["tilt"] = by_matrix[:, len(matrix) :] * matrix.diagonal()[:, None]
    if "measured" in hyper:
        gradient["measured"] += freedom / 2 * (excess - 1)
    if warp is not None and "warp" in hyper:
        value_change, log_slope_change = warp.sensitivity(raw.values)
        gradient["warp"] = weights[:, 0] @ value_change / variance
        if "measured" in hyper:
            by_noise = by_covariance.diagonal() * data.terms["measured"].matrix / variance
            gradient["warp"] += 2 * by_noise @ log_slope_change
    return Likelihood(float(log_determinant + freedom * (np.log(variance) + excess)) / 2, gradient, float(excess))
