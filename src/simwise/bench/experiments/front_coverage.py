"""How often the 95 % intervals of a front hold the true values, and how often its designs are truly feasible."""

from dataclasses import replace
from typing import Any

import numpy as np

from simwise.bench.fronts.case import Case, Goal
from simwise.bench.harness import Bench
from simwise.core.statistics import CVaR, Mean, Quantile, Statistic
from simwise.study.minimize import minimize
from simwise.types import Array

_RUNS = 28


def _bowls(skewed: bool, samples: int, statistic: Statistic) -> Case:
    """Noise grows with the height, so that common random numbers cannot cancel it."""

    def simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        heights, noise = np.sum((x - [[0.0, 0.4], [1.0, 0.0]]) ** 2, axis=1), rng.normal(size=(len(inputs), 2))
        return heights + 0.1 * (1 + heights) * (np.exp(noise) if skewed else noise)

    goals = [Goal(lambda outputs, _: outputs[:, 0], 3.0), Goal(lambda outputs, _: outputs[:, 1], 3.0, statistic)]
    return Case(simulate, [(-1, 2)] * 2, goals, samples=samples)


_NORMAL = _bowls(False, 30, Mean())
_CASES = {
    "normal, 30 samples": _NORMAL,
    "skewed, 30 samples": _bowls(True, 30, Mean()),
    "skewed with a quantile, 100 samples": _bowls(True, 100, Quantile(0.9)),
    "skewed with a CVaR, 200 samples": _bowls(True, 200, CVaR(0.9)),
    "normal, one sample": _bowls(False, 1, Mean()),
    "a chance constraint, 200 samples": replace(_NORMAL, constraints=[lambda y, _: (y[:, 0] > 0.7) - 0.1], samples=200),
}


def counts(case: str, solver: str, seed: int) -> list[int]:
    """Intervals, and those that hold the truth; designs called feasible, and those that are."""
    setting = _CASES[case]
    problem, held, feasible = setting.problem(), [], []
    for entry in minimize(problem, method=solver, max_runs=_RUNS, seed=seed).front:
        truth = setting.measure(problem.space.encode(entry.x), 0, 200_000)
        # An infinite interval holds the truth and says nothing, so it counts as a miss.
        pairs = zip(entry.intervals.values(), truth, strict=False)
        held += [low <= value <= high and np.isfinite(high - low) for (low, high), value in pairs]
        feasible += [np.all(truth[len(setting.goals) :] <= 0)] * (entry.feasible and bool(entry.constraints))
    return [len(held), int(sum(held)), len(feasible), int(sum(feasible))]


def run(bench: Bench) -> dict[str, Any]:
    rows, summary = [], {}
    for name in bench.pick(list(_CASES)[:1], list(_CASES)):
        keys = [{"case": name, "solver": "auto", "seed": seed} for seed in range(bench.pick(1, 10))]
        if studies := [study for study in bench.cells(counts, keys) if study is not None]:
            intervals, held, called, feasible = np.sum(studies, axis=0).tolist()
            summary[name] = {"studies": len(studies), "intervals": intervals, "coverage": held / intervals}
            share, kept = f"{100 * held / intervals:.1f} %", f"{feasible} of {called}" if called else ""
            rows.append([name, len(studies), intervals, share, kept])
    bench.write_table(["case", "studies", "intervals", "covered", "called feasible, and are"], rows)
    return summary
