"""What L-GSO needs of a generative model of the simulator. Importing this does not import JAX."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from simwise.types import Array

Weights: TypeAlias = dict[str, Array]
"""A fitted model as named arrays, so that a study can store it."""


def alike(weights: Weights, expected: Weights) -> bool:
    """Whether weights from a file are finite, and have the expected names, shapes and types."""
    return weights.keys() == expected.keys() and all(
        (array.shape, array.dtype) == (expected[name].shape, expected[name].dtype) and np.isfinite(array).all()
        for name, array in weights.items()
    )


@dataclass(frozen=True, eq=False)
class Dataset:
    """Samples of several runs, as float32 with every column standardised. None is NaN.

    A sample's conditions are its run's design followed by its inputs.
    """

    designs: Array
    """Shape (runs, d)."""
    run_of: Array
    """Shape (n,): each sample's row of `designs`, in rising order. Every run has samples."""
    inputs: Array
    """Shape (n, k), where k may be 0."""
    targets: Array
    """Shape (n, m)."""
    mean_suffices: bool = False
    """Whether the objective depends on the conditional mean of the targets alone."""

    def __len__(self) -> int:
        return len(self.targets)

    def draw(self, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Shuffled conditions (count, d + k) and targets (count, m). No sample repeats until all have appeared.

        Train on a fixed `count`, and nothing recompiles as the history grows.
        """
        rows = np.resize(rng.choice(len(self), min(count, len(self)), replace=False), count)
        conditions = np.pad(self.designs, ((0, 0), (0, self.inputs.shape[1]))).take(self.run_of[rows], axis=0)
        conditions[:, self.designs.shape[1] :] = self.inputs[rows]
        return conditions, self.targets[rows]


@dataclass(frozen=True)
class Surrogate(ABC):
    """The options of a model `(conditions, noise) -> targets` with one or more members.

    Subclasses are frozen dataclasses, and import JAX only inside their methods.
    """

    @abstractmethod
    def fit(self, data: Dataset, rng: np.random.Generator) -> Weights:
        """Train from scratch. `rng` is the only source of randomness."""

    @abstractmethod
    def noise_size(self, outputs: int) -> int:
        """How many standard normal numbers make one sample of so many target columns."""

    @abstractmethod
    def generate(self, weights: Weights, conditions: Any, noise: Any) -> Any:
        """Targets (members, n, m) from conditions (n, d + k) and noise (n, noise_size).

        A pure JAX function, differentiable in reverse mode with respect to `conditions`.
        """

    def sample(
        self, weights: Weights, design: Array, inputs: Array, noise: Array
    ) -> tuple[Array, Callable[[Array], Array]]:
        """Targets (members, n, m) at one design, and their pullback.

        The pullback takes an objective's derivative by those targets to each member's gradient, (members, d).
        """
        forward, backward = _compiled(self)
        arguments = weights, design, inputs, noise
        return np.asarray(forward(*arguments)), lambda slopes: np.asarray(backward(*arguments, slopes))


@functools.cache
def _compiled(surrogate: Surrogate) -> tuple[Callable[..., Any], Callable[..., Any]]:
    import jax
    import jax.numpy as jnp

    def forward(weights: Weights, design: Any, inputs: Any, noise: Any) -> Any:
        conditions = jnp.hstack([jnp.broadcast_to(design, (len(inputs), len(design))), inputs])
        return surrogate.generate(weights, conditions, noise)

    def backward(weights: Weights, design: Any, inputs: Any, noise: Any, slopes: Any) -> Any:
        def by_member(at: Any) -> Any:
            return jnp.sum(forward(weights, at, inputs, noise) * slopes, axis=(1, 2))

        return jax.jacrev(by_member)(design)

    return jax.jit(forward), jax.jit(backward)
