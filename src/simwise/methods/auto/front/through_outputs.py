"""The responses at many designs at once, as the user's functions make them of the predicted outputs."""

import numpy as np

from simwise.core.response import Responses
from simwise.methods.auto.front import tuning
from simwise.methods.auto.front.logarithms import StraightenedOutputs
from simwise.methods.auto.front.scale import Scale
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.outputs import OutputModel
from simwise.types import Array

_CALIBRATING_RUNS = 8


class ThroughOutputs:
    """A column is a response's position among `responses`."""

    def __init__(
        self,
        responses: Responses,
        outputs: StraightenedOutputs,
        process: GaussianProcess,
        observed: Array,
        scales: list[Scale],
    ) -> None:
        """`observed` holds the responses at the model's runs."""
        self._responses, self._outputs, self.process = list(responses), outputs, process
        self._model = model = OutputModel(outputs, process)
        precision = model.precision
        runs, width = len(observed), outputs.samples[0].matrix.shape[1]
        self._inputs = outputs.inputs[: max(tuning.FEWEST_OUTPUT_SAMPLES, tuning.OUTPUT_ENTRIES // width)]
        self.entries = len(self._inputs) * width
        self._weights = None if outputs.weights is None else outputs.weights[: len(self._inputs)]
        self._filled, self._raw = outputs.filled[:, : self.entries], outputs.raw[:, : self.entries]
        self._per_sample = np.array([responses.of_samples(data)[: len(self._inputs)] for data in outputs.samples])

        # Each sample errs by a draw of its own from the posterior. So the mean over samples is also one over the
        # model's errors, which a convex loss or a threshold feels, and no more has to be computed for it.
        draws = np.random.default_rng(runs).normal(size=(runs, len(self._inputs))) * (len(self._inputs) > 1)
        self._scatter = np.sum(np.repeat(draws, width, axis=1) * (self.process.root @ self._filled), axis=0)
        self._scatter /= np.sqrt(runs - 1)

        # What smoothing, the subsample or absent outputs make a prediction miss is interpolated on its own.
        columns, self._refusals = np.arange(len(responses)), np.zeros(len(responses))
        fitted = model.weights(self.process.correlations(outputs.points))
        self._residuals = observed - self._read(fitted, np.zeros(runs), np.arange(runs), columns)
        self.usable = self._refusals == 0
        """Whether each function takes interpolated outputs. One that uses an output as an index does not."""

        recent = np.arange(runs)[-_CALIBRATING_RUNS:]
        deviations = precision.diagonal()[recent] ** -0.5
        left_out = np.eye(runs)[recent] - precision[recent] * deviations[:, None] ** 2
        guessed = self._read(left_out, deviations, recent, columns) + left_out @ self._residuals
        misses = [
            scale.forward(guessed[:, at]) - scale.forward(observed[recent, at]) for at, scale in enumerate(scales)
        ]
        self.deviations = np.mean(np.abs(misses) / deviations, axis=1) * np.sqrt(np.pi / 2)
        """Of each response on its scale, where the process knows nothing."""

    def predict(self, correlations: Array, deviations: Array, columns: Array) -> Array:
        """From the process's `correlations` and relative standard `deviations` at some designs."""
        weights = self._model.weights(correlations)
        nearest = np.argmax(correlations, axis=1)
        return self._read(weights, deviations, nearest, columns) + weights @ self._residuals[:, columns]

    def _read(self, weights: Array, deviations: Array, nearest: Array, columns: Array) -> Array:
        """An output that is absent in the `nearest` run stays so, and a sample that a function refuses is as there."""
        predicted = np.c_[weights, deviations] @ np.vstack([self._filled, self._scatter])
        self._outputs.undo(predicted.reshape(len(weights), len(self._inputs), -1))
        if not self._outputs.complete:
            predicted = np.where(np.isfinite(self._raw[nearest]), predicted, self._raw[nearest])
        like, statistics = self._outputs.samples[0].like, np.empty((len(weights), len(columns)))
        for at, column in enumerate(columns):
            response, values = self._responses[column], np.full((len(weights), len(self._inputs)), np.nan)
            with np.errstate(all="ignore"):
                # One design a call, since a function may compare a run's rows. It may also work in place.
                for row, outputs in enumerate(predicted.reshape(len(weights), len(self._inputs), -1)):
                    try:
                        values[row] = response.per_sample(like(outputs.copy()), self._inputs.copy())
                    except Exception:
                        self._refusals[column] += 1
            values = np.where(np.isfinite(values), values, self._per_sample[nearest, :, column])
            statistics[:, at] = response.statistic(values, self._weights)
        return statistics
