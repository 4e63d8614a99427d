"""Published problems with one vector a run, as BoTorch's test functions give them, with its reference points."""

from typing import Any

import numpy as np

from simwise.bench.fronts.case import Case, Goal
from simwise.core.response import PerSample
from simwise.types import Array

PUBLISHED: dict[str, tuple[str, dict[str, Any]]] = {
    "branin-currin": ("BraninCurrin", {}),
    "dtlz2": ("DTLZ2", {"dim": 6}),
    "zdt1": ("ZDT1", {"dim": 6}),
    "zdt3": ("ZDT3", {"dim": 4}),
    "dtlz7": ("DTLZ7", {"dim": 5}),
    "vehicle-safety": ("VehicleSafety", {}),
    "gmm": ("GMM", {}),
    "dtlz5": ("DTLZ5", {"dim": 5, "num_objectives": 3}),
}


def published(name: str) -> Case:
    import torch
    from botorch.test_functions import multi_objective

    kind, options = PUBLISHED[name]
    function = getattr(multi_objective, kind)(**options)

    def simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        return np.array(function.evaluate_true(torch.tensor(x[None], dtype=torch.float64)).numpy())

    goals = [Goal(_column(index), worst) for index, worst in enumerate(function.ref_point.tolist())]
    return Case(simulate, [(low, high) for low, high in function.bounds.T.tolist()], goals)


def _column(index: int) -> PerSample:
    return lambda outputs, inputs: outputs[:, index]
