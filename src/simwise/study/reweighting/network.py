"""A small network for the mean of a quantity that is never negative and mostly near zero.

It is in NumPy, because compiling it would take longer than training it.
"""

from itertools import pairwise

import numpy as np

from simwise.methods.adam import Adam
from simwise.types import Array

_WIDTH = 32
_STEPS, _BATCH = 300, 128
_RATE, _DECAY = 0.02, 0.2
_LARGEST_LOGARITHM = 12.0
_FARTHEST = 8.0  # standard deviations
_ROWS_AT_ONCE = 4096


class RateNetwork:
    def __init__(self, inputs: Array, targets: Array, rng: np.random.Generator) -> None:
        """Fit the logarithm of the targets' mean by Poisson's deviance. Some target must be above zero."""
        finite = np.where(np.isfinite(inputs), inputs, 0.0)
        self._middle, self._spread = finite.mean(axis=0), np.where(np.ptp(finite, axis=0) > 0, finite.std(axis=0), 1.0)
        shapes = [(before + 1, after) for before, after in pairwise((inputs.shape[1], _WIDTH, _WIDTH, 1))]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        self._numbers = rng.normal(size=ends[-1]).astype(np.float32)
        parts = np.split(self._numbers, ends[:-1])
        self._layers = [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]
        """Views of `_numbers`. The last row of each is its bias."""
        for layer, size in zip(self._layers, (0.5, 1.0, 0.1), strict=True):
            layer *= size / np.sqrt(len(layer))
        self._train(self._features(inputs), (targets / targets.mean()).astype(np.float32), rng)

    def __call__(self, inputs: Array) -> Array:
        """The mean target at each row, relative to that of the training rows."""
        blocks = np.array_split(inputs, 1 + len(inputs) // _ROWS_AT_ONCE)
        return np.concatenate([self._forward(self._features(block))[1] for block in blocks]).astype(float)

    def _features(self, inputs: Array) -> Array:
        return np.clip(np.nan_to_num((inputs - self._middle) / self._spread), -_FARTHEST, _FARTHEST).astype(np.float32)

    def _forward(self, features: Array) -> tuple[list[Array], Array]:
        """What enters each layer, and the prediction."""
        entering, last = [features], self._layers[-1]
        for layer in self._layers[:-1]:
            entering.append(np.maximum(entering[-1] @ layer[:-1] + layer[-1], 0))
        logarithms = entering[-1] @ last[:-1, 0] + last[-1, 0]
        return entering, np.exp(np.clip(logarithms, -2 * _LARGEST_LOGARITHM, _LARGEST_LOGARITHM))

    def _train(self, features: Array, targets: Array, rng: np.random.Generator) -> None:
        # Half of each batch goes by the targets, or most batches would hold no row that matters.
        odds, adam = (1 + targets) / 2, Adam()
        batches = rng.choice(len(odds), (_STEPS, _BATCH), p=odds.astype(float) / odds.sum(dtype=float))
        for step, rows in enumerate(batches):
            entering, predicted = self._forward(features[rows])
            slope, gradients = ((predicted - targets[rows]) / odds[rows])[:, None], []
            for layer, entered in zip(self._layers[::-1], entering[::-1], strict=True):
                gradients += [slope.sum(axis=0), (entered.T @ slope).ravel()]
                slope = (slope @ layer[:-1].T) * (entered > 0)
            gradient = np.concatenate(gradients[::-1]).astype(float)
            gradient /= max(1.0, float(np.linalg.norm(gradient)) / _BATCH)  # one wild prediction must not undo the rest
            self._numbers -= _RATE * (1 - step / _STEPS) * (adam.direction(gradient) + _DECAY * self._numbers)
