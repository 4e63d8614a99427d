"""A family whose optima really move: a 20-parameter Rosenbrock valley carried along a curved surface."""

from dataclasses import dataclass

import numpy as np

from simwise.catalog.rosenbrock_20 import BOUNDS, DIM, Valley
from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.types import Array, Point

_CONDITIONS, _AMPLITUDE, _TOLERANCE = 3, 1.5, 0.02


@dataclass(frozen=True, eq=False)
class MovedValley:
    """A simulator without noise, whose least value is 0."""

    valley: Valley
    optimum: Array

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        return np.full(len(inputs), self.value(x))

    def value(self, x: Point) -> float:
        return self.valley.value(1 + (x - self.optimum) / 4)

    def gradient(self, x: Array) -> Array:
        return self.valley.gradient(1 + (x - self.optimum) / 4) / 4

    def minimiser(self) -> Array:
        return self.optimum


def moving_valley(seed: int = 0) -> KnownProblem:
    """One problem of the family. It is solved at 2 % of the value at the start, which is the centre of the box."""
    return _draw(np.random.default_rng(seed))


def moving_valley_family() -> Family:
    """Three hidden conditions set the optimum, and each of its coordinates is a sine of a mix of them."""
    return Family(_draw)


def draw_valley(rng: np.random.Generator) -> MovedValley:
    fixed = np.random.default_rng(0)
    mix, phases = fixed.normal(scale=0.6, size=(DIM, _CONDITIONS)), fixed.uniform(0, 2 * np.pi, DIM)
    optimum = _AMPLITUDE * np.sin(mix @ rng.uniform(-1, 1, _CONDITIONS) + phases)
    return MovedValley(Valley(rng.uniform(5, 20), 1.0, np.ones(DIM - 1)), optimum)


def _draw(rng: np.random.Generator) -> KnownProblem:
    moved = draw_valley(rng)
    target = _TOLERANCE * moved.value(np.zeros(DIM))
    return KnownProblem(moved, bounds=BOUNDS, samples=1, truth=moved.value, target=target)
