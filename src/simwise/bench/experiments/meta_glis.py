"""Meta-GLIS against GLIS and constant guesses, on the paper's Rosenbrock family and on one whose optima move."""

import time
from functools import cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from simwise.bench.experiments._families import answers_after, new_problem, problem_rng
from simwise.bench.harness import Bench
from simwise.catalog import moving_valley, rosenbrock_20
from simwise.core.prior import Prior, load_prior
from simwise.core.types import Array
from simwise.learning.meta_glis import fit_meta_glis_prior
from simwise.methods.glis import GLIS
from simwise.methods.meta_glis import MetaGLIS

_FAMILIES: dict[str, Any] = {"rosenbrock-20": rosenbrock_20, "moving-valley": moving_valley}


def run(bench: Bench) -> dict[str, Any]:
    counts, trained_on = bench.pick((6, 10), (6, 20, 50, 100)), bench.pick(10, 500)

    def prior_file(family: str, decoder: str) -> Any:
        return bench.cache / f"{family}-{decoder}-{trained_on}.prior"

    def fit(family: str, decoder: str, trained_on: int) -> dict[str, Any]:
        space, (ranked, evaluations) = new_problem(family, 0).space, _descents(family, trained_on)
        settings = MetaGLIS(decoder=decoder, steps=bench.pick(100, MetaGLIS().steps))
        began = time.process_time()
        prior = fit_meta_glis_prior(settings, space, ranked, np.random.default_rng(0))
        seconds = time.process_time() - began
        prior.save(prior_file(family, decoder))
        mean = space.decode(np.mean([designs[0] for designs in ranked], axis=0))
        return {**prior.training, "cpu_seconds": seconds, "evaluations": evaluations, "mean_optimum": mean}

    def solve(family: str, solver: str, index: int, trained_on: int) -> list[float]:
        prior: Prior | None = None if solver == "glis" else load_prior(prior_file(family, solver))
        method = GLIS(delta=0.1, transform="log") if prior is None else MetaGLIS()
        answers, _ = answers_after(new_problem(family, index), method, prior, index, counts)
        return [_gap(family, index, x) for x in answers]

    summary, rows = {}, []
    for family, problems, decoders in (
        ("rosenbrock-20", bench.pick(1, 100), ["nonlinear"]),
        ("moving-valley", bench.pick(1, 12), bench.pick(["nonlinear"], ["nonlinear", "linear"])),
    ):
        fits = {name: bench.cell(fit, family=family, decoder=name, trained_on=trained_on) for name in decoders}
        if None in fits.values():
            continue
        guesses = {"all ones": np.ones(rosenbrock_20.DIM), "mean of the optima": fits["nonlinear"]["mean_optimum"]}
        gaps = {name: [[_gap(family, i, x)] * len(counts) for i in range(problems)] for name, x in guesses.items()}
        for solver in (*decoders, "glis"):
            keys = [{"family": family, "solver": solver, "index": i, "trained_on": trained_on} for i in range(problems)]
            if cells := [cell for key in keys if (cell := bench.cell(solve, **key)) is not None]:
                gaps["glis" if solver == "glis" else f"meta-glis, {solver}"] = cells
        medians = {name: np.median(cells, axis=0) for name, cells in gaps.items()}
        tails = {name: np.quantile(cells, 0.9, axis=0)[-1] for name, cells in gaps.items()}
        rows += [[family, name, len(gaps[name]), *medians[name], tails[name]] for name in gaps]
        facts = {name: {key: found[key] for key in found if key != "mean_optimum"} for name, found in fits.items()}
        summary[family] = {"problems": problems, "runs": counts, "median_gap_percent": medians, "training": facts}
    header = ["family", "method", "problems", *(f"median gap at {count} runs, %" for count in counts)]
    bench.write_table([*header, f"90 % quantile at {counts[-1]}"], rows)
    return summary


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
