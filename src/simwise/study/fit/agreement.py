"""Whether the residuals are what the stated errors lead one to expect, in size and in pattern."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from simwise.core.calibration import Calibration
from simwise.core.calibration.measurements import UNNAMED
from simwise.core.calibration.misfits import Poisson
from simwise.study.fit.analysis import Analysis
from simwise.types import Array

_UNLIKELY = 0.002  # a chance, on each side
_NOTABLE = 1.15  # a ratio of variances: with many points a smaller one is certain, yet changes no conclusion
_FEWEST_FOR_A_PATTERN = 10
_NOTABLE_FACTOR = 1.7  # by which correlation, or uneven scatter, raises a variance


@dataclass(frozen=True)
class ChiSquare:
    value: float
    mean: float
    variance: float

    @property
    def ratio(self) -> float:
        return self.value / self.mean

    @property
    def p_value(self) -> float:
        """From the scaled chi-square distribution with this mean and variance."""
        if not (self.mean > 0 and self.variance > 0):
            return math.nan
        scale = self.variance / (2 * self.mean)
        return float(scipy.special.chdtrc(self.mean / scale, self.value / scale))


class Agreement:
    def __init__(self, problem: Calibration, analysis: Analysis) -> None:
        self._problem, self._measurements, model = problem, problem.measurements, analysis.model
        weights, measured = analysis.weights, problem.distance.measured
        self.dof = len(measured) - (len(model.directions) if analysis.covariance is not None else _unknowns(problem))
        self._leverage = np.sum((model.changes * weights) ** 2, axis=0)
        self._distances = (measured - model.predicted) * weights
        self._terms, self._expected = self._distances**2, None
        self._analysis = analysis
        self._exact = analysis.at_round_off
        if isinstance(problem.distance, Poisson):
            self._expected, self._terms = model.predicted, analysis.weighing.misfit.roots(model.predicted) ** 2
            if analysis.noise is not None and analysis.covariance is not None:
                self._expected = weights**-2 - analysis.noise
                self._terms = _two_sample_deviance(measured, model.predicted, analysis.noise / self._expected)
        self.chi2 = float(self._terms.sum())
        self._stated = [
            (curve.name, span)
            for curve, span in zip(self._measurements.curves, self._measurements.spans, strict=True)
            if curve.sigma is not None or self._expected is not None
        ]

    @property
    def p_value(self) -> float:
        return self._test(slice(None)).p_value if len(self._stated) == len(self._measurements.curves) else math.nan

    def poor_fit(self) -> list[str]:
        """Sentences for residuals that are too large or follow a pattern."""
        found = [*self._mismatch(too_large=True), *self._patterns()]
        if found and self._measurements.interpolated:
            found[-1] += " If the model takes long steps, shorten them: it is interpolated between them."
        return found

    def other_doubts(self) -> list[str]:
        """Sentences for residuals that speak against the errors, but not against the minimum."""
        return [*self._mismatch(too_large=False), *self._uneven()]

    def _test(self, span: slice) -> ChiSquare:
        terms, fitted = self._terms[span], float(self._leverage[span].sum())
        mean, variance = float(len(terms)), 2.0 * len(terms)
        if self._expected is not None:
            mean, variance = Poisson.moments(self._expected[span])
        dof = mean - fitted if mean - fitted > 0.5 else 0.0
        return ChiSquare(float(terms.sum()), dof, variance * dof / mean)

    def _mismatch(self, too_large: bool) -> Iterator[str]:
        def is_off(test: ChiSquare, tests: int) -> bool:
            chance = test.p_value if too_large else 1 - test.p_value
            return chance < _UNLIKELY / tests and (test.ratio > _NOTABLE if too_large else test.ratio < 1 / _NOTABLE)

        tests = [(self._of(name), self._test(span)) for name, span in self._stated]
        off = [(where, test) for where, test in tests if is_off(test, len(tests))]
        if not 0 < len(off) < 4 and len(tests) == len(self._measurements.curves):
            off = [("", whole)] if is_off(whole := self._test(slice(None)), 1) else off
        for where, test in off[:3]:
            name = "chi2" if self._expected is None else "The deviance"
            found = f"{name}{where} is {test.value:.4g} where about {test.mean:.4g} is expected"
            yield f"{found}: {self._explanation(test.ratio)}"

    def _explanation(self, ratio: float) -> str:
        if self._expected is not None:
            if ratio < 1:
                return "the data scatter less than counts do, so the errors are too large. Are they scaled or smoothed?"
            return "the model misses something, or this is not its best minimum, or the data are no raw counts."
        if ratio < 1:
            return "sigma seems too large, and so do the errors. With sigma=None it is estimated from the residuals."
        if self._problem.misfit != "squares":
            return "there are outliers, which this misfit discounts, or sigma is too small, or the model is poor."
        return (
            f"either sigma is about {ratio**0.5:.2g} times too small, and so are the errors, or the model misses "
            "something, or this is not its best minimum."
        )

    def _patterns(self) -> Iterator[str]:
        measurements, found = self._measurements, []
        for curve, span in zip(measurements.curves, measurements.spans, strict=True):
            distances = self._distances[span]
            if measurements.axis is not None:
                distances = distances[np.argsort(measurements.axis[~np.isnan(curve.values)], kind="stable")]
            # A pattern far below a stated sigma, or at round-off, changes no error.
            if len(distances) >= _FEWEST_FOR_A_PATTERN and np.mean(distances**2) > 0.01 and not self._exact:
                found.append((_variance_factor(distances), curve.name))
        factor, name = max(found, default=(1.0, UNNAMED))
        if factor > _NOTABLE_FACTOR:
            yield (
                f"The residuals{self._of(name)} are correlated from point to point, so the errors are too small, by "
                f"a factor of {factor**0.5:.2g} or more. The model may miss something, this may not be its best "
                "minimum, or the noise may be filtered."
            )

    def _uneven(self) -> Iterator[str]:
        """Compare the scatter of the points that decide a parameter with that of all, as a sandwich estimate does."""
        analysis, model = self._analysis, self._analysis.model
        if self._problem.misfit != "squares" or self._exact or self.dof < _FEWEST_FOR_A_PATTERN or self.poor_fit():
            return
        squares = self._terms / np.maximum(1 - self._leverage, 0.05) / max(self.chi2 / self.dof, 1)
        factor, name = 1.0, ""
        for index in np.flatnonzero(model.directions.any(axis=0) & ~model.flat.any(axis=0)):
            influence = (model.directions[:, index] @ model.changes * analysis.weights) ** 2
            shares = influence / (influence.sum() or 1)
            test = ChiSquare(float(shares @ squares), 1.0, 2 * float(shares @ shares))
            if test.value > factor and test.p_value < _UNLIKELY / len(model.directions):
                factor, name = test.value, self._problem.space.names[index]
        if factor > _NOTABLE_FACTOR:
            yield (
                f"The points that decide {name} scatter more than the others, so its error is too small, by a factor "
                f"of about {factor**0.5:.2g}. Give each point its own sigma, or use "
                'misfit="poisson" for counts or misfit="huber" for outliers.'
            )

    def _of(self, name: str) -> str:
        return f" of {name!r}" if len(self._measurements.curves) > 1 else ""


def _two_sample_deviance(counts: Array, predicted: Array, quantum: Array) -> Array:
    """Where the prediction is a count too, of events worth `quantum` each. It is finite in a bin that is empty.

    Both are compared with the mean that makes the two of them likeliest.
    """
    predicted, quantum = np.maximum(predicted, 0), np.maximum(quantum, 1e-6)
    common = (quantum * counts + predicted) / (quantum + 1)
    return 2 * (scipy.special.kl_div(counts, common) + scipy.special.kl_div(predicted, common) / quantum)


def _unknowns(problem: Calibration) -> int:
    return int(problem.space.continuous.sum())


def _variance_factor(distances: Array) -> float:
    """By how much correlation raises the variance of a mean, or 1 if chance explains it.

    Neighbours show filtered noise, and the means of blocks show a slow drift under white noise.
    """
    limit = 3 * np.quantile(np.abs(distances), 0.9)  # one outlier must neither hide a pattern nor make one
    distances, count = np.clip(distances, -limit, limit), len(distances)
    if not (power := float(distances @ distances) / count):
        return 1.0
    neighbours = min(float(distances[1:] @ distances[:-1]) / count / power, 0.999)
    by_neighbours = (1 + neighbours) / (1 - neighbours) if neighbours * math.sqrt(count) > 2.7 else 1.0
    size = math.isqrt(count)
    means = distances[: count // size * size].reshape(-1, size).mean(axis=1)
    by_blocks = size * float(np.mean(means**2)) / power
    is_chance = scipy.special.chdtrc(len(means), len(means) * by_blocks) > _UNLIKELY / 2
    return max(by_neighbours, 1.0 if is_chance else by_blocks)
