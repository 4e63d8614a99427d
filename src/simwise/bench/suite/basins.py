"""Functions with many basins, from BoTorch's test functions and COCO's BBOB suite."""

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from simwise.bench.suite.problem import SuiteProblem, exact_function
from simwise.types import Array

_FAMILIES: tuple[tuple[tuple[str | int, int], ...], ...] = (
    (("Ackley", 2), ("Ackley", 4)),
    (("SixHumpCamel", 2),),
    (("DropWave", 2),),
    (("EggHolder", 2),),
    ((21, 2), (21, 4), (22, 3)),  # Gallagher's peaks
    (("Griewank", 3), (19, 2)),
    (("Hartmann", 3), ("Hartmann", 6)),
    (("HolderTable", 2),),
    (("Levy", 4),),
    (("Michalewicz", 2), ("Michalewicz", 5)),
    (("Rastrigin", 3), (15, 2)),
    ((17, 3),),  # Schaffer
    ((20, 2),),  # Schwefel
    (("Shekel", 4),),
    (("StyblinskiTang", 2), ("StyblinskiTang", 4)),
    ((16, 2),),  # Weierstrass
)
"""BoTorch's name or BBOB's number, and the dimension. Families are in alphabetical order; every second is held out."""
_FIXED_SIZE = ("SixHumpCamel", "DropWave", "EggHolder", "HolderTable", "Shekel")
_CENTRED = ("Ackley", "DropWave", "Griewank", "Levy", "Rastrigin")
_ALLOWANCE = 0.02
"""The target's height above the optimum, as a share of the height under which a tenth of the box lies."""


def problems() -> Iterator[tuple[str, bool, Callable[[], SuiteProblem]]]:
    """Each name, whether it is held out, and its maker."""
    for place, family in enumerate(_FAMILIES):
        for source, dim in family:
            label = f"bbob{source}" if isinstance(source, int) else source.lower()
            yield f"basins-{label}-{dim}", place % 2 == 1, partial(_make, source, dim)


def _make(source: str | int, dim: int) -> SuiteProblem:
    """The start is the median of 501 random designs."""
    rng = np.random.default_rng(zlib.crc32(f"{source} {dim}".encode()))
    function, lowest, box = _from_coco(source, dim) if isinstance(source, int) else _from_botorch(source, dim, rng)
    designs = sorted(rng.uniform(box[0], box[1], (501, dim)), key=function)
    target = lowest + _ALLOWANCE * (function(designs[50]) - lowest)
    return exact_function(function, designs[250], box.T.tolist(), target=target, budget=50 * (dim + 1))


def _from_coco(number: int, dim: int) -> tuple[Callable[[Array], float], float, Array]:
    import cocoex

    bare = cocoex.BareProblem("bbob", number, dim, 1)
    return lambda x: float(bare(x)), bare.best_value(), np.outer([-5.0, 5.0], np.ones(dim))


def _from_botorch(name: str, dim: int, rng: np.random.Generator) -> tuple[Callable[[Array], float], float, Array]:
    """Where the optimum is at or near the centre, one side of each range is drawn in by 30 to 70 %."""
    import torch
    from botorch import test_functions

    test: Any = getattr(test_functions, name)(**({} if name in _FIXED_SIZE else {"dim": dim}))
    box = test.bounds.numpy().copy()
    if name in _CENTRED:
        for axis, side in enumerate(rng.integers(2, size=dim)):
            box[side, axis] *= rng.uniform(0.3, 0.7)
    return lambda x: float(test.evaluate_true(torch.tensor(x)[None])), float(test.optimal_value), box
