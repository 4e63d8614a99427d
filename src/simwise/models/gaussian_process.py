"""Gaussian process regression with an unknown constant mean, on one function or on many that share a kernel."""

import numpy as np

from simwise.core.types import Array
from simwise.models.kernel import Hyperparameters, Observations, Term, correlation, nuisance, squared_distances, stretch
from simwise.models.likelihood import Beliefs, contrasts, fit, prepare


class GaussianProcess:
    def __init__(self, data: Observations, hyper: Hyperparameters) -> None:
        self.hyper, self.stretch = hyper, stretch(hyper)
        self.data, self.warp = prepare(data, hyper)
        self._origin = data.points.mean(axis=0)
        self._stretched = self._place(data.points)
        kernel = correlation(squared_distances(self._stretched, self._stretched))[0] + 1
        self.nuisance = nuisance(hyper, self.data.terms, kernel)
        """The covariance of the observations' errors, relative to `variance`."""
        self._covariance = kernel + self.nuisance
        self.root, self.mean_weights, _ = contrasts(self._covariance)
        whitened = self.root @ self.data.values
        self.coefficients = self.root.T @ whitened
        self.variance = float(np.sum(whitened**2) / max(len(kernel) - 1, 1))
        self.mean = self.mean_weights @ self.data.values

    @classmethod
    def fitted(cls, points: Array, values: Array, errors: Array | None = None) -> "GaussianProcess":
        """A model of `values` with their standard `errors`, if known, and default choices throughout."""
        noise = None if errors is None or not np.any(errors > 0) else np.diag(np.nan_to_num(errors) ** 2)
        data = Observations(points, values, noise, {"white": Term(np.ones(len(points)), 1e-4)})
        return cls(data, fit(data, beliefs=Beliefs(warped=True)))

    def correlations(self, points: Array) -> Array:
        """With each observed point, less one."""
        return correlation(squared_distances(self._place(points), self._stretched))[0]

    def correlations_and_slopes(self, point: Array) -> tuple[Array, Array, Array]:
        """For one point. The gradient of `v @ correlations` is `stretch @ ((v * slopes) @ offsets)`."""
        offsets = self._place(point) - self._stretched
        less_one, slope = correlation(np.einsum("ij,ij->i", offsets, offsets))
        return less_one, 2 * slope, offsets

    def weights(self, points: Array) -> Array:
        """The prediction at each point is these weights times the observed (warped) values."""
        return self.mean_weights + self.correlations(points) @ self.root.T @ self.root

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The function's median and standard deviation at each point."""
        less_one = self.correlations(points)
        unexplained = (
            self.mean_weights @ (self._covariance - 1) @ self.mean_weights
            - 2 * less_one @ self.mean_weights
            - np.sum((less_one @ self.root.T) ** 2, axis=1)
        )
        value, slope = self.warp.backward(self.mean + less_one @ self.coefficients)
        return value, slope * np.sqrt(self.variance * np.maximum(unexplained, 0))

    def leave_one_out(self) -> Array:
        """Each observation as the others predict it."""
        return self.warp.backward(self.data.values - (self.coefficients.T / np.sum(self.root**2, axis=0)).T)[0]

    def _place(self, points: Array) -> Array:
        return (points - self._origin) @ self.stretch


class Uncertainty:
    """How well the change from an anchor is known, in units of the function's standard deviation.

    `pending` points count as observed: where they lie already says how much they will tell.
    """

    def __init__(self, process: GaussianProcess, anchor: Array, pending: Array | None = None) -> None:
        self._place, self._stretch = process._place, process.stretch
        stretched, root = process._stretched, process.root
        if pending is not None and len(pending):
            known, stretched = len(stretched), np.r_[stretched, process._place(pending)]
            covariance = correlation(squared_distances(stretched, stretched))[0] + 1
            covariance[:known, :known] += process.nuisance
            covariance[known:, known:] += np.eye(
                len(pending)
            ) * process.nuisance.diagonal().min() * 0.01 + 1e-10 * np.eye(len(pending))
            root = contrasts(covariance)[0]
        self._stretched, self._root = np.r_[stretched, self._place(anchor[None])], root
        self._at_anchor = correlation(np.sum((stretched - self._stretched[-1]) ** 2, axis=1))[0]

    def __call__(self, points: Array) -> Array:
        less_one = correlation(squared_distances(self._place(points), self._stretched))[0]
        explained = (less_one[:, :-1] - self._at_anchor) @ self._root.T
        return np.sqrt(np.maximum(-2 * less_one[:, -1] - np.sum(explained**2, axis=1), 0))

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        offsets = self._place(point) - self._stretched
        less_one, slope = correlation(np.einsum("ij,ij->i", offsets, offsets))
        explained = self._root @ (less_one[:-1] - self._at_anchor)
        deviation = np.sqrt(max(-2 * less_one[-1] - explained @ explained, 0) + 1e-14)
        pull = np.append(explained @ self._root, 1.0) * slope
        return deviation, self._stretch @ (pull @ offsets) * (-2 / deviation)
