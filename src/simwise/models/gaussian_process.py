"""Gaussian process regression with an unknown constant mean, on one function or on many that share a kernel."""

from collections.abc import Callable

import numpy as np

from simwise.core.types import Array
from simwise.models.kernel import JITTER, Hyperparameters, Observations, Term, correlation, nuisance, squared_distances, stretch
from simwise.models.likelihood import contrasts, fit, prepare


class GaussianProcess:
    def __init__(self, data: Observations, hyper: Hyperparameters) -> None:
        self.hyper, self.stretch = hyper, stretch(hyper)
        self.data, self.warp = prepare(data, hyper)
        self._origin, self._bowl = data.origin, float(np.exp(hyper.get("bowl", -np.inf) / 2))
        self._stretched = self._place(data.points)
        self._heights = self._squares(self._stretched)
        kernel = correlation(squared_distances(self._stretched, self._stretched))[0] + 1
        self.nuisance = nuisance(hyper, self.data.terms, kernel)
        """The covariance of the observations' errors, relative to `variance`."""
        self._covariance = kernel + self.nuisance + self._heights @ self._heights.T
        self.root, self.mean_weights, _ = contrasts(self._covariance)
        whitened = self.root @ self.data.values
        self.coefficients = self.root.T @ whitened
        self.variance = float(np.sum(whitened**2) / max(len(kernel) - 1, 1))
        if "measured" in hyper and len(kernel) > 2:
            self.variance = float(np.exp(-hyper["measured"]))
        self.mean = self.mean_weights @ self.data.values

    @classmethod
    def fitted(cls, points: Array, values: Array, errors: Array | None = None) -> "GaussianProcess":
        """A model of `values` with their standard `errors`, if known, and default choices throughout."""
        noise = None if errors is None or not np.any(errors > 0) else np.diag(np.nan_to_num(errors) ** 2)
        data = Observations(points, values, noise, {"white": Term(np.ones(len(points)), 1e-4)})
        return cls(data, fit(data))

    def correlations(self, points: Array) -> Array:
        """With each observed point, less one."""
        placed = self._place(points)
        bowl = self._squares(placed) @ self._heights.T
        return correlation(squared_distances(placed, self._stretched))[0] + bowl

    def correlations_with_gradient(self, point: Array) -> tuple[Array, Callable[[Array], Array]]:
        """For one point; and a function from weights to the gradient of `weights @ correlations`."""
        placed = self._place(point)
        offsets = placed - self._stretched
        less_one, slope = correlation(np.einsum("ij,ij->i", offsets, offsets))

        def gradient(weights: Array) -> Array:
            pull = (weights * slope) @ offsets
            pull[: len(point)] += self._bowl * (weights @ self._heights) * placed[: len(point)]
            return 2 * self.stretch @ pull

        return less_one + self._heights @ self._squares(placed), gradient

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The function's median and standard deviation at each point."""
        less_one = self.correlations(points)
        unexplained = (
            self.mean_weights @ (self._covariance - 1) @ self.mean_weights
            + np.sum(self._squares(self._place(points)) ** 2, axis=1)
            - 2 * less_one @ self.mean_weights
            - np.sum((less_one @ self.root.T) ** 2, axis=1)
        )
        value, slope = self.warp.backward(self.mean + less_one @ self.coefficients)
        return value, slope * np.sqrt(self.variance * np.maximum(unexplained, 0))

    def leave_one_out(self) -> Array:
        """Each observation as the others predict it."""
        return self.warp.backward(self.data.values - (self.coefficients.T / np.sum(self.root**2, axis=0)).T)[0]

    def _squares(self, placed: Array) -> Array:
        return self._bowl * placed[..., : len(self.stretch)] ** 2

    def _place(self, points: Array) -> Array:
        return (points - self._origin) @ self.stretch


class Uncertainty:
    """How well the change from an anchor is known, in units of the function's standard deviation.

    `pending` points count as observed: where they lie already says how much they will tell.
    """

    def __init__(self, process: GaussianProcess, anchor: Array, pending: Array | None = None) -> None:
        self._place, self._stretch, self._bowl = process._place, process.stretch, process._bowl
        self._squares = process._squares
        stretched, self._heights, self._root = process._stretched, process._heights, process.root
        if pending is not None and len(pending):
            known, stretched = len(stretched), np.r_[stretched, process._place(pending)]
            self._heights = self._squares(stretched)
            covariance = correlation(squared_distances(stretched, stretched))[0] + 1
            covariance += self._heights @ self._heights.T + JITTER * np.eye(len(stretched))
            covariance[:known, :known] += process.nuisance
            self._root = contrasts(covariance)[0]
        placed = self._place(anchor)
        self._stretched, self._anchor_height = np.vstack([stretched, placed]), self._squares(placed)
        self._at_anchor = correlation(np.sum((stretched - placed) ** 2, axis=1))[0]

    def __call__(self, points: Array) -> Array:
        placed = self._place(points)
        less_one = correlation(squared_distances(placed, self._stretched))[0]
        rise = self._squares(placed) - self._anchor_height
        explained = (less_one[:, :-1] - self._at_anchor + rise @ self._heights.T) @ self._root.T
        return np.sqrt(np.maximum(np.sum(rise**2, axis=1) - 2 * less_one[:, -1] - np.sum(explained**2, axis=1), 0))

    def with_gradient(self, point: Array) -> tuple[float, Array]:
        placed = self._place(point)
        offsets, rise = placed - self._stretched, self._squares(placed) - self._anchor_height
        less_one, slope = correlation(np.einsum("ij,ij->i", offsets, offsets))
        explained = self._root @ (less_one[:-1] - self._at_anchor + self._heights @ rise)
        deviation = np.sqrt(max(rise @ rise - 2 * less_one[-1] - explained @ explained, 0) + 1e-16)
        weights = explained @ self._root
        pull = (weights * slope[:-1]) @ offsets[:-1] + slope[-1] * offsets[-1]
        pull[: len(point)] += self._bowl * (weights @ self._heights - rise) * placed[: len(point)]
        return deviation, self._stretch @ pull * (-2 / deviation)
