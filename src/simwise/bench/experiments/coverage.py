"""How often the 95 % interval of a finished study holds the true value."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import median
from typing import Any

import numpy as np
from scipy import stats

from simwise.bench import suite
from simwise.bench.harness import Bench
from simwise.bench.suite.problem import with_samples
from simwise.core.problem import Problem
from simwise.study.minimize import minimize
from simwise.types import Array, Point

_Posed = tuple[Problem, Callable[[Point], float]]
_SKEWED = stats.lognorm(1.0)  # skewness 6.2


def _bowl(noise: Any, statistic: str, samples: int) -> _Posed:
    """Its noise grows with its height, so that common random numbers cannot cancel it."""

    def loss_at(x: Array, draws: Any) -> Any:
        height = float(np.sum((x - [0.4, -0.7]) ** 2))
        return height + 0.3 * (1 + height) * draws

    def simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Any:
        return loss_at(x, noise.rvs(len(inputs), random_state=rng))

    problem = Problem(simulate, [-1.0, 1.0], [(-2, 2)] * 2, statistic=statistic, samples=samples)
    return problem, lambda x: float(loss_at(x, getattr(noise, statistic)()))


def _from_suite(name: str, samples: int) -> _Posed:
    """With so few samples a run, the error of the suite's truth is small beside the interval."""
    known = suite.load(name)
    return with_samples(known, samples, samples), known.truth


@dataclass(frozen=True)
class _Case:
    about: str
    pose: Callable[[], _Posed]
    max_runs: int = 20


_CASES = {
    "skewed": _Case("a bowl, the mean of 30 log-normal samples", partial(_bowl, _SKEWED, "mean", 30)),
    "median": _Case("a bowl, the median of 30 log-normal samples", partial(_bowl, _SKEWED, "median", 30)),
    "one-sample": _Case("a bowl, one normal sample", partial(_bowl, stats.norm(), "mean", 1), 30),
    "one-sample-skewed": _Case("a bowl, one log-normal sample", partial(_bowl, _SKEWED, "mean", 1), 30),
    "yield": _Case("filter-yield-4, 100 passes or failures", partial(_from_suite, "filter-yield-4", 100)),
    "quantile": _Case("dampers-4, the 0.9 quantile of 100 samples", partial(_from_suite, "dampers-4", 100)),
    "cvar": _Case("reserves-10, the CVaR of 100 samples", partial(_from_suite, "reserves-10", 100)),
    "inventory": _Case("sscont-2, 10 replications of discrete events", partial(_from_suite, "sscont-2", 10)),
    "chaotic": _Case("bbob-powers-5, 10 samples that no seed repeats", partial(_from_suite, "bbob-powers-5", 10)),
}


def interval_and_truth(case: str, solver: str, seed: int) -> list[float]:
    problem, truth = _CASES[case].pose()
    result = minimize(problem, method=solver, max_runs=_CASES[case].max_runs, seed=seed)
    return [*result.interval, truth(result.x)]


def run(bench: Bench) -> dict[str, Any]:
    rows, summary = [], {}
    for name, case in _CASES.items():
        keys = [{"case": name, "solver": "auto", "seed": seed} for seed in range(bench.pick(2, 50))]
        if studies := [study for study in bench.cells(interval_and_truth, keys) if study is not None]:
            # An infinite interval holds the truth and says nothing, so it counts as a miss.
            covered = sum(low <= truth <= high and math.isfinite(high - low) for low, high, truth in studies)
            width = median(high - low for low, high, _ in studies)
            summary[name] = {"studies": len(studies), "covered": covered, "width": width}
            rows.append([name, case.about, case.max_runs, len(studies), _share(covered, len(studies)), width])
    if summary:
        covered, count = (sum(found[name] for found in summary.values()) for name in ("covered", "studies"))
        rows.append(["**all**", "", "", count, _share(covered, count), ""])
    bench.write_table(["case", "problem", "max_runs", "studies", "covered (95 % interval)", "median width"], rows)
    return summary


def _share(covered: int, count: int) -> str:
    low, high = stats.binomtest(covered, count).proportion_ci(method="wilson")
    return f"{100 * covered / count:.1f} % ({100 * low:.0f} to {100 * high:.0f})"
