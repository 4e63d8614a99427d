"""Whether a study that meets an outage ends where it would have without one."""

import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.core.result import Result, StopReason
from simwise.study.minimize import minimize
from simwise.types import Array

_LENGTHS = (10, 30, 60)
_MAX_RUNS = 300
_RETRIES_BEFORE_A_RESTART = 4
_SAME_DESIGN = 1e-3  # the box is 4 wide


class _Licensed:
    """A curved valley whose calls fail for a while. The error says nothing that simwise could recognise."""

    def __init__(self, seed: int, length: int) -> None:
        rng = np.random.default_rng(seed)
        self.start, first = rng.uniform(-1.5, 0, 2), int(rng.integers(2, 25))
        self.calls, self._down = 0, range(first, first + length)

    def __call__(self, x: Array, inputs: Array, rng: np.random.Generator) -> float:
        self.calls += 1
        if self.calls in self._down:
            raise RuntimeError("The solver did not start.")
        return float(3 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2)


def ending(seed: int, length: int, restart: bool) -> dict[str, Any]:
    """With `restart` the study gives up after a few retries, and is run again until the outage has passed."""
    simulate = _Licensed(seed, length)
    problem = Problem(simulate, simulate.start, [(-2, 2)] * 2, samples=1)
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"study": Path(folder, "s.db"), "retries": _RETRIES_BEFORE_A_RESTART}

        def attempt() -> Result:
            return minimize(problem, max_runs=_MAX_RUNS, seed=seed, **(options if restart else {}))

        result = attempt()
        while restart and result.stop_reason is StopReason.FAILING and result.runs < _MAX_RUNS:
            result = attempt()
    return {"x": result.x, "stop": result.stop_reason.value, "runs": result.runs, "calls": simulate.calls}


def run(bench: Bench) -> dict[str, Any]:
    seeds, rows, summary = range(bench.pick(1, 20)), [], {}
    calm = bench.cells(ending, [{"seed": seed, "length": 0, "restart": False} for seed in seeds])
    for length in bench.pick(_LENGTHS[:1], _LENGTHS):
        for restart in (False, True):
            ends = bench.cells(ending, [{"seed": seed, "length": length, "restart": restart} for seed in seeds])
            if not (pairs := [(end, plain) for end, plain in zip(ends, calm, strict=True) if end and plain]):
                continue
            gaps = [np.abs(np.subtract(end["x"], plain["x"])).max() for end, plain in pairs]
            alike = [end["stop"] == plain["stop"] for end, plain in pairs]
            figures = {
                "seeds": len(pairs),
                "same end": int(np.sum(np.less(gaps, _SAME_DESIGN) & alike)),
                "to the last digit": gaps.count(0),
                "median runs beyond the outage's": median(end["runs"] - plain["runs"] - length for end, plain in pairs),
                "uncharged calls": sum(end["calls"] - end["runs"] for end, _ in pairs),
            }
            summary[f"{length}{' with restarts' * restart}"] = figures
            rows.append([length, "yes" if restart else "no", *figures.values()])
    bench.write_table(["failed runs", "restarts", *next(iter(summary.values()), {})], rows)
    return summary
