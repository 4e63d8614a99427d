"""An objective as a Taylor model gives it: its change from the centre, with derivatives for Newton's method."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Protocol

import numpy as np
from scipy.special import boxcox1p, inv_boxcox1p

from simwise.core.response import Response
from simwise.core.run import Samples
from simwise.models.taylor import Polynomials, TaylorModel
from simwise.types import Array

Fit = Callable[[Array], TaylorModel]
"""From the changes of some functions, a row a run, to their model."""

_COLUMNS_THAT_FIT_THE_KERNEL = 200
_MOST_TESTED_OUTPUTS = 50
_DIFFERENCE = 0.05  # of the change of the outputs from the centre
_ROUND_OFF = 1e-11


class ObjectiveModel(Protocol):
    model: TaylorModel
    cost: float

    def slope(self, offset: Array) -> tuple[float, Array]: ...

    def expand(self, offset: Array) -> tuple[float, Array, Array]: ...


class FromValues:
    """For a response about which the outputs tell no more than its values do.

    With a `power` below one it is a model of the Box-Cox transformation of 1 + change / knee, which tames steep walls
    and keeps the minimum and the slope at the centre.
    """

    def __init__(self, fit: Fit, changes: Array, power: float = 1.0, knee: float = 1.0) -> None:
        self._power, self._knee = power, knee
        warped = (changes if power == 1 else knee * boxcox1p(changes / knee, power))[:, None]
        self.model = fit(warped)
        self.polynomials = self.model.polynomials(self.model.root @ warped)
        self.cost = self.model.cost + (0 if power == 1 else (1 - power) * float(np.log1p(changes / knee).sum()))

    def unwarp(self, change: float) -> float:
        if self._power == 1:
            return change
        return float(
            self._knee * inv_boxcox1p(np.clip(change / self._knee, -1 / (self._power or 0.01), 100), self._power)
        )

    def slope(self, offset: Array) -> tuple[float, Array]:
        values, slopes = self.polynomials(offset)
        return float(values[0]), slopes[0]

    def expand(self, offset: Array) -> tuple[float, Array, Array]:
        return *self.slope(offset), self.polynomials.hessian(offset)


class FromResiduals:
    """A sum of squares, with Gauss and Newton's Hessian. Its cost does not depend on the number of residuals."""

    def __init__(self, fit: Fit, at_centre: Array, changes: Array) -> None:
        self.model = fit(_some_columns(changes))
        self.cost = self.model.cost
        if changes.shape[1] > len(changes) + 1:  # all predictions lie in the span of the runs
            *spanned, at_centre = np.transpose(np.linalg.qr(np.vstack([changes, at_centre]).T, mode="r"))
            changes = np.array(spanned)
        self._at_centre, self._polynomials = at_centre, self.model.polynomials(self.model.root @ changes)

    def slope(self, offset: Array) -> tuple[float, Array]:
        return self.expand(offset)[:2]

    def expand(self, offset: Array) -> tuple[float, Array, Array]:
        change, jacobian = self._polynomials(offset)
        residuals = self._at_centre + change
        return float(change @ (residuals + self._at_centre)), 2 * residuals @ jacobian, 2 * jacobian.T @ jacobian


class Loss:
    """The user's function and its statistic, on flat outputs near those of one run. It is infinite where it fails."""

    def __init__(self, response: Response, centre: Samples) -> None:
        self._response, self._centre = response, centre
        self.outputs = centre.matrix.ravel()
        self.level = self(np.zeros(len(self.outputs)), 0.0)

    def __call__(self, change: Array, level: float | None = None) -> float:
        centre = self._centre
        try:
            outputs = centre.like((self.outputs + change).reshape(len(centre.inputs), -1))
            losses = self._response.per_sample(outputs, centre.inputs.copy())
        except Exception:  # it may refuse outputs that no run gave
            return np.inf
        value = float(losses[0] if len(losses) == 1 else self._response.statistic(losses, centre.weights))
        return value - (self.level if level is None else level) if np.isfinite(value) else np.inf

    def telling_changes(self, runs: Sequence[Samples]) -> Array | None:
        """The changes of the outputs that it reads; None if it is linear in them, or cannot take others in between."""
        changes = np.array([data.matrix.ravel() for data in runs]) - self.outputs
        changes[:, np.isnan(self.outputs) & np.isnan(changes).all(axis=0)] = 0
        if self._centre.matrix.shape[1] <= _MOST_TESTED_OUTPUTS:
            changes *= self._reads(np.abs(np.nan_to_num(changes)).max(axis=0))
        if not np.isfinite(changes).all():
            return None
        ends, middles = (np.array([self(share * change) for change in changes]) for share in (1.0, 0.5))
        curved = np.abs(ends - 2 * middles) > _ROUND_OFF * (np.abs(ends) + abs(self.level))
        return changes if np.isfinite(middles).all() and curved.any() else None

    def _reads(self, sizes: Array) -> Array:
        columns = np.arange(len(sizes)) % self._centre.matrix.shape[1]
        masks = [columns == column for column in range(self._centre.matrix.shape[1])]
        return np.array([any(self(sign * sizes * mask) != 0 for sign in (1, -1)) for mask in masks])[columns]


class FromOutputs:
    """Any loss of the predicted outputs. Its own curvature in them takes the place of that of a sum of squares."""

    def __init__(self, fit: Fit, loss: Loss, changes: Array) -> None:
        self.model, self._loss = fit(_some_columns(changes)), loss
        self.cost = self.model.cost
        basis, spanned = np.linalg.qr(changes.T)
        self._basis = basis.T
        self._polynomials: Polynomials = self.model.polynomials(self.model.root @ spanned.T)
        self._nearest = float(np.linalg.norm(spanned, axis=0).min(initial=np.inf, where=spanned.any(axis=0)))

    def slope(self, offset: Array) -> tuple[float, Array]:
        return self._expand(offset, crossed=False)[:2]

    def expand(self, offset: Array) -> tuple[float, Array, Array]:
        return self._expand(offset, crossed=True)

    def _expand(self, offset: Array, crossed: bool) -> tuple[float, Array, Array]:
        """Differences along orthonormal changes of the outputs keep their digits however narrow the valley is."""
        spanned, jacobian = self._polynomials(offset)
        left, sizes, right = np.linalg.svd(jacobian, full_matrices=False)
        step = _DIFFERENCE * max(float(np.linalg.norm(spanned)), self._nearest)
        change, nudges = spanned @ self._basis, step * left.T @ self._basis
        value = self._loss(change)
        ups, downs = (np.array([self._loss(change + sign * nudge) for nudge in nudges]) - value for sign in (1, -1))
        curvature = np.diag(ups + downs)
        for i, j in combinations(range(len(nudges)), 2) if crossed else ():
            curvature[i, j] = curvature[j, i] = self._loss(change + nudges[i] + nudges[j]) - value - ups[i] - ups[j]
        rates = sizes[:, None] * right / step
        gradient, hessian = (ups - downs) / 2 @ rates, rates.T @ curvature @ rates
        if not np.isfinite(hessian).all():  # beyond the edge of the loss's domain
            return np.inf if offset.any() else 0.0, np.zeros_like(gradient), np.zeros_like(hessian)
        return value, gradient, hessian


def _some_columns(changes: Array) -> Array:
    varying = np.flatnonzero(changes.any(axis=0))
    return changes[:, varying[:: 1 + len(varying) // _COLUMNS_THAT_FIT_THE_KERNEL]] if len(varying) else changes[:, :1]
