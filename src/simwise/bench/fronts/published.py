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
    "car-side-impact": ("CarSideImpact", {}),
    "constrained-branin-currin": ("ConstrainedBraninCurrin", {}),
    "disc-brake": ("DiscBrake", {}),
    "welded-beam": ("WeldedBeam", {}),
}


def published(name: str) -> Case:
    import torch
    from botorch.test_functions import multi_objective

    kind, options = PUBLISHED[name]
    function = getattr(multi_objective, kind)(**options)
    count, limits = function.num_objectives, getattr(function, "num_constraints", 0)

    def simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        design = torch.tensor(x[None], dtype=torch.float64)
        parts = [function.evaluate_true(design), *([-function.evaluate_slack_true(design)] if limits else [])]
        return torch.cat(parts, dim=-1).numpy()

    goals = [Goal(_column(index), worst) for index, worst in enumerate(function.ref_point.tolist())]
    bounds = [(low, high) for low, high in function.bounds.T.tolist()]
    return Case(simulate, bounds, goals, [_column(count + index) for index in range(limits)])


def _column(index: int) -> PerSample:
    return lambda outputs, inputs: outputs[:, index]
