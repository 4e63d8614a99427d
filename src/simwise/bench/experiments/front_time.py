"""The own time of the search for a front, late in a long study."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from simwise.bench.fronts.case import Case, Goal
from simwise.bench.harness import Bench
from simwise.study.study import Study
from simwise.types import Array

_DIM = 10


def seconds_a_run(objectives: int, earlier: int, runs: int) -> float:
    """Distances to some points, after `earlier` imported runs near the front."""
    rng = np.random.default_rng(0)
    targets = rng.uniform(0.2, 0.8, (objectives, _DIM))

    def distance_to(target: Array) -> Goal:
        return Goal(lambda outputs, _: np.sum((outputs - target) ** 2, axis=1), 2.0)

    case = Case(lambda x, inputs, rng: x[None], [(0, 1)] * _DIM, [distance_to(target) for target in targets])
    designs = rng.dirichlet(np.ones(objectives), earlier) @ targets + rng.normal(0, 0.02, (earlier, _DIM))
    study = Study(case.problem(), max_runs=10 * runs)
    with tempfile.TemporaryDirectory() as folder:
        table, header = Path(folder, "earlier.csv"), ",".join([*study.problem.space.names, *study.problem.objectives])
        np.savetxt(table, [[*u, *case.truth(u)] for u in designs], delimiter=",", header=header, comments="")
        study.import_runs(table)
    began = time.process_time()
    for _ in range(runs):
        request = study.ask()
        study.tell(request, np.asarray(request.x)[None])
    return (time.process_time() - began) / runs


def run(bench: Bench) -> dict[str, Any]:
    size = {"earlier": bench.pick(100, 2000), "runs": bench.pick(2, 16)}
    summary = {str(count): bench.cell(seconds_a_run, objectives=count, **size) for count in (2, 3, 4)}
    bench.write_table(["objectives", "earlier runs", "s a run"], [[m, size["earlier"], s] for m, s in summary.items()])
    return summary
