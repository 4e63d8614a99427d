"""Adam on a stack of small ReLU networks, in NumPy.

At this size compiling with JAX takes as long as a few hundred fits, and its loop is no faster.
"""

import functools
from collections.abc import Sequence

import numpy as np

from simwise.types import Array

_NOISE_ROWS = 2**14
_MEMORY, _SQUARE_MEMORY = 0.9, 0.999


class Networks:
    """One network for each member. A layer is (members, inputs + 1, outputs), with its bias as the last row.

    Every array is made once, since allocating would take as long as the arithmetic.
    """

    def __init__(self, layers: Sequence[Array], rows: int) -> None:
        self.vector = np.concatenate([layer.ravel() for layer in layers], dtype=np.float32)
        self.gradient = np.zeros_like(self.vector)
        self.layers, self._gradients = _views(self.vector, layers), _views(self.gradient, layers)
        self._entering = [np.ones((*layer.shape[:2], rows), np.float32) for layer in layers]
        self._slopes = [np.empty_like(values[:, :-1]) for values in self._entering[1:]]
        self._zeros = [np.zeros_like(values) for values in self._entering[1:]]
        self.given = self._entering[0][:, :-1]
        """Shape (members, inputs, rows): fill it before `forward`."""

    def forward(self) -> Array:
        """Shape (members, outputs, rows)."""
        for layer, values, following, zeros in zip(
            self.layers, self._entering, self._entering[1:], self._zeros, strict=False
        ):
            np.matmul(layer.mT, values, out=following[:, :-1])
            np.maximum(following, zeros, out=following)
        return self.layers[-1].mT @ self._entering[-1]

    def backward(self, slopes: Array) -> None:
        """Set `gradient` from a score's derivative by what `forward` returned."""
        for index in reversed(range(len(self.layers))):
            values = self._entering[index]
            np.matmul(values, slopes.mT, out=self._gradients[index])
            if index:
                product = np.multiply if slopes.shape[1] == 1 else np.matmul
                slopes = product(self.layers[index][:, :-1], slopes, out=self._slopes[index - 1])
                slopes *= values[:, :-1] > 0


def energy_slopes(drawn: Array, targets: Array) -> Array:
    """The derivative of |Y - y| + |Y' - y| - |Y - Y'|, whose mean is least when Y has the law of y.

    `targets` is (members, outputs, rows). `drawn` has twice the rows: all first draws, and then all second ones.
    """
    members, outputs, rows = targets.shape
    pairs = drawn.reshape(members, outputs, 2, rows)
    slopes, apart = _unit(pairs - targets[:, :, None]), _unit(pairs[:, :, 0] - pairs[:, :, 1])
    slopes[:, :, 0] -= apart
    slopes[:, :, 1] += apart
    return slopes.reshape(drawn.shape)


def train(
    layers: Sequence[Array],
    conditions: Array,
    targets: Array,
    rates: Array,
    batch: int,
    energy: bool,
    rng: np.random.Generator,
) -> list[Array]:
    """A step for each of `rates`, on the energy score or the squared error. The rows come shuffled."""
    members, known, draws = len(layers[0]), conditions.shape[1], 1 + energy
    networks, batches = Networks(layers, draws * batch), len(targets) // batch
    conditions, targets = (
        np.ascontiguousarray(table[: batches * batch].reshape(batches, batch, -1).mT) for table in (conditions, targets)
    )
    given = networks.given[:, :known].reshape(members, known, draws, batch)
    noise = _noise_pool(networks.given.shape[1] - known, draws * batch)
    # Each member reads the batches in order from its own place, and its noise from anywhere in a fixed pool.
    chosen = (np.arange(len(rates))[:, None] + np.arange(members) * batches // members) % batches
    chosen_noise = rng.integers(len(noise), size=chosen.shape)
    counts = np.arange(1, len(rates) + 1)
    # The moments are kept as plain decaying sums, so their normalisation joins the rate.
    rates = rates * np.sqrt((1 - _SQUARE_MEMORY**counts) / (1 - _SQUARE_MEMORY)) * (1 - _MEMORY) / (1 - _MEMORY**counts)
    gradient, (mean, square, move) = networks.gradient, np.zeros((3, len(networks.vector)), np.float32)
    square += 1e-12
    for rate, rows, noise_rows in zip(rates.tolist(), chosen, chosen_noise, strict=True):
        given[:] = conditions.take(rows, axis=0)[:, :, None]
        networks.given[:, known:] = noise.take(noise_rows, axis=0)
        drawn, wanted = networks.forward(), targets.take(rows, axis=0)
        networks.backward(energy_slopes(drawn, wanted) if energy else drawn - wanted)
        mean *= _MEMORY
        mean += gradient
        gradient *= gradient
        square *= _SQUARE_MEMORY
        square += gradient
        np.divide(mean, np.sqrt(square, out=move), out=move)
        move *= rate
        networks.vector -= move
    return networks.layers


def _unit(differences: Array) -> Array:
    if differences.shape[1] == 1:
        return np.sign(differences)
    return differences / np.sqrt(np.square(differences).sum(axis=1, keepdims=True) + 1e-8)


def _views(vector: Array, layers: Sequence[Array]) -> list[Array]:
    parts = np.split(vector, np.cumsum([layer.size for layer in layers])[:-1])
    return [part.reshape(layer.shape) for part, layer in zip(parts, layers, strict=True)]


@functools.lru_cache(maxsize=4)
def _noise_pool(size: int, rows: int) -> Array:
    """Drawing noise inside the loop would take longer than the networks do."""
    return np.random.default_rng(0).standard_normal((max(_NOISE_ROWS // rows, 16), size, rows), dtype=np.float32)
