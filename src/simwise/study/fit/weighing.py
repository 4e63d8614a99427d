"""How much each point counts, and how the misfit turns into errors."""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy  # its submodules load on first use

from simwise.core.calibration import Calibration
from simwise.core.calibration.misfits import HUBER_THRESHOLD, Absolute, Huber, Misfit, Poisson
from simwise.study.fit.linear import Linear
from simwise.types import Array

_SPARE_POINTS = 3  # beyond the parameters, for a curve to have a sigma of its own
_MEDIAN_DISTANCE = 0.6745  # of a standard normal variable
_HUBER_INFLATION, _MEDIAN_INFLATION = 1 / 0.95, math.pi / 2  # of the variance, on Gaussian data


@dataclass(frozen=True, eq=False)
class Weighing:
    misfit: Misfit
    estimated: list[tuple[Array, float]]
    """For each sigma that comes from the residuals: the points that share it, and its degrees of freedom."""
    inflation: float = 1.0
    """A robust misfit's covariance over that of least squares with the same weights."""
    rise: float = 1.0
    """Of the misfit, one standard error from its minimum."""
    doubt: float = 0.0
    """One over the degrees of freedom that a Monte Carlo model's estimated noise leaves the covariance."""

    def factor(self, whitened: Array, direction: Array) -> float:
        """The standard errors in half a 95 % interval, for the quantity `direction @ t`.

        It is Student's, with Welch and Satterthwaite's degrees of freedom. `whitened` are the weighted changes.
        """
        influence = (direction @ whitened) ** 2
        total = influence.sum() or 1.0
        doubt = sum((influence[points].sum() / total) ** 2 / max(dof, 1) for points, dof in self.estimated)
        return float(scipy.special.stdtrit(1 / max(doubt + self.doubt, 1e-9), 0.975))


def first_weighing(problem: Calibration) -> Weighing:
    """The search's own, but with the exact deviance."""
    distance = problem.distance
    return Weighing(Poisson(distance.measured, distance.sigma) if isinstance(distance, Poisson) else distance, [])


def weigh(problem: Calibration, model: Linear, earlier: Misfit, noise: Array | None = None) -> Weighing:
    """Estimate from the model's residuals what was not stated. `noise` is the variance of its prediction."""
    if isinstance(earlier, Poisson):
        return Weighing(earlier, [])
    noise = np.zeros(len(model.predicted)) if noise is None else noise
    residuals, guess = earlier.measured - model.predicted, problem.distance.sigma
    leverage = np.sum((model.whitened(1 / earlier.sigma).changes / earlier.sigma) ** 2, axis=0)
    variance, estimated = guess**2, []
    for points, judges in _groups(problem, len(model.directions)):
        dof, scaled = float(np.sum(1 - leverage[judges])), residuals[judges] / guess[judges]
        robust = isinstance(earlier, Huber | Absolute)
        scatter = _robust_variance(scaled, dof) if robust else np.sum(scaled**2) / max(dof, 0.5)
        own = np.mean(noise[judges] / guess[judges] ** 2)
        round_off = 1e-32 * (np.mean((earlier.measured[judges] / guess[judges]) ** 2) or 1.0)
        variance[points] *= max(scatter - own, own / 10, round_off)
        estimated.append((points, dof))
    weighing = Weighing(replace(earlier, sigma=np.sqrt(variance + noise)), estimated)
    return _for_outliers(weighing, residuals / weighing.misfit.sigma, len(model.directions))


def _groups(problem: Calibration, unknowns: int) -> list[tuple[Array, Array]]:
    """The points that share a sigma, and those whose residuals give it. A fit can pass through all of a short curve."""
    measurements, points = problem.measurements, np.arange(problem.measurements.count)
    curves = [points[span] for c, span in zip(measurements.curves, measurements.spans, strict=True) if c.sigma is None]
    groups = [(curve, curve) for curve in curves if len(curve) >= unknowns + _SPARE_POINTS]
    if short := [curve for curve in curves if len(curve) < unknowns + _SPARE_POINTS]:
        pooled = np.concatenate(short)
        groups.append((pooled, pooled if len(pooled) >= unknowns + _SPARE_POINTS else np.concatenate(curves)))
    return groups


def _without_fitted(residuals: Array, dof: float) -> Array:
    """A robust fit passes through about one point a parameter, and those say nothing of the scatter."""
    return residuals[np.argsort(np.abs(residuals))[-max(round(dof), 1) :]]


def _robust_variance(residuals: Array, dof: float) -> float:
    return float(np.median(np.abs(_without_fitted(residuals, dof))) / _MEDIAN_DISTANCE) ** 2


def _for_outliers(weighing: Weighing, distances: Array, unknowns: int) -> Weighing:
    """The asymptotic variance of an M-estimate, from the residuals. It is never taken below that for Gaussian data."""
    count, dof = len(distances), max(len(distances) - unknowns, 1)
    if isinstance(weighing.misfit, Huber):
        inside = max(float(np.mean(np.abs(distances) <= HUBER_THRESHOLD)), 1 / count)
        pull = np.sum(np.clip(distances, -HUBER_THRESHOLD, HUBER_THRESHOLD) ** 2) / dof
        inflation = max(pull / inside**2, _HUBER_INFLATION)
        return replace(weighing, inflation=inflation, rise=inflation * inside)
    if isinstance(weighing.misfit, Absolute):
        # One over twice the density at zero, from the width of the median's own interval.
        half = min(0.98 / math.sqrt(dof), 0.4)
        low, high = np.quantile(_without_fitted(distances, dof), [0.5 - half, 0.5 + half])
        inflation = max(((high - low) / (4 * half)) ** 2, _MEDIAN_INFLATION)
        return replace(weighing, inflation=inflation, rise=math.sqrt(inflation) / 2)
    return weighing
