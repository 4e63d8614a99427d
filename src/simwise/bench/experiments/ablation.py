"""What each part of the default method earns: runs to target with that part switched off."""

from statistics import geometric_mean
from typing import Any

from simwise.bench import suite
from simwise.bench.comparison import METHOD_SECONDS
from simwise.bench.effort import Effort, effort_to_target
from simwise.bench.harness import Bench
from simwise.bench.race import variant_of
from simwise.methods.auto import PARTS, Auto

_PROBLEMS = (
    *("hump-2", "rosenbrock-10", "beamline-8", "kinetics-5", "dampers-4"),
    *("filter-yield-4", "bbob-sphere-10", "bbob-powers-5", "san-13"),
    *("hump-40", "alignment-12", "reserves-10", "bbob-ellipsoid-10", "bbob-rosenbrock-5", "heat-sink-6"),
    *("sscont-2 ignored-seed", "san-13 ignored-seed"),
)
_PATIENCE = 3
"""A solve ends, and is charged, at so many times the runs that the whole method took with that seed."""


def ablated_solve(problem: str, solver: str, without: str, seed: int, give_up: int) -> Effort:
    name, _, variant = problem.partition(" ")
    known, settings = variant_of(name, variant, seed), Auto(_without=() if without == "nothing" else (without,))
    return effort_to_target(known, settings, seed, max_runs=known.budget, max_seconds=METHOD_SECONDS, give_up=give_up)


def run(bench: Bench) -> dict[str, Any]:
    names, seeds = bench.pick(suite.TRIAL[:1], _PROBLEMS), range(bench.pick(1, 6))
    # Seeds come first, so that a run cut short has still seen every problem.
    keys = [{"problem": name, "solver": "auto", "seed": seed} for seed in seeds for name in names]
    budgets = [suite.load(str(key["problem"]).split()[0]).budget for key in keys]
    whole = bench.cells(
        ablated_solve, [{**key, "without": "nothing", "give_up": n} for key, n in zip(keys, budgets, strict=True)]
    )
    pairs = [(key, effort["runs"]) for key, effort in zip(keys, whole, strict=True) if effort and effort["solved"]]
    rows, summary = [], {}
    for part in PARTS:
        cells = [{**key, "without": part, "give_up": _PATIENCE * runs} for key, runs in pairs]
        ratios: dict[Any, list[float]] = {}
        lost = 0
        for (key, runs), effort in zip(pairs, bench.cells(ablated_solve, cells), strict=True):
            if effort is not None:
                ratios.setdefault(key["problem"], []).append(effort["runs"] / runs if effort["solved"] else _PATIENCE)
                lost += not effort["solved"]
        if ratios:
            means = {name: geometric_mean(values) for name, values in ratios.items()}
            ends = [
                f"{name} ({means[name]:.2f})"
                for name in (max(means, key=means.__getitem__), min(means, key=means.__getitem__))
            ]
            mean, solves = geometric_mean(means.values()), sum(map(len, ratios.values()))
            summary[part] = {"ratio": mean, "unsolved": lost, "solves": solves, "problems": means}
            rows.append([part, f"{mean:.2f}", f"{lost}/{solves}", *ends])
    bench.write_table(["without", "times the runs", "given up", "helps most on", "helps least on"], rows)
    return summary
