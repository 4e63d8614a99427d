"""Fast and Slow's comparison of local surrogates with BOCK and finite differences."""

from typing import Any

from simwise.bench.experiments._curves import PROBLEMS, describe_runs, draw, race, summarise
from simwise.bench.experiments._figures import panels
from simwise.bench.harness import Bench

_SOLVERS = ("lgso", "lgso-lazy", "finite-difference", "bock")
_PROBLEMS = ("three-hump", "rosenbrock", "nonlinear-hump")
_CALLS = 50  # the paper's cap, where a call is one round of L-GSO


def run(bench: Bench) -> dict[str, Any]:
    budgets = {name: bench.pick(4, _CALLS) * PROBLEMS[name][2] for name in bench.pick(_PROBLEMS[:1], _PROBLEMS)}
    curves = {name: race(bench, name, _SOLVERS, bench.pick(1, 3), runs, stop=True) for name, runs in budgets.items()}
    summary = {problem: summarise(found) for problem, found in curves.items()}
    rows = [
        [problem, *(describe_runs(found[solver]) if solver in found else "" for solver in _SOLVERS)]
        for problem, found in summary.items()
    ]
    bench.write_table(["runs to the target (seeds solved)", *_SOLVERS], rows)
    with panels(bench.path(f"{bench.name}.svg"), len(curves)) as axes:
        for panel, (problem, found) in zip(axes, curves.items(), strict=True):
            draw(panel, problem, found, budgets[problem], lowest=True)
            panel.set(ylabel="lowest true objective so far")
    return summary
