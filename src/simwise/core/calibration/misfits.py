"""How far a prediction is from the data. Arrays have the measured points along their last axis."""

from dataclasses import dataclass

import numpy as np
import scipy  # its submodules load on first use

from simwise.types import Array

HUBER_THRESHOLD = 1.345  # in sigmas: 95 % as efficient as squares on Gaussian data
EMPTY_BIN = 0.5  # the counts that a bin may well expect although a Monte Carlo run has left it empty
_SMALLEST_DISTANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Squares:
    measured: Array
    sigma: Array

    def roots(self, predicted: Array) -> Array:
        """Signed, so that they pass smoothly through zero. Their squares sum to the misfit."""
        return (predicted - self.measured) / self.sigma

    def total(self, predicted: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.sum(self.roots(predicted) ** 2, axis=-1)

    def weights(self, predicted: Array) -> Array:
        """One over each point's standard error."""
        return 1 / self.sigma

    def quadratic(self, predicted: Array) -> tuple[Array, Array]:
        """`w` and `r` such that the misfit of `predicted + change` has the slope of `|r - w * change|²`."""
        distance = (self.measured - predicted) / self.sigma
        discount = self._discount(np.maximum(np.abs(distance), _SMALLEST_DISTANCE))
        return discount / self.sigma, discount * distance

    def _discount(self, size: Array) -> Array | float:
        return 1.0


class Huber(Squares):
    def roots(self, predicted: Array) -> Array:
        distance = super().roots(predicted)
        inner = np.minimum(np.abs(distance), HUBER_THRESHOLD)
        return np.sign(distance) * np.sqrt(inner * (2 * np.abs(distance) - inner))

    def _discount(self, size: Array) -> Array:
        return np.sqrt(np.minimum(1, HUBER_THRESHOLD / size))


class Absolute(Squares):
    def roots(self, predicted: Array) -> Array:
        distance = super().roots(predicted)
        return np.sign(distance) * np.sqrt(np.abs(distance))

    def _discount(self, size: Array) -> Array:
        return np.sqrt(0.5 / size)


@dataclass(frozen=True, eq=False)
class Poisson(Squares):
    """The deviance, 2 (mu - n + n ln(n / mu)) for a count n where mu are expected. `sigma` has no part in it."""

    least: float = 1e-9
    """Below this share of a count the deviance goes on as a parabola, so that an empty bin of the model is finite."""

    def roots(self, predicted: Array) -> Array:
        counts, kept = self.measured, np.maximum(predicted, self._floor)
        excess = (kept - counts) / np.where(counts > 0, counts, 1)
        with np.errstate(invalid="ignore"):
            deviance = 2 * np.where(counts > 0, counts * (excess - np.log1p(excess)), kept)
        below = kept - predicted
        deviance += np.where(counts > 0, below * (2 * (counts / self._divisor - 1) + below / self._divisor), 2 * below)
        return np.sign(predicted - counts) * np.sqrt(np.maximum(deviance, 0))

    def weights(self, predicted: Array) -> Array:
        # All the bins under this floor together expect a tenth of a count, so it discards next to no information.
        floor = 0.1 / len(self.measured)
        # A bin that a histogram leaves empty expects less than its smallest entry, but not nothing.
        empty = min(EMPTY_BIN, np.min(predicted, where=predicted > 0, initial=1) / 2)
        return 1 / np.sqrt(np.maximum(np.where(predicted > 0, predicted, empty), floor))

    def quadratic(self, predicted: Array) -> tuple[Array, Array]:
        weights, counts = self.weights(predicted), self.measured
        slope = (predicted - counts) / np.maximum(predicted, self._divisor)
        return weights, -np.where(counts > 0, slope, np.sign(predicted)) / weights

    @staticmethod
    def moments(predicted: Array) -> tuple[float, float]:
        """The mean and the variance of the deviance if the prediction is right. With few counts it is no chi-square."""
        means, counts = np.geomspace(1e-6, 100, 120)[:, None], np.arange(200)
        chances = np.exp(counts * np.log(means) - means - scipy.special.gammaln(counts + 1))
        terms = 2 * scipy.special.kl_div(counts, means)
        first = np.sum(chances * terms, axis=1)
        second = np.sum(chances * terms**2, axis=1) - first**2
        mean, variance = (np.interp(predicted, means[:, 0], moment).sum() for moment in (first, second))
        return float(mean), float(variance)

    @property
    def _floor(self) -> Array:
        return self.least * np.minimum(self.measured, 1)

    @property
    def _divisor(self) -> Array:
        return np.where(self.measured > 0, self._floor, 1)


Misfit = Squares
MISFITS: dict[str, type[Misfit]] = {"squares": Squares, "huber": Huber, "absolute": Absolute, "poisson": Poisson}
