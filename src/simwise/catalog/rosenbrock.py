"""The noisy Rosenbrock problems of "Black-Box Optimization with Local Generative Surrogates".

They follow the authors' code: no factor of 100, and noise that grows with a hidden normal draw around the input.
"""

from dataclasses import dataclass

import numpy as np

from simwise.catalog.unbounded import unbounded_space
from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.types import Array

TARGET = 3.0
_RANGE = np.array([-10.0, 10.0])
_RANGE_SPREAD = 2.0


def rosenbrock() -> KnownProblem:
    """Ten parameters. The expected loss is 45 at the start and 0 at all ones."""
    return _Rosenbrock(_RANGE).problem()


def rosenbrock_family(*, solvable: bool = False) -> Family:
    """Rosenbrock problems that differ in their input's range. `solvable` omits the 2 % that miss the target."""
    return Family(lambda rng: _Rosenbrock(_draw_range(rng, solvable)).problem())


def submanifold_rosenbrock() -> KnownProblem:
    """A hundred parameters, of which ten directions matter. The expected loss is 9 at the start."""
    return _Rosenbrock(_RANGE, _basis()).problem()


def submanifold_rosenbrock_family() -> Family:
    """Submanifold Rosenbrock problems that share their ten directions, and differ in the range of their input."""
    basis = _basis()
    return Family(lambda rng: _Rosenbrock(_draw_range(rng, False), basis).problem())


@dataclass(frozen=True, eq=False)
class _Rosenbrock:
    input_range: Array
    basis: Array | None = None

    def problem(self) -> KnownProblem:
        start = np.full(10, 2.0) if self.basis is None else np.zeros(len(self.basis))
        problem = KnownProblem(self.simulate, start, inputs=self.draw, truth=self.truth, target=TARGET)
        problem.space = unbounded_space(start)
        return problem

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        low, high = self.input_range
        return low + (high - low) * rng.random((count, 1))

    def simulate(self, x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        hidden = inputs[:, 0] + rng.standard_normal(len(inputs))
        return self._valley(x) + hidden + (0.1 + 0.5 * np.abs(hidden)) * rng.standard_normal(len(inputs))

    def truth(self, x: Array) -> float:
        return self._valley(x) + float(self.input_range.mean())

    def _valley(self, x: Array) -> float:
        v = np.asarray(x) if self.basis is None else x @ self.basis
        return float(np.sum((v[1:] - v[:-1] ** 2) ** 2 + (1 - v[:-1]) ** 2))


def _draw_range(rng: np.random.Generator, solvable: bool) -> Array:
    while True:
        ends = rng.normal(_RANGE, _RANGE_SPREAD)
        if not solvable or ends.mean() < TARGET:
            return ends


def _basis() -> Array:
    # The legacy generator and this seed give the authors' instance.
    return np.linalg.qr(np.random.RandomState(1337).standard_normal((100, 10)))[0]
