"""simwise's own time and memory in a fit, as the curve grows."""

import time
import tracemalloc
from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.core.calibration import Calibration, Fit
from simwise.study.minimize import minimize
from simwise.types import Array


def measure(points: int) -> dict[str, Any]:
    """A damped oscillation with four parameters, in the default budget. The model's own time is taken off."""
    times, truth, in_model = np.linspace(0, 5, points), np.array([2, 0.6, 4, 0.3]), [0.0]

    def model(x: Array) -> Array:
        began = time.process_time()
        curve = x[0] * np.exp(-x[1] * times) * np.cos(x[2] * times) + x[3]
        in_model[0] += time.process_time() - began
        return curve

    measured = np.random.default_rng(0).normal(model(truth), 0.1)
    minimize(Calibration(lambda x: x[0] * times[:9], measured[:9], [1]), max_runs=20)  # loads the modules
    tracemalloc.start()
    try:
        began, in_model[0] = time.process_time(), 0.0
        result = minimize(Calibration(model, measured, [1, 1, 3.6, 0], [(0, 5), (0, 3), (2, 6), (-1, 1)], sigma=0.1))
        seconds, peak = time.process_time() - began - in_model[0], tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert isinstance(result.fit, Fit)
    return {
        "runs": result.runs,
        "seconds_a_run": seconds / result.runs,
        "megabytes": peak / 2**20,
        "stop": result.stop_reason.value,
        "miss": float(np.max(np.abs(result.x - truth) / result.fit.errors)),
    }


def run(bench: Bench) -> dict[str, Any]:
    sizes = bench.pick([300], [1000, 30_000, 1_000_000])
    found = {f"{points:,}": cell for points in sizes if (cell := bench.cell(measure, points=points)) is not None}
    header = ["points", "runs", "CPU seconds a run", "peak of arrays, MB", "stop", "largest miss / error"]
    bench.write_table(header, [[points, *cell.values()] for points, cell in found.items()])
    return found
