"""Model an output's logarithm where that is the smoother, as it is for the power laws of most physics."""

import numpy as np

from simwise.core.run import Samples
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.hyperparameters import Beliefs, Posterior
from simwise.models.kernel import Observations
from simwise.models.outputs import PairedOutputs
from simwise.types import Array

_SAMPLES_THAT_DECIDE = 16
_LARGEST_LOGARITHM = 200


class StraightenedOutputs(PairedOutputs):
    """In `filled`, the `logarithmic` outputs are replaced by their logarithms."""

    def __init__(self, points: Array, samples: list[Samples]) -> None:
        super().__init__(points, samples)
        table = self.filled.reshape(len(points), len(self.inputs), -1).copy()
        self.logarithmic = np.flatnonzero(np.all(table > 0, axis=(0, 1)))
        if len(self.logarithmic):
            positive = table[:, :_SAMPLES_THAT_DECIDE, self.logarithmic]
            self.logarithmic = self.logarithmic[_logarithm_is_likelier(points, positive)]
            table[:, :, self.logarithmic] = np.log(table[:, :, self.logarithmic])
            self.filled = table.reshape(len(points), -1)

    def undo(self, predicted: Array) -> None:
        """In place, on an array whose last axis is the outputs."""
        predicted[..., self.logarithmic] = np.exp(np.minimum(predicted[..., self.logarithmic], _LARGEST_LOGARITHM))


def _logarithm_is_likelier(points: Array, table: Array) -> Array:
    """For each output, under a kernel that is nearly linear. The geometric mean stands for the Jacobian."""
    data = Observations(points, table[:, 0, 0])
    root, logarithms = GaussianProcess(data, Posterior(data, Beliefs()).centre).root, np.log(table)
    plain, bent = (
        np.log(np.sum(np.tensordot(root, values, 1) ** 2, axis=0) + 1e-300).mean(axis=0)
        for values in (table / np.exp(logarithms.mean(axis=0)), logarithms)
    )
    return bent < plain
