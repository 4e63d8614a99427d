"""The model to first order around one design, and the best step on it."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # its submodules load on first use

from simwise.core.calibration.misfits import Misfit, Squares
from simwise.study.fit.region import Region, shortest_within
from simwise.types import Array

_MOST_REWEIGHTINGS = 40
_PIN = 1e4  # how many times better than the data a pinned parameter is held


@dataclass(frozen=True, eq=False)
class Linear:
    """Moving the parameters by `t @ directions` changes the prediction by `t @ changes`."""

    values: Array
    predicted: Array
    directions: Array
    changes: Array
    flat: Array
    """Further directions, as rows, along which the prediction does not change."""

    def coordinates(self, step: Array) -> Array:
        """The `t` of a step in the parameters."""
        basis = np.vstack([self.directions, self.flat])
        scale = np.maximum(np.abs(basis).max(axis=0, initial=0), np.finfo(float).tiny)
        lengths = np.linalg.norm(basis / scale, axis=1)
        moved = np.abs(basis).any(axis=0)
        t = np.linalg.lstsq((basis / scale / lengths[:, None]).T[moved], step[moved] / scale[moved], rcond=1e-15)[0]
        return (t / lengths)[: len(self.directions)]

    def at(self, values: Array) -> Array:
        return self.predicted + self.coordinates(values - self.values) @ self.changes

    def moved(self, values: Array, predicted: Array) -> "Linear":
        return replace(self, values=values, predicted=predicted)

    def updated(self, values: Array, predicted: Array) -> "Linear":
        """Moved to a new run, with Broyden's correction of the slopes along the way there."""
        t = self.coordinates(values - self.values)
        surprise = predicted - self.predicted - t @ self.changes
        changes = self.changes + np.outer(t / (t @ t), surprise) if t.any() else self.changes
        return Linear(values, predicted, self.directions, changes, self.flat)

    def whitened(self, weights: Array) -> "Linear":
        """On the principal axes, scaled so that the weighted changes are orthonormal."""
        if not len(self.directions):
            return self
        lengths = np.linalg.norm(self.changes * weights, axis=1)
        sizes, axes = principal_axes(self.changes * weights / lengths[:, None])
        mixing = axes / np.maximum(sizes, 1e-15)[:, None] / lengths
        return replace(self, directions=mixing @ self.directions, changes=mixing @ self.changes)

    def separated(self, combinations: Array, effects: Array, tolerance: float) -> Array:
        """Mixtures of these directions, remixed so that each involves as few as it can.

        `effects` has the size of each direction. One is left out where its part is below `tolerance` of the largest.
        """
        if not len(combinations):
            return combinations
        shares = np.array([self.coordinates(row) * effects for row in combinations])
        shares = np.linalg.qr(shares.T)[0].T
        shares = np.linalg.solve(shares[:, scipy.linalg.qr(shares, pivoting=True)[2][: len(shares)]], shares)
        return np.where(np.abs(shares) > tolerance, shares / effects, 0) @ self.directions


def across(directions: Array, flat: Array, reach: Array) -> Array:
    """`directions` without their parts along the flat ones, which would only carry the parameters off."""
    if not len(flat) or not len(directions):
        return directions
    axes = np.linalg.qr((flat / reach).T)[0]
    return directions - directions / reach @ axes @ axes.T * reach


def principal_axes(rows: Array) -> tuple[Array, Array]:
    """The singular values of a few long rows, and the mixture of the rows that has each."""
    _, sizes, axes = np.linalg.svd(_triangle(rows))
    return np.r_[sizes, np.zeros(len(rows) - len(sizes))], axes


@dataclass(frozen=True, eq=False)
class Step:
    move: Array
    predicted: Array
    misfit: float


def best_step(
    model: Linear, misfit: Misfit, region: Region, radius: float = np.inf, pinned: tuple[int, float] | None = None
) -> Step:
    """Minimise the misfit of the linear model within the bounds and known constraints. It takes no run.

    `radius` caps the step, in units of the parameters' reach. `pinned` is a parameter and the value that it must take.
    """
    step = Step(np.zeros(len(model.values)), model.predicted, float(misfit.total(model.predicted)))
    if not len(model.directions):
        return step
    count, t = len(model.directions), np.zeros(len(model.directions) + len(model.flat))
    basis = np.vstack([model.directions, model.flat])
    normals, room = region.limits(model.values)
    limits, stretch = (normals @ basis.T, room), (basis / region.reach(model.values)).T
    pin = None if pinned is None else (basis[:, pinned[0]], pinned[1] - model.values[pinned[0]])
    for iteration in range(1 if type(misfit) is Squares else _MOST_REWEIGHTINGS):
        weights, residuals = misfit.quadratic(step.predicted)
        reduced = _triangle(np.vstack([model.changes * weights, residuals]))[:count]
        matrix, target = reduced[:, :count], reduced[:, count] + reduced[:, :count] @ t[:count]
        aim = _within_radius(*_completed(matrix, target, len(model.flat), pin), limits, stretch, radius)
        for share in 0.25 ** np.arange(8):
            tried = t + share * (aim - t)
            predicted = model.predicted + tried[:count] @ model.changes
            total = float(misfit.total(predicted))
            if total < step.misfit or (pin is not None and not iteration):
                break
        else:
            break
        gain, t, step = step.misfit - total, tried, Step(tried @ basis, predicted, total)
        if 0 <= gain < 1e-5 * total / len(predicted):
            break
    return step


def _triangle(rows: Array) -> Array:
    """A small matrix whose columns have the same inner products as these long rows."""
    return np.asarray(np.linalg.qr(rows.T, mode="r"))


def _completed(matrix: Array, target: Array, flat: int, pin: tuple[Array, float] | None) -> tuple[Array, Array]:
    """With rows that pin a parameter, and that keep the flat directions still unless a bound is in the way."""
    rows, count = matrix.shape
    full = np.zeros((count + flat, count + flat))
    full[:rows, :count] = matrix
    full[count:, count:] = 1e-2 * (np.linalg.norm(target) or 1.0) * np.eye(flat)
    target = np.r_[target, np.zeros(count + flat - rows)]
    if pin is None:
        return full, target
    weight = _PIN * np.linalg.norm(matrix, 2) / np.linalg.norm(pin[0][:count])
    return np.vstack([weight * pin[0], full]), np.r_[weight * pin[1], target]


def _within_radius(matrix: Array, target: Array, limits: tuple[Array, Array], stretch: Array, radius: float) -> Array:
    """Levenberg and Marquardt's damping, raised until the step is short enough."""
    damping = 0.0
    while True:
        # The last rows keep the system regular whatever an update of the slopes has done to it.
        regular = 1e-12 * np.diag(np.linalg.norm(matrix, axis=0) + np.finfo(float).tiny ** 0.25)
        orthogonal, triangle = np.linalg.qr(np.vstack([matrix, damping * stretch, regular]))
        inverse = np.linalg.inv(triangle)
        free = inverse @ (target @ orthogonal[: len(target)])
        t = free + inverse @ shortest_within(limits[0] @ inverse, limits[1] - limits[0] @ free)
        if not np.linalg.norm(stretch @ t) > radius:
            return t
        damping = 1.5 * damping or 0.3 * np.linalg.norm(matrix @ t) / np.linalg.norm(stretch @ t) + 1e-150
