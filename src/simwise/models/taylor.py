"""A Gaussian process of the change from a centre, whose kernel is a Taylor series about that centre.

For offsets p and q the kernel is a weighted sum of (p·q)^j / j!, which gives each derivative of order j a normal prior,
and of (p_a q_a)^j / j! along each axis a, for parameters that act alone. A diagonal term of the next order lets far
runs fade. The weights are learned. Unlike a stationary kernel, it keeps its digits as the runs close in.
"""

from dataclasses import dataclass
from functools import cache
from math import factorial

import numpy as np

from simwise.models.variance_components import Prior, VarianceComponents, inverse_root
from simwise.types import Array

_ORDERS = np.arange(1, 5)
_FACTORIALS = np.array([factorial(order) for order in _ORDERS], dtype=float)
_COMPONENT_ORDERS = np.r_[_ORDERS, _ORDERS[1:], _ORDERS[-1] + 1]
_JOINT, _ALONE, _REMAINDER = slice(0, 4), slice(4, 7), 7
_MOST_OUTLIERS = 4
_FLAT_PRIOR = 1e4


@dataclass(frozen=True)
class TaylorBeliefs:
    """Standard deviations of the logarithms of the kernel's weights, about those of a length scale of one."""

    length: float
    """For each order; also of the slope's own weight, and of all the terms along the axes."""
    order: float
    outlier: float
    """A run is discounted when its squared surprise is so many times that of the others."""

    @property
    @cache  # noqa: B019 (a few small, frozen objects)
    def prior(self) -> Prior:
        components = np.arange(len(_COMPONENT_ORDERS))
        shared = np.array([_COMPONENT_ORDERS, components == 0, np.isin(components, components[_ALONE])], dtype=float)
        covariance = self.length**2 * shared.T @ shared + self.order**2 * np.eye(len(components))
        return Prior(np.zeros(len(components)), covariance)


@dataclass(frozen=True, eq=False)
class Polynomials:
    """Several functions of an offset, each zero at the centre. The last axis of the coefficients counts them."""

    offsets: Array
    axes: Array
    joint: Array
    """Of each power of the product with each run's offset."""
    alone: Array
    """Of each power of each coordinate along the axes."""

    def __call__(self, offset: Array) -> tuple[Array, Array]:
        """The values, and a row of derivatives for each."""
        values, by_joint = _powers(self.offsets @ offset, self.joint)
        more, by_axis = _powers(offset @ self.axes, self.alone)
        return values + more, by_joint.T @ self.offsets + (self.axes @ by_axis).T

    def hessian(self, offset: Array) -> Array:
        """Of the first function."""
        joint, alone = _bends(self.offsets @ offset, self.joint[..., 0]), _bends(offset @ self.axes, self.alone[..., 0])
        return self.offsets.T * joint @ self.offsets + self.axes * alone @ self.axes.T

    @classmethod
    def joined(cls, parts: "list[Polynomials]") -> "Polynomials":
        joint, alone = (np.concatenate([getattr(p, name) for p in parts], axis=-1) for name in ("joint", "alone"))
        return cls(parts[0].offsets, parts[0].axes, joint, alone)


def _powers(arguments: Array, coefficients: Array) -> tuple[Array, Array]:
    t, (first, second, third, fourth) = arguments[:, None], coefficients
    return arguments @ (first + t * (second + t * (third + t * fourth))), first + t * (
        2 * second + t * (3 * third + 4 * t * fourth)
    )


def _bends(t: Array, coefficients: Array) -> Array:
    return 2 * coefficients[1] + t * (6 * coefficients[2] + 12 * t * coefficients[3])


class TaylorKernel:
    """`offsets` are in units of the metric, and `offsets @ axes` are the same along the parameters' own axes."""

    def __init__(self, offsets: Array, axes: Array) -> None:
        self.offsets, self.axes, self.products = offsets, axes, offsets @ offsets.T
        self.axis_powers = np.cumprod([offsets @ axes] * len(_ORDERS), axis=0)
        joint = np.cumprod([self.products] * len(_ORDERS), axis=0) / _FACTORIALS[:, None, None]
        alone = self.axis_powers[1:] @ self.axis_powers[1:].transpose(0, 2, 1) / _FACTORIALS[1:, None, None]
        remainder = np.diag(joint[-1].diagonal() * self.products.diagonal() / 5)
        self.matrices = np.concatenate([joint, alone, remainder[None]])

    def slope_covariance(self, root: Array) -> Array:
        """Of the gradient at the centre, relative to its prior."""
        explained = root @ self.offsets
        return np.eye(self.offsets.shape[1]) - explained.T @ explained


class TaylorModel:
    """`changes` has a row a run and a column a function; all share the kernel's weights, which begin at `start`."""

    def __init__(self, kernel: TaylorKernel, changes: Array, beliefs: TaylorBeliefs, start: Array | None) -> None:
        self._kernel, prior = kernel, beliefs.prior
        sizes = np.abs(changes).max(axis=0)
        values = changes[:, sizes > 0] / sizes[sizes > 0]
        self.is_flat = not values.size
        components = VarianceComponents(kernel.matrices, np.ones((len(changes), 1)) if self.is_flat else values, prior)
        self.logarithms = prior.mean if start is None else start
        if not self.is_flat:
            components.nuggets = self._outlier_nuggets(values, prior, beliefs.outlier)
        self.logarithms, self._posterior = components.fit(self.logarithms, *([0] if self.is_flat else []))
        self.cost = (
            self._posterior.cost + len(values) * float(np.mean(np.log(sizes[sizes > 0]))) if values.size else 0.0
        )
        """The negative log posterior, to compare transformations of the same changes."""
        self._nuggets, self.root = components.nuggets, self._posterior.root
        weights = self._posterior.weights
        self._joint, self._alone = weights[_JOINT] / _FACTORIALS, np.r_[0, weights[_ALONE]] / _FACTORIALS
        slopes = (self.root @ kernel.offsets).T @ self._posterior.whitened
        self._slope_size = float(np.sqrt(np.mean(np.sum(slopes**2, axis=0) / self._posterior.variances)))

    def polynomials(self, whitened: Array) -> Polynomials:
        """The posterior means of the functions whose changes are `whitened` by `root`."""
        kernel, coefficients = self._kernel, self.root.T @ whitened
        alone = self._alone[:, None, None] * (kernel.axis_powers.transpose(0, 2, 1) @ coefficients)
        return Polynomials(kernel.offsets, kernel.axes, self._joint[:, None, None] * coefficients, alone)

    def least_known(self, among: Array, pending: Array) -> tuple[Array, float]:
        """The direction in the span of the orthonormal columns `among` in which the slope is least certain.

        With it comes that uncertainty as a share of the slope. The `pending` offsets count as observed.
        """
        kernel, root = self._kernel, self.root
        if len(pending):
            kernel = TaylorKernel(np.r_[kernel.offsets, pending], kernel.axes)
            nuggets = np.diag(np.r_[self._nuggets, np.zeros(len(pending))])
            root = inverse_root(np.tensordot(self._posterior.weights, kernel.matrices, 1) + nuggets)[0]
        variances, directions = np.linalg.eigh(among.T @ kernel.slope_covariance(root) @ among)
        return among @ directions[:, -1], float(np.sqrt(max(variances[-1], 0)) / (self._slope_size or 1e-300))

    def metric_score(self) -> tuple[Array, Array]:
        """The log likelihood's gradient by the logarithm of the metric, and each axis's information about it."""
        kernel, dim = self._kernel, self._kernel.offsets.shape[1]
        if self.is_flat:
            return np.zeros((dim, dim)), np.zeros(dim)
        t, (first, second, third, fourth) = kernel.products, self._joint * _ORDERS
        slopes = first + t * (second + t * (third + t * fourth))
        slopes += np.diag(self._posterior.weights[_REMAINDER] * kernel.matrices[3].diagonal())

        def pull(factor: Array) -> Array:
            alone = (self._alone * _ORDERS) @ np.sum((factor.T @ kernel.axis_powers) ** 2, axis=1)
            return kernel.offsets.T @ (slopes * (factor @ factor.T)) @ kernel.offsets + np.diag(alone)

        coefficients = self._posterior.standardised_coefficients
        expected, found = pull(self.root.T), pull(coefficients) / coefficients.shape[1]
        return (found - expected) / 2, np.abs(np.maximum(expected, (expected + found) / 2).diagonal())

    def _outlier_nuggets(self, values: Array, prior: Prior, limit: float) -> Array:
        """Near a pole or an overflow, one run would decide the whole model. A steep slope alone is no such thing."""
        count, dim = self._kernel.offsets.shape
        any_slope = self._kernel.matrices * np.where(_COMPONENT_ORDERS == 1, _FLAT_PRIOR, 1)[:, None, None]
        freedom, components = count - dim - 1, VarianceComponents(any_slope, values, prior)
        for _ in range(_MOST_OUTLIERS if freedom > 0 else 0):
            posterior = components.at(self.logarithms)
            precisions = np.sum(posterior.root**2, axis=0)
            surprises = np.sum((posterior.root.T @ posterior.whitened) ** 2, axis=1) / precisions
            worst = int(np.argmax(surprises))
            others = max(np.sum(posterior.whitened**2) - surprises[worst], 1e-12 * surprises[worst]) / freedom
            # Few runs leave the others' level in doubt, as in the tails of Student's distribution.
            if not surprises[worst] > others * limit ** (1 + 1 / freedom**2):
                break
            components.nuggets[worst] += surprises[worst] / others / precisions[worst] / np.sqrt(limit)
        return components.nuggets
