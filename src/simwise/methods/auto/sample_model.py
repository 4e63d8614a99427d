"""A model of every sample's outputs, pushed through the user's real loss.

On common random numbers each output of each sample is a smooth function of the design. They all share one
kernel, so one factorisation serves them all, and the loss supplies curvature that no run has to pay for.
"""

from collections.abc import Sequence

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Run
from simwise.core.statistics import Mean
from simwise.models.gaussian_process import GaussianProcess, Uncertainty
from simwise.types import Array

_MOST_ENTRIES = 3000
_FEWEST_SAMPLES = 200
_CALIBRATING_RUNS = 8
_GOAL_ATTEMPTS = 120
_DIFFERENCE_SHARE = 0.2


class UnusableLoss(Exception):
    """The loss does not take interpolated outputs, as when it uses one as an index."""


def has_more_than_the_loss(problem: Problem, run: Run) -> bool:
    data = run.data()
    if data is None:
        return False
    if problem.loss is None and not problem.constraints:
        return not isinstance(problem.statistic, Mean) and run.samples > 1
    if data.outputs.size == run.samples > 2 and isinstance(problem.statistic, Mean) and not problem.constraints:
        outputs = data.outputs.ravel()  # a loss that is linear in the only output adds nothing to it
        with np.errstate(all="ignore"):
            return not abs(np.corrcoef(outputs, data.losses)[0, 1]) > 1 - 1e-12
    return True


class Outputs:
    """The outputs of runs on one seed, a row a run."""

    def __init__(self, runs: Sequence[Run]) -> None:
        samples = [data for run in runs if (data := run.data()) is not None]
        first = samples[0].outputs
        count = max(_FEWEST_SAMPLES, _MOST_ENTRIES // first[0].size)
        self.inputs, self.shape = samples[0].inputs[:count], first[:count].shape
        self.samples = samples
        self.raw = np.array([data.outputs[:count].ravel() for data in samples])
        present = np.isfinite(self.raw)
        self.complete = bool(present.all())
        self.filled = self.raw
        if not self.complete:
            means = np.where(present, self.raw, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
            self.filled = np.where(present, self.raw, means)

    def standardised(self) -> Array:
        """Every entry that varies, at unit spread, so that no output's units or tail decides the kernel."""
        step = max(1, len(self.inputs) // 300)
        entries = self.filled.reshape(len(self.raw), len(self.inputs), -1)[:, ::step].reshape(len(self.raw), -1)
        entries = entries - entries[-1]
        spread = entries.std(axis=0)
        return entries[:, spread > 0] / spread[spread > 0] if spread.any() else entries[:, :1]


class SampleSurface:
    """One target (0 is the objective, then the constraints) as the predicted outputs give it."""

    def __init__(
        self,
        problem: Problem,
        target: int,
        process: GaussianProcess,
        outputs: Outputs,
        observed: Array,
        centre: Array,
        flat: bool,
    ) -> None:
        self.process, self._outputs, self._centre = process, outputs, centre
        self._problem, self._target = problem, target
        self._statistic = Mean() if target else problem.objective
        self._precision = process.root.T @ process.root
        nearness = process.correlations(process.data.points)
        self._at_centre = process.correlations(centre[None])[0]
        nearest = np.argsort(-self._at_centre)
        data, raw = outputs.samples[nearest[0]], outputs.raw[nearest[0]]
        self._fallback = (data.constraints[:, target - 1] if target else data.losses)[: len(outputs.inputs)]
        self._absent = None if outputs.complete else (~np.isfinite(raw), raw[~np.isfinite(raw)])
        self._differences = self._difference_steps(nearest[: 2 + len(centre) // 4])

        self._goal: tuple[Array, Array] | None = None
        self._is_ready = False
        if flat and not target:
            self._goal = self._find_goal(float(self._fallback.max()))
            observed = np.array([self._read(row) for row in outputs.filled])

        # What smoothing, a subsample or absent outputs make the prediction miss is interpolated on its own.
        fitted = process.mean_weights + nearness @ self._precision
        self._residuals = observed - np.array([self._read(row) for row in fitted @ outputs.filled])
        self._base = self._value(self._weights(self._at_centre))
        recent = np.arange(len(observed))[-_CALIBRATING_RUNS:]
        diagonal = self._precision.diagonal()[recent]
        left_out = np.eye(len(observed))[recent] - self._precision[recent] / diagonal[:, None]
        misses = np.array([self._value(weights) for weights in left_out]) - observed[recent]
        self.scale = float(np.mean(np.abs(misses) * np.sqrt(diagonal))) * np.sqrt(np.pi / 2)
        self._is_ready = True

    def change(self, points: Array) -> Array:
        return np.array([self._value(self._weights(row)) for row in self.process.correlations(points)]) - self._base

    def expected_change(self, point: Array) -> float:
        """With what the outputs' uncertainty adds to a convex loss: the latest run's surprise stands in for it."""
        weights = self._weights(self.process.correlations(point[None])[0])
        surprise = self._precision[-1] / np.sqrt(self._precision[-1, -1]) * self.uncertainty()(point[None])[0]
        return (self._value(weights + surprise) + self._value(weights - surprise)) / 2 - self._base

    def change_with_gradient(self, point: Array) -> tuple[float, Array]:
        less_one, gradient = self.process.correlations_with_gradient(point)
        weights, filled = self._weights(less_one), self._outputs.filled
        predicted = weights @ filled
        losses = self._losses(predicted)
        shares = self._statistic.weights(losses)
        by_output = np.zeros((len(losses), len(self._differences)))
        for column in np.flatnonzero(self._differences):
            nudge = np.zeros_like(by_output)
            nudge[:, column] = self._differences[column]
            rise = self._losses(predicted + nudge.ravel()) - self._losses(predicted - nudge.ravel())
            by_output[:, column] = shares * rise / (2 * self._differences[column])
        by_correlation = self._precision @ (filled @ by_output.ravel() + self._residuals)
        value = shares @ losses + weights @ self._residuals - self._base
        return value, gradient(by_correlation)

    def uncertainty(self, pending: Array | None = None) -> Uncertainty:
        return Uncertainty(self.process, self._centre, pending)

    def _weights(self, correlations: Array) -> Array:
        return self.process.mean_weights + (self.process.root @ correlations) @ self.process.root

    def _value(self, weights: Array) -> float:
        return float(self._read(weights @ self._outputs.filled) + weights @ self._residuals)

    def _read(self, predicted: Array) -> float:
        losses = self._losses(predicted)
        return float(self._statistic.weights(losses) @ losses)

    def _losses(self, predicted: Array) -> Array:
        if self._goal is not None:
            return np.sum(((predicted.reshape(len(self._fallback), -1) - self._goal[0]) / self._goal[1]) ** 2, axis=1)
        predicted, inputs = predicted.copy(), self._outputs.inputs.copy()  # the loss may work in place
        if self._absent is not None:
            predicted[self._absent[0]] = self._absent[1]
        outputs = predicted.reshape(self._outputs.shape)
        try:
            with np.errstate(all="ignore"):
                if self._target:
                    losses = np.asarray(self._problem.constraints[self._target - 1](outputs, inputs), float).ravel()
                else:
                    losses = self._problem.signed_losses(outputs, inputs)
        except Exception as error:
            if not self._is_ready:
                raise UnusableLoss from error
            return self._fallback  # it took the outputs near the runs, and refuses only this far one
        # An extrapolated output may leave the loss's domain; such a sample is taken as unchanged.
        return losses if np.isfinite(losses).all() else np.where(np.isfinite(losses), losses, self._fallback)

    def _find_goal(self, level: float) -> tuple[Array, Array] | None:
        """On a plateau, such as a yield of zero, try outputs on the cheap loss until some do better.

        Returns their middle, and the outputs' spread: the distance to it then stands in for the loss.
        """
        rows = self._outputs.filled.reshape(len(self._outputs.filled) * len(self._fallback), -1)
        spread, rng, better = rows.std(axis=0), np.random.default_rng(0), []
        for attempt, width in enumerate(np.tile([1.0, 2.0, 4.0, 8.0], _GOAL_ATTEMPTS // 4)):
            tried = rows.mean(axis=0) + width * spread * rng.normal(size=(len(self._fallback), len(spread)))
            better += list(tried[self._losses(tried.ravel()) < level])
            if len(better) >= 20 and attempt % 4 == 3:
                break
        if not better:
            return None
        # The better outputs may lie on several sides, so keep to the side of the nearest.
        spread, found = np.where(spread > 0, spread, 1.0), np.array(better)
        nearest = found[np.argmin(np.sum(((found - rows.mean(axis=0)) / spread) ** 2, axis=1))]
        around = np.argsort(np.sum(((found - nearest) / spread) ** 2, axis=1))[: 1 + len(found) // 3]
        return found[around].mean(axis=0), spread

    def _difference_steps(self, nearest: Array) -> Array:
        """Steps on the scale on which the outputs move: exact for a quadratic loss, and they see across a jump."""
        moves = self._outputs.filled[nearest[1:]] - self._outputs.filled[nearest[0]]
        return _DIFFERENCE_SHARE * np.abs(moves).reshape(len(moves) * len(self._fallback), -1).mean(axis=0)
