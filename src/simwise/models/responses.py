"""Two models of a response, each as its change from a centre: one of its own values, and one through the outputs.

The second applies the user's function to predicted outputs, so the function supplies curvature, kinks and thresholds
that no run has to pay for.
"""

import numpy as np

from simwise.core.response import Response, Responses
from simwise.core.run import Samples
from simwise.core.statistics import Mean
from simwise.models.gaussian_process import GaussianProcess, Uncertainty
from simwise.models.outputs import OutputModel
from simwise.types import Array

_CALIBRATING_RUNS = 8
_GOAL_ATTEMPTS = 120
_DIFFERENCE_SHARE = 0.2
_MOST_NUDGED_OUTPUTS = 60


class UnusableLoss(Exception):
    """The user's function does not take interpolated outputs, as when it uses one as an index."""


def outputs_tell_more(responses: Responses, data: Samples) -> bool:
    """Whether a model of the outputs can know anything that a model of the responses' values cannot."""
    response, *others = responses
    if others:
        return True
    is_mean = isinstance(response.statistic, Mean)
    if response.function is None:
        return not is_mean and len(data.losses) > 1
    if data.matrix.size == len(data.inputs) > 2 and is_mean:
        with np.errstate(all="ignore"):  # a loss that is linear in the only output adds nothing to it
            return not abs(np.corrcoef(data.matrix.ravel(), data.losses[: len(data.inputs)])[0, 1]) > 1 - 1e-12
    return True


class DirectResponse:
    """A Gaussian process of one number a run: a response, or whether the run fails."""

    def __init__(self, process: GaussianProcess, centre: Array) -> None:
        self.process, self._centre = process, centre
        self._at_centre = process.correlations(centre[None])[0]
        self._warped = process.mean + self._at_centre @ process.coefficients
        self.level, self._slope = (float(part) for part in process.warp.backward(self._warped))
        self.scale = self._slope * np.sqrt(process.variance)
        """Turns an `Uncertainty` into the response's units."""

    def change(self, points: Array) -> Array:
        warped = self._warped + (self.process.correlations(points) - self._at_centre) @ self.process.coefficients
        return self.process.warp.backward(warped)[0] - self.level

    def expected_change(self, point: Array) -> float:
        return float(self.change(point[None])[0])

    def change_with_gradient(self, point: Array) -> tuple[float, Array]:
        """The warp is linearised at the centre: that moves no minimum, and keeps the uncertainty in the same units."""
        less_one, gradient = self.process.correlations_with_gradient(point)
        coefficients = self.process.coefficients * self._slope
        return (less_one - self._at_centre) @ coefficients, gradient(coefficients)

    def uncertainty(self, pending: Array | None = None) -> Uncertainty:
        return Uncertainty(self.process, self._centre, pending)


class ResponseThroughOutputs:
    """A response as the predicted outputs give it."""

    def __init__(
        self, responses: Responses, response: Response, model: OutputModel, observed: Array, centre: Array, flat: bool
    ) -> None:
        """`observed` is the response at the model's runs. If it is `flat`, a distance to better outputs stands in."""
        process, outputs = model.process, model.outputs
        self.process, self._outputs, self._centre, self._response = process, outputs, centre, response
        self._statistic, self._precision, self._weights = response.statistic, model.precision, model.weights
        nearness = process.correlations(process.data.points)
        self._at_centre = process.correlations(centre[None])[0]
        nearest = np.argsort(-self._at_centre)
        data, raw = outputs.samples[nearest[0]], outputs.raw[nearest[0]]
        self._fallback = responses.of_samples(data)[: len(outputs.inputs), list(responses).index(response)].copy()
        self._absent = None if outputs.complete else (~np.isfinite(raw), raw[~np.isfinite(raw)])
        self._differences = self._difference_steps(nearest[: 2 + len(centre) // 4])

        self._goal: tuple[Array, Array] | None = None
        self._is_ready = False
        if flat:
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
        shares = self._statistic.weights(losses, self._outputs.weights)
        if len(self._differences) > _MOST_NUDGED_OUTPUTS:
            return self._change_by_directions(
                point, predicted, shares @ losses + weights @ self._residuals - self._base
            )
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

    def _change_by_directions(self, point: Array, predicted: Array, value: float) -> tuple[float, Array]:
        """With many outputs, nudge them all together along each parameter, so that the cost stays linear in them."""
        by_parameter = self.process.correlation_slopes(point) @ self._precision
        rates = by_parameter @ self._outputs.filled
        size = np.sum(self._differences) * len(self._fallback)
        steps = size / np.maximum(np.abs(rates).sum(axis=1), 1e-300)
        here = self._read(predicted)
        rises = (
            np.array(
                [
                    self._read(predicted + step * _DIFFERENCE_SHARE**2 * rate)
                    for step, rate in zip(steps, rates, strict=True)
                ]
            )
            - here
        )
        return value, rises / np.maximum(steps * _DIFFERENCE_SHARE**2, 1e-300) + by_parameter @ self._residuals

    def _value(self, weights: Array) -> float:
        return float(self._read(weights @ self._outputs.filled) + weights @ self._residuals)

    def _read(self, predicted: Array) -> float:
        losses = self._losses(predicted)
        return float(self._statistic.weights(losses, self._outputs.weights) @ losses)

    def _losses(self, predicted: Array) -> Array:
        if self._goal is not None:
            return np.sum(((predicted.reshape(len(self._fallback), -1) - self._goal[0]) / self._goal[1]) ** 2, axis=1)
        predicted, inputs = predicted.copy(), self._outputs.inputs.copy()  # the loss may work in place
        if self._absent is not None:
            predicted[self._absent[0]] = self._absent[1]
        outputs = self._outputs.samples[0].like(predicted.reshape(len(inputs), -1))
        try:
            with np.errstate(all="ignore"):
                losses = self._response.per_sample(outputs, inputs)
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


ResponseModel = DirectResponse | ResponseThroughOutputs
