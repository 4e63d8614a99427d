"""The probabilistic three hump problems of "Black-Box Optimization with Local Generative Surrogates".

They follow the authors' code, where the mixture weight is |x1| / (|x1| + |x2|); the paper prints x1 / ||x||.
"""

from dataclasses import dataclass

import numpy as np

from simwise.catalog.unbounded import unbounded_space
from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.types import Array

TARGET = -0.8
_RANGES = np.array([[-2.0, 2.0], [0.0, 5.0]])
_RANGE_SPREAD = np.array([[0.5], [1.0]])
_NOISE = np.sqrt(2.0)  # two unit normals in a row
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(40)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()


def three_hump() -> KnownProblem:
    """Two parameters. The expected loss is -0.5 at the start and -0.858 at (0, ±1.25)."""
    return _Hump(_RANGES).problem()


def three_hump_family(*, solvable: bool = False) -> Family:
    """Three humps that differ in their inputs' ranges. `solvable` omits the fifth that miss the target."""
    return Family(lambda rng: _Hump(_draw_ranges(rng, solvable)).problem())


def nonlinear_hump(seed: int = 0) -> KnownProblem:
    """The hump behind `B tanh(A x)`, with 40 parameters. `seed` draws A and B, which the paper leaves open."""
    return _Hump(_RANGES, _embedding(seed)).problem()


def nonlinear_hump_family(seed: int = 0, *, solvable: bool = False) -> Family:
    """Nonlinear humps that share A and B, and differ in the ranges of their inputs."""
    embedding = _embedding(seed)
    return Family(lambda rng: _Hump(_draw_ranges(rng, solvable), embedding).problem())


@dataclass(frozen=True, eq=False)
class _Hump:
    ranges: Array
    embedding: tuple[Array, Array] | None = None

    def problem(self) -> KnownProblem:
        start = np.r_[2.0, np.zeros(1 if self.embedding is None else 39)]
        problem = KnownProblem(self.simulate, start, inputs=self.draw, loss=_loss, truth=self.truth, target=TARGET)
        problem.space = unbounded_space(start)
        return problem

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        low, high = self.ranges.T
        return low + (high - low) * rng.random((count, 2))

    def simulate(self, x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        height, first_share = self._landscape(x)
        chosen = np.where(rng.random(len(inputs)) < first_share, inputs[:, 0], inputs[:, 1])
        return height * chosen + _NOISE * rng.standard_normal(len(inputs))

    def truth(self, x: Array) -> float:
        """The uniform input integrates to softplus terms, and the normal noise by Gauss-Hermite quadrature."""
        height, first_share = self._landscape(x)
        ends = height * self.ranges
        if abs(height) < 1e-6:
            means = _loss(ends.mean(axis=1)[:, None] + _NOISE * _NODES, np.empty(0)) @ _WEIGHTS
        else:
            outputs = ends[..., None] + _NOISE * _NODES
            integrals = (np.logaddexp(0, outputs - 10) - np.logaddexp(0, outputs)) @ _WEIGHTS
            means = (integrals[:, 1] - integrals[:, 0]) / (ends[:, 1] - ends[:, 0])
        return float(first_share * means[0] + (1 - first_share) * means[1])

    def _landscape(self, x: Array) -> tuple[float, float]:
        a, b = map(float, x if self.embedding is None else self.embedding[1] @ np.tanh(self.embedding[0] @ x))
        height = 2 * a**2 - 1.05 * a**4 + a**6 / 6 + a * b + b**2
        return height, abs(a) / (abs(a) + abs(b)) if a or b else 0.5


def _loss(outputs: Array, inputs: Array) -> Array:
    """sigmoid(y - 10) - sigmoid(y), in a form that takes a third of the time."""
    return (np.tanh(outputs / 2 - 5) - np.tanh(outputs / 2)) / 2


def _draw_ranges(rng: np.random.Generator, solvable: bool) -> Array:
    while True:
        ranges = np.sort(rng.normal(_RANGES, _RANGE_SPREAD), axis=1)
        # A mixture is never below both of its parts, so the minimum lies on an axis.
        on_axes = (length * axis for axis in np.eye(2)[::-1] for length in np.arange(0.8, 3, 0.05))
        if not solvable or any(_Hump(ranges).truth(x) <= TARGET for x in on_axes):
            return ranges


def _embedding(seed: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    return np.linalg.qr(rng.normal(size=(40, 16)))[0].T, np.linalg.qr(rng.normal(size=(16, 2)))[0].T
