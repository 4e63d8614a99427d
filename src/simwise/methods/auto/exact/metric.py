"""The shape of the trust region, which is also the metric of the kernel."""

import numpy as np

from simwise.methods.auto import tuning
from simwise.models.taylor import TaylorModel
from simwise.types import Array, State


class Metric:
    """Its logarithm has two parts: a power of the objective's curvature, and what the likelihood adds to that."""

    def __init__(self, dim: int, stretch: Array | None = None) -> None:
        self._curvature = np.zeros((dim, dim)) if stretch is None else _logarithm(stretch @ stretch.T)
        self._learned = np.zeros((dim, dim))

    def snapshot(self) -> State:
        return {"curvature": self._curvature, "learned": self._learned}

    def restore(self, state: State) -> None:
        self._curvature, self._learned = state["curvature"], state["learned"]

    def stretch(self) -> Array:
        """The symmetric matrix, of determinant one, that takes an offset into the metric's units."""
        logarithms, directions = np.linalg.eigh(tuning.CURVATURE_POWER * self._curvature + self._learned)
        return directions * np.exp(logarithms / 2) @ directions.T

    def learn(self, model: TaylorModel, hessian: Array) -> None:
        """One step towards the latest `hessian`, and one of Fisher scoring: both average over the runs to come."""
        identity = np.eye(len(hessian))
        if np.isfinite(hessian).all() and hessian.any():
            self._curvature = (self._curvature + _logarithm(hessian)) / 2
        gradient, information = model.metric_score()
        if not np.isfinite(gradient).all() or not information.any():
            return
        gradient -= np.diag(information) * gradient.trace() / information.sum()  # the size is the kernel's affair
        precision = np.where(identity, 1, 4) / tuning.METRIC_SPREAD**2
        move = (gradient - precision * self._learned) / ((information[:, None] + information) / 2 + precision)
        learned = self._learned + move / max(1.0, float(np.linalg.norm(move, 2)))
        self._learned = learned - identity * learned.trace() / len(identity)


def _logarithm(curvature: Array) -> Array:
    sizes, directions = np.linalg.eigh(curvature)
    logarithms = np.log(np.abs(sizes) / np.abs(sizes).max() + tuning.FLATTEST)
    return directions * (logarithms - logarithms.mean()) @ directions.T
