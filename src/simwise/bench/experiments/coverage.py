"""How often the 95 % interval of a finished study holds the true value."""

import math
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np
from scipy import stats

from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.study.minimize import minimize
from simwise.types import Array


@dataclass(frozen=True)
class _Case:
    noise: Any
    statistic: str
    samples: int
    max_runs: int


_SKEWED = stats.lognorm(1.0)  # skewness 6.2
_CASES = {
    "normal": _Case(stats.norm(), "mean", 30, 20),
    "skewed": _Case(_SKEWED, "mean", 30, 20),
    "median": _Case(_SKEWED, "median", 30, 20),
    "one-sample": _Case(stats.norm(), "mean", 1, 40),
    "one-sample-skewed": _Case(_SKEWED, "mean", 1, 40),
}


def interval_and_truth(case: str, solver: str, seed: int) -> list[float]:
    """A bowl whose noise grows with its height, so that common random numbers cannot cancel it."""
    setting = _CASES[case]

    def loss_at(x: Array, noise: Any) -> Any:
        height = float(np.sum((x - [0.4, -0.7]) ** 2))
        return height + 0.3 * (1 + height) * noise

    problem = Problem(
        lambda x, inputs, rng: loss_at(x, setting.noise.rvs(len(inputs), random_state=rng)),
        [-1.0, 1.0],
        [(-2, 2)] * 2,
        statistic=setting.statistic,
        samples=setting.samples,
    )
    result = minimize(problem, method=solver, max_runs=setting.max_runs, seed=seed)
    return [*result.interval, loss_at(result.x, getattr(setting.noise, setting.statistic)())]


def run(bench: Bench) -> dict[str, Any]:
    rows, summary = [], {}
    for name, case in _CASES.items():
        keys = [{"case": name, "solver": "auto", "seed": seed} for seed in range(bench.pick(2, 200))]
        if studies := [study for study in bench.cells(interval_and_truth, keys) if study is not None]:
            # An infinite interval holds the truth and says nothing, so it counts as a miss.
            covered = sum(low <= truth <= high and math.isfinite(high - low) for low, high, truth in studies)
            width = median(high - low for low, high, _ in studies)
            summary[name] = {"studies": len(studies), "coverage": covered / len(studies), "width": width}
            share = f"{100 * covered / len(studies):.1f} %"
            rows.append([name, case.statistic, case.samples, case.max_runs, len(studies), share, width])
    bench.write_table(["case", "statistic", "samples", "max_runs", "studies", "covered", "median width"], rows)
    return summary
