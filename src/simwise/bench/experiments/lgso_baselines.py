"""L-GSO's Figure 2: the objective against the runs spent, beside the five baselines."""

from typing import Any

from simwise.bench.experiments._curves import describe_runs, draw, race, summarise
from simwise.bench.experiments._figures import panels
from simwise.bench.harness import Bench

_SOLVERS = ("lgso", "finite-difference", "guided-es", "lts", "lax", "bock")
_RUNS = {"rosenbrock": 500, "submanifold-rosenbrock": 1000, "network": 600}
_MORE_POINTS = {"network": ("lgso:61",)}


def run(bench: Bench) -> dict[str, Any]:
    budgets = bench.pick({"rosenbrock": 20}, _RUNS)
    curves = {
        problem: race(bench, problem, (*_SOLVERS, *_MORE_POINTS.get(problem, ())), bench.pick(1, 3), runs, stop=False)
        for problem, runs in budgets.items()
    }
    shared = race(bench, "rosenbrock", _SOLVERS, bench.pick(1, 3), budgets["rosenbrock"], stop=True, shared=True)
    summary = {problem: summarise(found) for problem, found in (curves | {"rosenbrock, shared seeds": shared}).items()}
    rows = [
        [problem, solver, describe_runs(row), row["last_value"], row["runs"]]
        for problem, found in summary.items()
        for solver, row in found.items()
    ]
    bench.write_table(["problem", "method", "runs to the target (seeds solved)", "last value", "after runs"], rows)
    with panels(bench.path(f"{bench.name}.svg"), len(curves)) as axes:
        for panel, (problem, found) in zip(axes, curves.items(), strict=True):
            draw(panel, problem, found, budgets[problem])
            panel.set(yscale="linear" if problem == "network" else "log", ylabel="true objective")
    return summary
