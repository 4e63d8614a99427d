"""The true objective against the runs spent, for L-GSO and the baselines on the papers' problems."""

import copy
import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.catalog import hump, network, rosenbrock
from simwise.core.result import Progress
from simwise.learning.known import KnownProblem
from simwise.methods.lgso.local_model import Batch
from simwise.methods.lgso.neighbourhood import latin_box
from simwise.methods.protocol import Settings
from simwise.methods.registry import settings_class
from simwise.study.gate import admit
from simwise.study.minimize import minimize
from simwise.types import Array

PROBLEMS = {
    "three-hump": (hump.three_hump, 0.1, 5),
    "rosenbrock": (rosenbrock.rosenbrock, 0.04, 16),
    "submanifold-rosenbrock": (rosenbrock.submanifold_rosenbrock, 0.04, 21),
    "nonlinear-hump": (hump.nonlinear_hump, 0.04, 21),
    "network": (network.network, 0.02, 21),
}
"""Each with the radius and the runs a round that L-GSO's authors use, in normalised coordinates."""

RATE = 0.02  # the papers' 0.1
MOST_BOCK_RUNS = 60  # its own time grows with the cube of the runs
Curve = dict[str, Any]


def curve(problem: str, solver: str, seed: int, runs: int, stop: bool, shared: bool) -> Curve:
    """The truth of each new recommendation, and when one first met the target. `stop` ends the solve there.

    With `shared`, the runs of a round have one seed for every method. Without, no two runs have, as in the papers.
    """
    known = PROBLEMS[problem][0]() if shared else _deaf_to_seeds(PROBLEMS[problem][0](), seed)
    last = known.space.decode(known.space.start)
    spent, truths = [0], [known.truth(last)]

    def follow(progress: Progress) -> bool:
        nonlocal last
        if not np.array_equal(progress.x, last):
            last = progress.x
            spent.append(progress.runs)
            truths.append(known.truth(last))
        return progress.runs >= runs or (stop and truths[-1] <= known.target)

    # The callback ends the search, so that no confirming run takes a part of the budget.
    result = minimize(known, method=_settings(problem, solver, shared), seed=seed, max_runs=2 * runs, callback=follow)
    solved_at = next((count for count, truth in zip(spent, truths, strict=True) if truth <= known.target), None)
    return {"spent": spent, "truths": np.round(truths, 5), "solved_at": solved_at, "runs": result.runs}


def race(
    bench: Bench, problem: str, solvers: Sequence[str], seeds: int, runs: int, stop: bool, shared: bool = False
) -> dict[str, list[Curve]]:
    """Each solver's curves. A solver may be written as in "lgso:41", for so many runs a round."""
    keys = [
        {"problem": problem, "solver": solver, "seed": seed, "runs": _cap(solver, runs), "stop": stop, "shared": shared}
        for solver in solvers
        for seed in range(seeds)
    ]
    found = bench.cells(curve, keys)
    curves = {solver: found[index * seeds : (index + 1) * seeds] for index, solver in enumerate(solvers)}
    return {solver: cells for solver, cells in curves.items() if None not in cells}


def values_at(curves: Sequence[Curve], runs: Array, lowest: bool = False) -> Array:
    """Shape (seeds, len(runs)): the truth of the recommendation after so many runs, or the `lowest` so far."""
    truths = [np.minimum.accumulate(c["truths"]) if lowest else np.array(c["truths"]) for c in curves]
    return np.array([t[np.searchsorted(c["spent"], runs, "right") - 1] for t, c in zip(truths, curves, strict=True)])


def summarise(curves: Mapping[str, Sequence[Curve]]) -> dict[str, dict[str, Any]]:
    """Medians over the seeds. An unsolved seed counts as infinitely many runs."""
    return {
        solver: {
            "runs_to_target": median(cell["solved_at"] or math.inf for cell in cells),
            "solved": f"{sum(cell['solved_at'] is not None for cell in cells)}/{len(cells)}",
            "last_value": median(cell["truths"][-1] for cell in cells),
            "runs": max(cell["runs"] for cell in cells),
        }
        for solver, cells in curves.items()
    }


def describe_runs(row: Mapping[str, Any]) -> str:
    count = f"{row['runs_to_target']:.0f}" if math.isfinite(row["runs_to_target"]) else f">{row['runs']}"
    return f"{count} ({row['solved']})"


def draw(axes: Any, problem: str, curves: Mapping[str, Sequence[Curve]], runs: int, lowest: bool = False) -> None:
    """The mean over the seeds, with one standard deviation shaded."""
    for index, (solver, cells) in enumerate(curves.items()):
        grid = np.unique(np.geomspace(1, _cap(solver, runs), 60).round())
        values = values_at(cells, grid, lowest)
        mean, deviation = values.mean(axis=0), values.std(axis=0)
        axes.plot(grid, mean, label=solver, color=f"C{index}", linewidth=2 if solver.startswith("lgso") else 1)
        low = np.maximum(mean - deviation, values.min(axis=0))
        axes.fill_between(grid, low, mean + deviation, color=f"C{index}", alpha=0.12, linewidth=0)
    axes.set(title=problem, xscale="log", xlabel="runs of 3000 samples")


def one_round(known: KnownProblem, centre: Array, radius: float, points: int, rng: np.random.Generator) -> list[Batch]:
    """The samples of a round of L-GSO, made outside a study."""
    batches = []
    for u in [centre, *latin_box(known.space, centre, radius, points - 1, rng)]:
        inputs = known.draw_inputs(rng, known.max_samples)
        batches.append((u, admit(known, inputs, known.simulator(None)(known.space.decode(u), inputs, rng))))
    return batches


def _deaf_to_seeds(known: KnownProblem, seed: int) -> KnownProblem:
    deaf, own = copy.copy(known), np.random.default_rng([seed, 78])
    deaf.inputs = lambda rng, count: known.draw_inputs(own, count)
    deaf.simulate = lambda x, inputs, rng: known.simulator(None)(x, inputs, own)
    return deaf


def _cap(solver: str, runs: int) -> int:
    return min(runs, MOST_BOCK_RUNS) if solver == "bock" else runs


def _settings(problem: str, solver: str, shared: bool) -> Settings:
    """The papers' learning rate for every method that takes one step a round; otherwise the defaults."""
    (name, _, points), (_, radius, usual_points) = solver.partition(":"), PROBLEMS[problem]
    options: dict[str, Any] = {}
    if name.startswith("lgso"):
        options = {"radius": radius, "rate": RATE, "points": int(points or usual_points)}
        options |= {"adapt": False, "share_seed": shared}
    elif name in ("finite-difference", "guided-es", "lts"):
        options = {"learning_rate": RATE}
    return settings_class(name)(**options)
