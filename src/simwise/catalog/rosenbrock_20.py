"""The 20-parameter Rosenbrock family of "Learning Low-Dimensional Embeddings for Black-Box Optimization", eq. 8."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.types import Array, Point

DIM, REACH = 20, 2.5
BOUNDS = [(-REACH, REACH)] * DIM
_TOLERANCE = 0.01


@dataclass(frozen=True, eq=False)
class Valley:
    """A simulator without noise."""

    steepness: float
    pull: float
    anchors: Array

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        return np.full(len(inputs), self.value(x))

    def value(self, x: Point) -> float:
        return float(np.sum(self.steepness * (x[1:] - x[:-1] ** 2) ** 2 + self.pull * (self.anchors - x[:-1]) ** 2))

    def gradient(self, x: Array) -> Array:
        wall = 2 * self.steepness * (x[1:] - x[:-1] ** 2)
        return np.append(0, wall) + np.append(2 * self.pull * (x[:-1] - self.anchors) - 2 * x[:-1] * wall, 0)

    def minimiser(self) -> Array:
        """The anchors are positive, so the valley through all ones is the deepest."""
        return minimize(self.value, np.ones(DIM), jac=self.gradient, bounds=BOUNDS, options={"ftol": 1e-12}).x


def rosenbrock_20(seed: int = 0) -> KnownProblem:
    """One problem of the family. It is solved within 1 % of its least value."""
    return _draw(np.random.default_rng(seed))


def rosenbrock_20_family() -> Family:
    """The optima hardly move: all ones is about 3 % above the least value."""
    return Family(_draw)


def draw_valley(rng: np.random.Generator) -> Valley:
    return Valley(rng.uniform(10, 1000), rng.uniform(0.1, 10), rng.uniform(0.1, 10, DIM - 1))


def _draw(rng: np.random.Generator) -> KnownProblem:
    valley = draw_valley(rng)
    target = (1 + _TOLERANCE) * valley.value(valley.minimiser())
    return KnownProblem(valley, bounds=BOUNDS, samples=1, truth=valley.value, target=target)
