"""The default method on a sample of COCO's bbob-constrained problems, beside COBYQA and COBYLA."""

import contextlib
import tempfile
from functools import cache
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import numpy as np

from simwise.bench.comparison import METHOD_SECONDS, charged
from simwise.bench.effort import Effort, describe_effort, effort_to_target, median_effort
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.suite.problem import PRECISE, SuiteProblem
from simwise.types import Array

# Function and dimension: each of COCO's first seven objectives, with 1, 3 or 9 constraints.
_SAMPLE = ((1, 2), (3, 5), (2, 10), (8, 5), (14, 2), (15, 10), (19, 5), (20, 10), (26, 5), (31, 2), (32, 10), (38, 5))
_PEERS = ("cobyqa", "cobyla")


@cache
def constrained_problem(function: int, dim: int) -> SuiteProblem:
    """The truth is COCO's own measure: the objective, no lower than its optimum, plus the violations."""
    import cocoex

    coco = cocoex.Suite("bbob-constrained", "instances: 1", f"dimensions: {dim} function_indices: {function}")[0]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        coco._best_parameter("print")  # noqa: SLF001  (COCO reveals an optimum only by writing it to this folder)
        best = np.loadtxt(next(Path().iterdir()))
    lowest = coco(best)

    def truth(x: Array) -> float:
        return float(max(coco(x), lowest) + np.maximum(coco.constraint(x), 0).sum())

    def constraint(column: int) -> Any:
        return lambda outputs, inputs: outputs[:, column]

    return SuiteProblem(
        lambda x, inputs, rng: np.tile(np.r_[coco(x), coco.constraint(x)], (len(inputs), 1)),
        coco.initial_solution,
        list(zip(coco.lower_bounds, coco.upper_bounds, strict=True)),
        loss=lambda outputs, inputs: outputs[:, 0],
        constraints=[constraint(1 + index) for index in range(coco.number_of_constraints)],
        samples=1,
        truth=truth,
        deterministic=True,
        best=best,
        share=PRECISE,
    )


def constrained_solve(function: int, dim: int, solver: str, seed: int) -> Effort:
    known, seconds = constrained_problem(function, dim), None if solver in PEERS else METHOD_SECONDS
    return effort_to_target(known, solver, seed, max_runs=known.budget, max_seconds=seconds)


def run(bench: Bench) -> dict[str, Any]:
    rows, ratios = [], {}
    for function, dim in bench.pick(_SAMPLE[:1], _SAMPLE):
        efforts = {}
        for solver in (*_PEERS, "auto"):
            seeds = range(1 if solver in _PEERS else bench.pick(1, 3))  # these peers draw no random numbers
            keys = [{"function": function, "dim": dim, "solver": solver, "seed": seed} for seed in seeds]
            efforts[solver] = [effort for effort in bench.cells(constrained_solve, keys) if effort is not None]
        known, name = constrained_problem(function, dim), f"f{function}, {dim} parameters"
        if all(efforts.values()):
            best = min(known.budget, *(median_effort(efforts[peer]) for peer in _PEERS))
            ratios[name] = best / charged(median_effort(efforts["auto"]), known.budget)
        rows.append([name, len(known.constraints), *map(describe_effort, efforts.values()), ratios.get(name)])
    mean = geometric_mean(ratios.values()) if ratios else None
    header = ["problem", "constraints", *(PEERS[peer].label for peer in _PEERS), "auto", "better peer / auto"]
    bench.write_table(header, [*rows, ["**geometric mean**", "", "", "", "", mean]])
    return {"ratio": mean, "ratios": ratios}
