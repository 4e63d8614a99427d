"""The time and the size of the report on a study of 10,000 runs."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.study.earlier import EarlierRun
from simwise.study.minimize import minimize
from simwise.study.study import Study
from simwise.types import Array

_SAMPLES = 50


def run(bench: Bench) -> dict[str, Any]:
    def render(runs: int, parameters: int) -> dict[str, Any]:
        study, page = (bench.cache / f"report-speed.{suffix}" for suffix in ("db", "html"))
        study.parent.mkdir(parents=True, exist_ok=True)
        study.unlink(missing_ok=True)
        problem = Problem(_simulate, bounds=[(-1, 1)] * parameters, loss=_loss, samples=_SAMPLES)
        # Most runs are imported, in one transaction: the report treats them alike, and the study is built in seconds.
        with Study(problem, "guided-es", path=study) as opened:
            opened.engine.add_earlier(_earlier_runs(runs - runs // 50, parameters))
        history = minimize(problem, method="guided-es", max_runs=runs // 50, study=study).history
        command = [sys.executable, "-c", "from simwise.cli import main; main()", "report", str(study), "-o", str(page)]
        began, before = time.perf_counter(), os.times()
        subprocess.run(command, check=True, capture_output=True)
        after = os.times()
        return {
            "runs": len(history),
            "failed runs": sum(not run.ok for run in history),
            "parameters": parameters,
            "CPU seconds": after.children_user + after.children_system - before.children_user - before.children_system,
            "wall seconds": time.perf_counter() - began,
            "MB": page.stat().st_size / 1e6,
        }

    # Twelve parameters are the most that get a plot each, and so the most work.
    cells = [bench.cell(render, runs=bench.pick(200, 10_000), parameters=count) for count in bench.pick([2], [12, 200])]
    rows = [cell for cell in cells if cell]
    if rows:
        bench.write_table(list(rows[0]), [list(row.values()) for row in rows])
    return {"studies": rows}


def _earlier_runs(count: int, parameters: int) -> Iterator[EarlierRun]:
    """A search that closes in, and fails now and then."""
    rng, inputs = np.random.default_rng(0), np.empty((_SAMPLES, 0))
    for spread in np.geomspace(0.7, 0.02, count):
        x = 0.3 + spread * rng.uniform(-1, 1, parameters)
        if rng.random() < 0.01:
            yield EarlierRun(x, message=f"The solver diverged at {x[0]:.3f}.")
        else:
            yield EarlierRun(x, inputs=inputs, outputs=_simulate(x, inputs, rng))


def _simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
    offsets = (x - 0.3) / np.arange(1, len(x) + 1)
    return np.resize(offsets, 4) + rng.normal(0, 0.05 + np.linalg.norm(offsets), (len(inputs), 4))


def _loss(outputs: Array, inputs: Array) -> Array:
    return np.sum(outputs**2, axis=1)
