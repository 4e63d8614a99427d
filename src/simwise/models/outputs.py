"""The model of a run's outputs.

On common random numbers each output of each sample is a smooth function of the design. They all share one
kernel, so one factorisation serves them all, and a prediction is a weighted sum of the runs' outputs.
"""

from collections.abc import Sequence

import numpy as np

from simwise.core.run import Samples
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.hyperparameters import fit
from simwise.models.kernel import Hyperparameters, Observations, Term
from simwise.types import Array

_USUAL_ENTRIES, _MOST_ENTRIES = 3000, 20_000
_FEWEST_SAMPLES = 200
_SAMPLES_THAT_FIT_THE_KERNEL = 300


def excerpt_rows(data: Samples) -> int:
    """How many of a large run's samples stand for the rest."""
    columns = data.matrix.shape[1]
    return max(min(_FEWEST_SAMPLES, _MOST_ENTRIES // columns), _USUAL_ENTRIES // columns, 1)


class PairedOutputs:
    """The outputs of runs on one seed, a row a run. Of a large run, the first samples stand for the rest."""

    def __init__(self, points: Array, samples: Sequence[Samples], every_row: bool = False) -> None:
        count = len(samples[0].inputs) if every_row else excerpt_rows(samples[0])
        self.points, self.samples, self.inputs = points, samples, samples[0].inputs[:count]
        self.weights = None if samples[0].weights is None else samples[0].weights[: len(self.inputs)]
        self.raw = np.array([data.matrix[:count].ravel() for data in samples])
        present = np.isfinite(self.raw)
        self.complete = bool(present.all())
        self.filled = self.raw
        """With an absent output replaced by its mean over the runs."""
        if not self.complete:
            means = np.where(present, self.raw, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
            self.filled = np.where(present, self.raw, means)

    def observations(self) -> Observations:
        """Every entry that varies, at unit spread, so that no output's units or tail decides the kernel."""
        step = max(1, len(self.inputs) // _SAMPLES_THAT_FIT_THE_KERNEL)
        entries = self.filled.reshape(len(self.raw), len(self.inputs), -1)[:, ::step].reshape(len(self.raw), -1)
        entries = entries[:, :: 1 + entries.shape[1] // (2 * _USUAL_ENTRIES)]
        entries = entries - entries[-1]
        spread = entries.std(axis=0)
        values = entries[:, spread > 0] / spread[spread > 0] if spread.any() else entries[:, :1]
        return Observations(self.points, values, terms={"white": Term(np.ones(len(values)), 1e-6, 7.0)})


class OutputModel:
    def __init__(self, outputs: PairedOutputs, process: GaussianProcess) -> None:
        """`process` is a model of `outputs.observations()`."""
        self.outputs, self.process = outputs, process
        self.precision = process.root.T @ process.root

    @classmethod
    def fitted(
        cls, outputs: PairedOutputs, start: Hyperparameters | None = None, iterations: int = 40
    ) -> "OutputModel":
        data = outputs.observations()
        return cls(outputs, GaussianProcess(data, fit(data, start, iterations=iterations)))

    def weights(self, correlations: Array) -> Array:
        """The weight of each run in a prediction, from the `process.correlations` of one point or of many."""
        return self.process.mean_weights + (self.process.root @ correlations.T).T @ self.process.root

    def predict(self, points: Array) -> Array:
        """Shape (points, samples, outputs)."""
        predicted = self.weights(self.process.correlations(points)) @ self.outputs.filled
        return predicted.reshape(len(points), len(self.outputs.inputs), -1)
