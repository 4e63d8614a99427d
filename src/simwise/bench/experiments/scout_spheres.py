"""Scout-Nd's constrained spheres as data profiles, with every sample counted for every solver."""

import itertools
import math
from statistics import geometric_mean, median
from typing import Any

import numpy as np

from simwise.bench.effort import Referee, effort_to_target
from simwise.bench.experiments._figures import panels
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.catalog.sphere import DIMENSIONS, MINIMA, sphere
from simwise.study.minimize import minimize

_BUDGET = 1000  # samples for each parameter plus one: where the paper's profile ends
_ALPHAS = (2, 5, 10, 20, 50, 100, 200, 500, 1000)
_SECONDS = {"cobyla": 3.0, "optuna-gp": 8.0, "scout": 60.0, "auto": 30.0}
_COLUMNS: dict[str, dict[str, Any]] = {
    "scout": {"solver": "scout"},
    "scout, two fidelities": {"solver": "scout", "cheap": True},
    **{f"COBYLA, {n} a run": {"solver": "cobyla", "samples": n} for n in (1, 8, 50)},
    "Optuna GP, 2 a run": {"solver": "optuna-gp", "samples": 2},
    "auto": {"solver": "auto", "cheap": False, "common_noise": False},
    "auto, two fidelities": {"solver": "auto", "cheap": True, "common_noise": False},
}
_COMMON_NOISE_COLUMNS: dict[str, dict[str, Any]] = {
    "COBYLA, 1 a run": {"solver": "cobyla", "samples": 1, "common_noise": True},
    "auto": {"solver": "auto", "cheap": False, "common_noise": True},
}
Cells = dict[tuple[int, str], list[dict[str, Any]]]
"""A column's solves by dimension and constraint."""


def solve(solver: str, dim: int, constraint: str, seed: int, samples: int = 0, **variant: bool) -> dict[str, Any]:
    """The samples spent, each weighed by its fidelity's cost. A peer takes `samples` a run; a method chooses."""
    problem, budget = sphere(dim, constraint, **variant), _BUDGET * (dim + 1)
    if solver in PEERS:
        problem.min_samples = problem.max_samples = samples
        common = variant.get("common_noise", False)
        effort = effort_to_target(
            problem, solver, seed, max_samples=budget, max_seconds=_SECONDS[solver], common=common
        )
        return {"solved": effort["solved"], "cost": effort["samples"], "stopped": effort["stopped"]}
    referee = Referee(problem, _SECONDS[solver])
    result = minimize(problem, method=solver, seed=seed, max_samples=budget, callback=lambda now: referee.ends(now.x))
    referee.ends(result.x)
    cost = sum(run.samples * problem.weight(run.fidelity) for run in result.history)
    stopped = referee.effort(0, 0, cost, 0, result.stop_reason.value)["stopped"]
    return {"solved": referee.solved, "cost": cost, "stopped": stopped}


def run(bench: Bench) -> dict[str, Any]:
    dims, seeds = bench.pick(DIMENSIONS[:1], DIMENSIONS), range(bench.pick(1, 5))
    summary = {}
    for name, columns in (("independent_noise", _COLUMNS), ("common_noise", _COMMON_NOISE_COLUMNS)):
        found = {label: cells for label, key in columns.items() if (cells := _column(bench, key, dims, seeds))}
        summary[name] = _summarise(found)
        rows = [
            [f"{dim}, {constraint}", *(_describe(cells[dim, constraint]) for cells in found.values())]
            for dim, constraint in itertools.product(dims, MINIMA)
        ]
        rows.append(["**solved**", *(summary[name]["solved"][label] for label in found)])
        bench.write_table(["dimension, constraint", *found], rows, f"{bench.name}-{name.replace('_', '-')}")
        if columns is _COLUMNS:
            _plot(bench, found)
    return summary


def _column(bench: Bench, key: dict[str, Any], dims: tuple[int, ...], seeds: range) -> Cells | None:
    """A peer that solves no seed of a case is not run on its larger ones, where it counts as unsolved."""
    cells: Cells = {}
    for constraint in MINIMA:
        hopeless = False
        for dim in dims:
            if hopeless:
                cells[dim, constraint] = [{"solved": False, "cost": 0, "stopped": "not run"} for _ in seeds]
                continue
            found = bench.cells(solve, [key | {"dim": dim, "constraint": constraint, "seed": seed} for seed in seeds])
            if None in found:
                return None
            cells[dim, constraint] = found
            hopeless = key["solver"] in PEERS and not any(cell["solved"] for cell in found)
    return cells


def _median(cells: list[dict[str, Any]]) -> float:
    return median(cell["cost"] if cell["solved"] else math.inf for cell in cells)


def _describe(cells: list[dict[str, Any]]) -> str:
    if cells[0]["stopped"] == "not run":
        return "not run"
    return f"{cost:.0f}" if math.isfinite(cost := _median(cells)) else f">{median(c['cost'] for c in cells):.0f}"


def _alphas(cells: Cells) -> np.ndarray:
    return np.array(
        [c["cost"] / (dim + 1) if c["solved"] else math.inf for (dim, _), all_ in cells.items() for c in all_]
    )


def _summarise(found: dict[str, Cells]) -> dict[str, Any]:
    medians = {label: {case: _median(seeds) for case, seeds in cells.items()} for label, cells in found.items()}
    peers = [costs for label, costs in medians.items() if label.startswith(("COBYLA", "Optuna"))]
    # Where no peer's median seed is solved, the best peer's cost is unknown, and the case stays out of the ratio.
    best = {case: cost for case in next(iter(peers), {}) if math.isfinite(cost := min(p[case] for p in peers))}

    def ratio(ours: dict[Any, float], theirs: dict[Any, float]) -> float | None:
        ratios = [ours[case] / cost for case, cost in theirs.items()]
        return geometric_mean(ratios) if ratios and all(0 < value < math.inf for value in ratios) else None

    return {
        "solved": {label: f"{np.isfinite(_alphas(c)).sum()}/{len(_alphas(c))}" for label, c in found.items()},
        "cut_off_by_time": {
            label: sum(cell["stopped"] == "seconds" for seeds in cells.values() for cell in seeds)
            for label, cells in found.items()
        },
        "profile": {label: {a: np.mean(_alphas(cells) <= a) for a in _ALPHAS} for label, cells in found.items()},
        "cases_with_a_best_peer": len(best),
        "cost_over_best_peer": {label: ratio(costs, best) for label, costs in medians.items() if costs not in peers},
        "two_fidelities_over_one": {
            label: ratio(costs, medians[label.partition(",")[0]])
            for label, costs in medians.items()
            if label.endswith("fidelities") and label.partition(",")[0] in medians
        },
    }


def _plot(bench: Bench, found: dict[str, Cells]) -> None:
    with panels(bench.path(f"{bench.name}.svg")) as (axes,):
        for label, cells in found.items():
            alphas = _alphas(cells)
            steps = np.r_[0.5, np.sort(alphas[np.isfinite(alphas)]), _BUDGET]
            style = "--" if label.startswith(("COBYLA", "Optuna")) else "-"
            axes.step(steps, [np.mean(alphas <= alpha) for alpha in steps], style, where="post", label=label)
        axes.set(xscale="log", xlabel="cost in samples / (dimension + 1)", ylabel="share solved to 0.1")
        axes.set(xlim=(0.5, _BUDGET), ylim=(0, 1.02))
