"""Small networks for the mean of a quantity that is never negative and mostly near zero.

They are in NumPy, because compiling them would take longer than training them, and are trained side by side, because
at this size the time goes into the calls.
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
_ROWS_AT_ONCE = 1024


class RateNetworks:
    def __init__(self, inputs: Array, targets: Array, rng: np.random.Generator, shown: Array) -> None:
        """Fit the logarithm of the targets' mean by Poisson's deviance.

        `shown` has a row for each network, which marks the rows that it learns from. Some target among those must be
        above zero.
        """
        finite = np.where(np.isfinite(inputs), inputs, 0.0)
        self._middle, self._spread = finite.mean(axis=0), np.where(np.ptp(finite, axis=0) > 0, finite.std(axis=0), 1.0)
        shapes = [(before + 1, after) for before, after in pairwise((inputs.shape[1], _WIDTH, _WIDTH, 1))]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        self._numbers = rng.normal(size=(len(shown), ends[-1])).astype(np.float32)
        parts = np.split(self._numbers, ends[:-1], axis=1)
        self._layers = [part.reshape(len(shown), *shape) for part, shape in zip(parts, shapes, strict=True)]
        """Views of `_numbers`, with the networks along the first axis. The last row of each matrix is its bias."""
        for layer, size in zip(self._layers, (0.5, 1.0, 0.1), strict=True):
            layer *= size / np.sqrt(layer.shape[1])
        means = shown @ targets / shown.sum(axis=1)
        self._train(self._features(inputs), targets / means[:, None], shown, rng)

    def __call__(self, inputs: Array) -> Array:
        """For each network, the mean target at each row, relative to that of the rows that it learned from."""
        blocks = np.array_split(inputs, 1 + len(inputs) // _ROWS_AT_ONCE)
        return np.hstack([self._forward(self._features(block))[1] for block in blocks]).astype(float)

    def _features(self, inputs: Array) -> Array:
        return np.clip(np.nan_to_num((inputs - self._middle) / self._spread), -_FARTHEST, _FARTHEST).astype(np.float32)

    def _forward(self, features: Array) -> tuple[list[Array], Array]:
        """What enters each layer, and the predictions."""
        entering, last = [features], self._layers[-1]
        for layer in self._layers[:-1]:
            sums = entering[-1] @ layer[:, :-1]
            sums += layer[:, -1:]
            entering.append(np.maximum(sums, np.zeros_like(sums), out=sums))  # quicker than against a scalar
        logarithms = (entering[-1] @ last[:, :-1] + last[:, -1:])[..., 0]
        return entering, np.exp(np.clip(logarithms, -2 * _LARGEST_LOGARITHM, _LARGEST_LOGARITHM))

    def _train(self, features: Array, targets: Array, shown: Array, rng: np.random.Generator) -> None:
        # Half of each batch goes by the targets, or most batches would hold no row that matters.
        odds, adam, count = shown * (1 + targets) / 2, Adam(), len(shown)
        batches = np.array([rng.choice(len(own), _STEPS * _BATCH, p=own / own.sum()) for own in odds])
        wanted, chances = (np.take_along_axis(each, batches, axis=1).astype(np.float32) for each in (targets, odds))
        ones = np.ones(_BATCH, np.float32)
        for step in range(_STEPS):
            batch = slice(step * _BATCH, (step + 1) * _BATCH)
            entering, predicted = self._forward(features[batches[:, batch]])
            slope, gradients = ((predicted - wanted[:, batch]) / chances[:, batch])[..., None], []
            for layer, entered in zip(self._layers[::-1], entering[::-1], strict=True):
                gradients += [ones @ slope, (entered.swapaxes(1, 2) @ slope).reshape(count, -1)]
                if entered is not entering[0]:
                    slope = (slope @ layer[:, :-1].swapaxes(1, 2).copy()) * (entered > 0)
            gradient = np.hstack(gradients[::-1]).astype(float)
            # One wild prediction must not undo the rest.
            gradient /= np.maximum(1.0, np.linalg.norm(gradient, axis=1, keepdims=True) / _BATCH)
            self._numbers -= _RATE * (1 - step / _STEPS) * (adam.direction(gradient) + _DECAY * self._numbers)
