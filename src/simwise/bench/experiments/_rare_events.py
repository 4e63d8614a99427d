"""Problems whose chance of failure is near 1e-3 at the best design, and known in closed form."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, chdtri, ndtr, ndtri

from simwise.core.problem import Problem
from simwise.types import Array, Point

CHANCE = 1e-3
_BEST = np.array([0.3, -0.2])
_LOAD = np.array([0.7, 0.5, -0.4, 0.3, 0.1, 0.0, 0.0, 0.0])  # of length one


@dataclass(frozen=True)
class Part:
    """Eight normal inputs, and three ways to fail, each with its share of the failures at the best design.

    A load may pass a limit, two offsets may leave a circle, and the part may break by a chance that no input shows.
    That last comes without warning: its output is a flag, so no run shows a near miss.
    """

    load: float = 0.0
    offset: float = 0.0
    luck: float = 0.0

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        """Each way's stress, which is a failure above one."""
        stresses = np.c_[inputs @ _LOAD, np.hypot(inputs[:, 5], inputs[:, 6]), rng.normal(size=len(inputs))]
        stresses *= _strain(x) / self._limits
        return np.c_[stresses[:, :2], 2.0 * (stresses[:, 2] > 1)]

    def chance(self, x: Point) -> float:
        load, offset, luck = self._limits / _strain(x)
        return float(1 - ndtr(load) * (1 - chdtrc(2, offset**2)) * ndtr(luck))

    def safest(self, samples: int, reweight: bool) -> Problem:
        return Problem(self, [-0.1, 0.1], [(-1, 1)] * 2, inputs=_draw, loss=_fails, samples=samples, reweight=reweight)

    def cheapest(self, samples: int, reweight: bool) -> Problem:
        """As far from the safest design as twice its chance of failure allows."""
        return Problem(
            lambda x, inputs, rng: np.c_[self(x, inputs, rng), np.full(len(inputs), np.sum(x))],
            _BEST,
            [(-1, 1)] * 2,
            inputs=_draw,
            loss=lambda outputs, inputs: outputs[:, 3],
            constraints=[lambda outputs, inputs: _fails(outputs, inputs) - 2 * CHANCE],
            samples=samples,
            reweight=reweight,
        )

    @property
    def _limits(self) -> Array:
        chances = CHANCE * np.array([self.load, self.offset, self.luck])
        return np.array([-ndtri(chances[0]), np.sqrt(chdtri(2, chances[1])), -ndtri(chances[2])])


PARTS = {
    "one cause": Part(load=1),
    "two causes": Part(load=0.7, offset=0.3),
    "half by luck": Part(load=0.5, luck=0.5),
    "all by luck": Part(luck=1),
}


def _strain(x: Point) -> float:
    return 1 + 0.5 * float(np.sum((np.asarray(x) - _BEST) ** 2))


def _draw(rng: np.random.Generator, count: int) -> Array:
    return rng.normal(size=(count, len(_LOAD)))


def _fails(outputs: Array, inputs: Array) -> Array:
    return 1.0 * (outputs[:, :3].max(axis=1) > 1)
