"""The time and the gradient of one ensemble fit against the paper's preset, and its memory as the history grows."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from simwise.bench.experiments._curves import one_round
from simwise.bench.experiments._policy_episodes import PROBLEMS, RADII
from simwise.bench.harness import Bench
from simwise.catalog.rosenbrock import rosenbrock
from simwise.core.result import Progress
from simwise.methods.lgso import LGSO, Ensemble
from simwise.methods.lgso.local_model import LocalModel
from simwise.study.minimize import minimize

_RUNS = 16  # of 3000 samples each
_MEMORY_SAMPLES = 30_000  # a tenth of the history then already fills the study's cache of samples
_PRESETS = {"default": Ensemble(), "paper": Ensemble.paper()}
_GRADIENT_SAMPLES = {"default": LGSO().gradient_samples, "paper": 10_000}


def run(bench: Bench) -> dict[str, Any]:
    summary: dict[str, Any] = {}
    rows = []
    for problem in bench.pick(["hump"], list(PROBLEMS)):
        for preset in bench.pick(["default"], list(_PRESETS)):
            keys = [{"problem": problem, "preset": preset, "place": place} for place in range(bench.pick(2, 5))]
            if cells := [cell for cell in bench.cells(fit, keys) if cell is not None]:
                cosines = [cell["cosine"] for cell in cells]
                row = {name: 1000 * float(np.median([cell[name] for cell in cells])) for name in ("fit", "gradient")}
                row |= {"cosine": float(np.mean(cosines)), "error": float(np.std(cosines, ddof=1) / len(cells) ** 0.5)}
                summary[f"{problem} {preset}"] = row
                rows.append([problem, preset, *row.values()])
    bench.write_table(["problem", "preset", "fit, ms", "gradient, ms", "cosine", "its error"], rows)
    summary["peak megabytes by runs"] = bench.cell(peak_megabytes, runs=bench.pick(20, 2000))
    return summary


def fit(problem: str, preset: str, place: int) -> dict[str, float]:
    """CPU seconds, and the cosine with the true gradient, at a random place of the kind that a descent passes."""
    known, rng = PROBLEMS[problem][0](), np.random.default_rng(place)
    space, start = known.space, known.space.decode(known.space.start)
    x = {
        "hump": rng.uniform(-2, 2, len(start)),
        "rosenbrock": rng.normal(rng.uniform(1, 2), 0.1, len(start)),
        "nonlinear-hump": rng.normal(start, 0.5),
    }[problem]
    centre = space.encode(x)
    batches = one_round(known, centre, RADII[problem], _RUNS, rng)
    began = time.process_time()
    model = LocalModel.fit(known, _PRESETS[preset], batches, rng)
    fitted = time.process_time()
    gradient = model.read(known, _PRESETS[preset], centre, _GRADIENT_SAMPLES[preset], rng).gradients.mean(axis=0)
    read = time.process_time()
    true = np.array([known.truth(x + shift) - known.truth(x - shift) for shift in 1e-4 * np.eye(len(start))])
    cosine = gradient @ true / np.linalg.norm(gradient) / np.linalg.norm(true)
    return {"fit": fitted - began, "gradient": read - fitted, "cosine": float(cosine)}


def peak_megabytes(runs: int) -> dict[int, int]:
    """After a tenth of the runs and after all, in a fresh process that runs `lgso` on Rosenbrock with a study file."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_solve, runs).result()


def _solve(runs: int) -> dict[int, int]:
    problem, process, megabytes = rosenbrock(), psutil.Process(), list[int]()
    problem.min_samples = problem.max_samples = _MEMORY_SAMPLES

    def watch(progress: Progress) -> None:
        megabytes.append(round(process.memory_info().rss / 1e6))

    with tempfile.TemporaryDirectory() as folder:
        study = Path(folder) / "study.db"
        minimize(problem, method=LGSO(radius=RADII["rosenbrock"]), max_runs=runs, study=study, callback=watch)
    return {count: max(megabytes[:count]) for count in (runs // 10, runs)}
