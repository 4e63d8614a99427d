"""Meta-GLIS against GLIS and constant guesses, on the paper's Rosenbrock family and on one whose optima move."""

import time
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from simwise.bench.experiments._families import answers_after, new_problem, problem_rng
from simwise.bench.harness import Bench
from simwise.catalog import moving_valley, rosenbrock_20
from simwise.core.prior import load_prior
from simwise.learning.meta_glis import fit_meta_glis_prior
from simwise.methods.meta_glis import MetaGLIS
from simwise.types import Array

_FAMILIES: dict[str, Any] = {"rosenbrock-20": rosenbrock_20, "moving-valley": moving_valley}
_PROBLEMS = {
    "rosenbrock-20": {"nonlinear": 100, "glis": 20},
    "moving-valley": {"nonlinear": 10, "linear": 10, "glis": 10},
}
_QUICK_PROBLEMS = {"moving-valley": {"nonlinear": 1, "glis": 1}}


def run(bench: Bench) -> dict[str, Any]:
    counts, trained_on, steps = bench.pick(((6, 10), 10, 100), ((6, 20, 50, 100), 500, MetaGLIS().steps))
    summary, rows = {}, []
    for family, problems in bench.pick(_QUICK_PROBLEMS, _PROBLEMS).items():
        fits, gaps = {}, {}
        for solver, count in problems.items():
            file = None if solver == "glis" else str(bench.cache / f"{family}-{solver}-{trained_on}.prior")
            if file is not None:
                fits[solver] = bench.cell(
                    _fit, family=family, solver=solver, problems=trained_on, steps=steps, file=file
                )
            keys = [
                {"family": family, "solver": solver, "file": file, "counts": counts, "index": i} for i in range(count)
            ]
            if cells := [cell for cell in bench.cells(_solve, keys) if cell is not None]:
                gaps["glis" if file is None else f"meta-glis, {solver}"] = cells
        if fits["nonlinear"] is None:
            continue
        guesses = {"all ones": np.ones(rosenbrock_20.DIM), "mean of the optima": fits["nonlinear"]["mean_optimum"]}
        for name, x in guesses.items():
            gaps[name] = [[_gap(family, index, x)] * len(counts) for index in range(problems["nonlinear"])]
        medians = {name: np.median(cells, axis=0) for name, cells in gaps.items()}
        rows += [[family, name, len(g), *medians[name], np.quantile(g, 0.9, axis=0)[-1]] for name, g in gaps.items()]
        facts = {name: found["training"] for name, found in fits.items() if found is not None}
        summary[family] = {"problems": problems, "runs": counts, "median_gap_percent": medians, "training": facts}
    header = ["family", "method", "problems", *(f"median gap at {count} runs, %" for count in counts)]
    bench.write_table([*header, f"90 % quantile at {counts[-1]}"], rows)
    return summary


def _fit(family: str, solver: str, problems: int, steps: int, file: str) -> dict[str, Any]:
    space, (ranked, evaluations) = new_problem(family, 0).space, _descents(family, problems)
    began = time.process_time()
    prior = fit_meta_glis_prior(MetaGLIS(decoder=solver, steps=steps), space, ranked, np.random.default_rng(0))
    training = {**prior.training, "cpu_seconds": time.process_time() - began, "evaluations": evaluations}
    prior.save(file)
    return {"training": training, "mean_optimum": space.decode(np.mean([designs[0] for designs in ranked], axis=0))}


def _solve(family: str, solver: str, file: str | None, counts: list[int], index: int) -> list[float]:
    method, prior = (MetaGLIS().search, None) if file is None else (MetaGLIS(), load_prior(file))
    answers, _ = answers_after(new_problem(family, index), method, prior, index, counts)
    return [_gap(family, index, x) for x in answers]


def _gap(family: str, index: int, x: Any) -> float:
    """In per cent of the least value; where that is zero, of the value at the start."""
    valley, least = _solution(family, index)
    return 100 * (valley.value(np.asarray(x)) - least) / (least or valley.value(np.zeros(rosenbrock_20.DIM)))


@cache
def _solution(family: str, index: int) -> tuple[Any, float]:
    valley = _FAMILIES[family].draw_valley(problem_rng(index))
    return valley, valley.value(valley.minimiser())


@cache
def _descents(family: str, problems: int) -> tuple[list[Array], int]:
    """The meta-dataset and its cost. L-BFGS-B with the formula's gradient stands in for the paper's 10^8 runs."""
    rng = np.random.default_rng(0)
    visits = [_descend(_FAMILIES[family].draw_valley(rng)) for _ in range(problems)]
    return [(points + rosenbrock_20.REACH) / (2 * rosenbrock_20.REACH) for points in visits], sum(map(len, visits))


def _descend(valley: Any) -> Array:
    visited: list[tuple[float, Array]] = []

    def value(x: Array) -> float:
        visited.append((valley.value(x), x.copy()))
        return visited[-1][0]

    start = np.ones(rosenbrock_20.DIM)
    minimize(value, start, jac=valley.gradient, bounds=rosenbrock_20.BOUNDS, options={"ftol": 1e-12})
    return np.array([x for _, x in sorted(visited, key=lambda visit: visit[0])])
