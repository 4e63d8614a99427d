"""Calibrate the MPC of a new cart-pole in 30 runs: Meta-GLIS with both decoders, against GLIS and auto."""

from typing import Any

import numpy as np

from simwise.bench.experiments._families import TRAINING_RUNS, answers_after, mean_loss, new_problem, solved_problems
from simwise.bench.harness import Bench
from simwise.core.prior import load_prior
from simwise.learning.auto_prior import fit_auto_prior
from simwise.learning.meta_glis import fit_meta_glis_prior
from simwise.methods.auto import Auto
from simwise.methods.glis import GLIS
from simwise.methods.meta_glis import MetaGLIS

_SOLVERS = {
    "meta-glis-nonlinear": MetaGLIS(),
    "meta-glis-linear": MetaGLIS(decoder="linear"),
    "glis-warm": GLIS(initial=1, epsilon=0.5),  # the paper's: it begins at the central plant's optimum, the start
    "auto": Auto(),
    "auto-with-prior": Auto(),
}


def run(bench: Bench) -> dict[str, Any]:
    counts, systems, budget = bench.pick(((1, 4), 1, 12), ((1, 6, 10, 20, 30), 16, TRAINING_RUNS["mpc"]))
    data = solved_problems(bench, "mpc", budget)
    files = {name: bench.cache / f"mpc-{budget}-{name}.prior" for name in _SOLVERS if name not in ("glis-warm", "auto")}
    for name, file in files.items():
        if not file.exists() and isinstance(settings := _SOLVERS[name], MetaGLIS):
            ranked = [lesson.ranked for lesson in data.lessons]
            fit_meta_glis_prior(settings, data.space, ranked, np.random.default_rng(0)).save(file)
        elif not file.exists():
            fit_auto_prior(data.space, data.lessons).save(file)
    keys = [
        {"solver": name, "file": str(files[name]) if name in files else None, "counts": counts, "index": index}
        for index in range(systems)
        for name in _SOLVERS
    ]
    cells, results, rows = bench.cells(_calibrate, keys), {}, []
    for name in _SOLVERS:
        if own := [cell for key, cell in zip(keys, cells, strict=True) if key["solver"] == name and cell is not None]:
            best, fresh = np.array([cell["best"] for cell in own]), [cell["fresh"] for cell in own]
            error = best[:, -1].std() / np.sqrt(max(len(own) - 1, 1))
            results[name] = {"mean_best": best.mean(axis=0), "error": error, "fresh": fresh}
            figures = [*best.mean(axis=0), error, np.median(fresh), np.mean(fresh)]
            rows.append([name, *(f"{figure:.2f}" for figure in figures)])
    header = ["method", *(f"mean best at {count}" for count in counts), "its standard error"]
    bench.write_table([*header, "answer on fresh noise: median", "mean"], rows)
    training = {"max_runs": budget, "systems": len(data.lessons)}
    return {"systems": systems, "runs": counts, "training": training, "methods": results}


def _calibrate(solver: str, file: str | None, counts: list[int], index: int) -> dict[str, Any]:
    problem, prior = new_problem("mpc", index), None if file is None else load_prior(file)
    answers, result = answers_after(problem, _SOLVERS[solver], prior, index, counts)
    best = np.fmin.accumulate([run.value for run in result.history])
    return {"best": [best[min(count, len(best)) - 1] for count in counts], "fresh": mean_loss(problem, answers[-1], 3)}
