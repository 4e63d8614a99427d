"""The time and the size of the report on a study of 10,000 runs."""

import os
import subprocess
import sys
import time
from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.core.types import Array
from simwise.study.minimize import minimize


def run(bench: Bench) -> dict[str, Any]:
    def render(runs: int, parameters: int) -> dict[str, Any]:
        study, page = (bench.cache / f"report-{runs}-{parameters}.{suffix}" for suffix in ("db", "html"))
        study.parent.mkdir(parents=True, exist_ok=True)
        problem = Problem(_simulate, bounds=[(-1, 1)] * parameters, loss=_loss, samples=50)
        result = minimize(problem, method="guided-es", max_runs=runs, study=study)
        command = [sys.executable, "-c", "from simwise.cli import main; main()", "report", str(study), "-o", str(page)]
        began, before = time.perf_counter(), os.times()
        subprocess.run(command, check=True, capture_output=True)
        after = os.times()
        return {
            "runs": result.runs,
            "failed runs": result.failures,
            "parameters": parameters,
            "CPU seconds": after.children_user + after.children_system - before.children_user - before.children_system,
            "wall seconds": time.perf_counter() - began,
            "MB": page.stat().st_size / 1e6,
        }

    # Twelve parameters are the most that get a plot each, and so the most work.
    cells = [bench.cell(render, runs=bench.pick(100, 10_000), parameters=count) for count in bench.pick([2], [12, 200])]
    rows = [cell for cell in cells if cell]
    if rows:
        bench.write_table(list(rows[0]), [list(row.values()) for row in rows])
    return {"studies": rows}


def _simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
    if hash(tuple(x)) % 100 == 0:
        raise RuntimeError(f"The solver diverged at {x[0]:.3f}.")
    offsets = (x - 0.3) / np.arange(1, len(x) + 1)
    return np.resize(offsets, 4) + rng.normal(0, 0.05 + np.linalg.norm(offsets), (len(inputs), 4))


def _loss(outputs: Array, inputs: Array) -> Array:
    return np.sum(outputs**2, axis=1)
