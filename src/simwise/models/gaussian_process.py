"""Gaussian process regression with an unknown constant mean, on one function or on many that share a kernel."""

from collections.abc import Callable

import numpy as np

from simwise.models.hyperparameters import fit
from simwise.models.kernel import (
    JITTER,
    Hyperparameters,
    Observations,
    Term,
    contrasts,
    correlation,
    kernel_matrix,
    nuisance,
    squared_distances,
    stretch,
)
from simwise.models.likelihood import prepare
from simwise.types import Array


class GaussianProcess:
    def __init__(self, data: Observations, hyper: Hyperparameters) -> None:
        self.hyper, self.stretch = hyper, stretch(hyper)
        self.data, self.warp = prepare(data, hyper)
        self._origin = data.points.mean(axis=0)
        self.placed = self.place(data.points)
        self.kernel = kernel_matrix(self.placed)
        self.nuisance = nuisance(hyper, self.data.terms, self.kernel)
        """The covariance of the observations' errors, relative to `variance`."""
        self.root, self.mean_weights, _ = contrasts(self.kernel + self.nuisance)
        whitened = self.root @ self.data.values
        self.coefficients = self.root.T @ whitened
        self.variance = float(np.sum(whitened**2) / max(len(self.kernel) - 1, 1))
        if "measured" in hyper and len(self.kernel) > 2:
            self.variance = float(np.exp(-hyper["measured"]))
        self.mean = self.mean_weights @ self.data.values

    @classmethod
    def fitted(cls, points: Array, values: Array, errors: Array | None = None) -> "GaussianProcess":
        """A model of `values` with their standard `errors`, if known, and default choices throughout."""
        noise = None if errors is None or not np.any(errors > 0) else np.nan_to_num(errors) ** 2
        data = Observations(points, values, noise, {"white": Term(np.ones(len(points)), 1e-4)})
        return cls(data, fit(data))

    def place(self, points: Array) -> Array:
        """In units of the length scale."""
        return (points - self._origin) @ self.stretch

    def correlations(self, points: Array) -> Array:
        """With each observed point, less one."""
        return correlation(squared_distances(self.place(points), self.placed))[0]

    def correlations_with_gradient(self, point: Array) -> tuple[Array, Callable[[Array], Array]]:
        """For one point; and a function from weights to the gradient of `weights @ correlations`."""
        offsets = self.place(point) - self.placed
        less_one, slope = correlation(np.einsum("ij,ij->i", offsets, offsets))
        return less_one, lambda weights: self.stretch @ ((2 * weights * slope) @ offsets)

    def correlation_slopes(self, point: Array) -> Array:
        """Their derivatives at one point, with a row for each coordinate."""
        offsets = self.place(point) - self.placed
        return 2 * self.stretch @ (offsets.T * correlation(np.sum(offsets**2, axis=1))[1])

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The function's median and standard deviation at each point."""
        less_one = self.correlations(points)
        value, slope = self.warp.backward(self.mean + less_one @ self.coefficients)
        return value, slope * np.sqrt(self.variance * self._unexplained(less_one))

    def slope_information(self, anchor: Array, points: Array, noise: float) -> Array:
        """By how much a value at each point would lower the summed variance of the gradient at `anchor`.

        The gradient is by `place`d coordinates. It and the value's `noise` variance are relative to `variance`.
        """

        def with_gradient(placed: Array) -> Array:
            offsets = self.place(anchor) - placed
            return 2 * correlation(np.sum(offsets**2, axis=1))[1][:, None] * offsets

        less_one, known = self.correlations(points), with_gradient(self.placed)
        weights = self.mean_weights + less_one @ self.root.T @ self.root
        covariances = with_gradient(self.place(points)) - weights @ known
        return np.sum(covariances**2, axis=1) / (self._unexplained(less_one) + noise + JITTER)

    def _unexplained(self, less_one: Array) -> Array:
        of_the_mean = self.mean_weights @ (self.kernel - 1 + self.nuisance) @ self.mean_weights
        explained = np.sum((less_one @ self.root.T) ** 2, axis=1)
        return np.maximum(of_the_mean - 2 * less_one @ self.mean_weights - explained, 0)


class Uncertainty:
    """How well the change from an anchor is known, in units of the function's standard deviation.

    `pending` points count as observed: where they lie already says how much they will tell.
    """

    def __init__(self, process: GaussianProcess, anchor: Array, pending: Array | None = None) -> None:
        self._process, self._root, placed = process, process.root, process.placed
        if pending is not None and len(pending):
            known, placed = len(placed), np.r_[placed, process.place(pending)]
            covariance = kernel_matrix(placed) + JITTER * np.eye(len(placed))
            covariance[:known, :known] += process.nuisance
            self._root = contrasts(covariance)[0]
        self._placed = np.vstack([placed, process.place(anchor)])
        self._at_anchor = correlation(np.sum((placed - self._placed[-1]) ** 2, axis=1))[0]

    def __call__(self, points: Array) -> Array:
        less_one = correlation(squared_distances(self._process.place(points), self._placed))[0]
        explained = (less_one[:, :-1] - self._at_anchor) @ self._root.T
        return np.sqrt(np.maximum(-2 * less_one[:, -1] - np.sum(explained**2, axis=1), 0))

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        offsets = self._process.place(point) - self._placed
        less_one, slope = correlation(np.einsum("ij,ij->i", offsets, offsets))
        explained = self._root @ (less_one[:-1] - self._at_anchor)
        deviation = np.sqrt(max(-2 * less_one[-1] - explained @ explained, 0) + 1e-16)
        slope[:-1] *= explained @ self._root
        return deviation, self._process.stretch @ (slope @ offsets) * (-2 / deviation)
