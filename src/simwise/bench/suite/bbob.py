"""COCO's shifted and rotated BBOB functions, with noise."""

import zlib

import numpy as np

from simwise.bench.suite.problem import PRECISE, SuiteProblem
from simwise.types import Array


def noisy_bbob(function: int, dim: int, *, chaotic: bool) -> SuiteProblem:
    """The height above the optimum, with 10 % of proportional noise on each of 100 samples.

    With `chaotic`, any change of `x` gives new noise even under the same seed, as in particle transport.
    """
    import cocoex

    bare = cocoex.BareProblem("bbob", function, dim, 1)

    def height(x: Array) -> float:
        return float(bare(x) - bare.best_value())

    def simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        if chaotic:
            rng = np.random.default_rng([int(rng.integers(2**32)), zlib.crc32(x.tobytes())])
        return height(x) * (1 + 0.1 * rng.normal(size=len(inputs)))

    best = bare.best_parameter()
    return SuiteProblem(simulate, np.zeros(dim), [(-5, 5)] * dim, samples=100, truth=height, best=best, share=PRECISE)


def bbob_sphere_10() -> SuiteProblem:
    """BBOB f1, chaotic noise."""
    return noisy_bbob(1, 10, chaotic=True)


def bbob_rosenbrock_5() -> SuiteProblem:
    """BBOB f8, repeatable noise."""
    return noisy_bbob(8, 5, chaotic=False)


def bbob_ellipsoid_10() -> SuiteProblem:
    """BBOB f10 (rotated, condition 10^6), repeatable noise."""
    return noisy_bbob(10, 10, chaotic=False)


def bbob_powers_5() -> SuiteProblem:
    """BBOB f14 (different powers), chaotic noise."""
    return noisy_bbob(14, 5, chaotic=True)
