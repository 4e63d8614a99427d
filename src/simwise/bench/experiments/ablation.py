"""What each part of the default method earns: runs to target with that part switched off."""

from statistics import geometric_mean
from typing import Any

from simwise.bench import suite
from simwise.bench.comparison import chosen_problems, solve
from simwise.bench.effort import Effort
from simwise.bench.harness import Bench
from simwise.methods.auto import PARTS, Auto

_EVERY = {"simulator": 3, "fit": 8, "bare": 6, "noisy": 3, "constrained": 6, "basins": 3}
"""It takes one in so many of each kind's tuning problems, with one seed. The simulators differ the most."""
_LARGEST_BUDGET = 700
_PATIENCE = 3
"""A solve ends, and is charged, at so many times the runs that the whole method took."""


def ablated_solve(problem: str, solver: str, without: str, seed: int, give_up: int | None) -> Effort:
    return solve(suite.load(problem, seed), Auto(_without=() if without == "nothing" else (without,)), seed, give_up)


def run(bench: Bench) -> dict[str, Any]:
    sample = bench.pick(
        suite.TRIAL[:1], [name for kind, every in _EVERY.items() for name in suite.names(kind)[::every]]
    )
    names = [name for name in chosen_problems(bench, held_out=False) if name in sample]
    keys = [{"problem": n, "solver": "auto", "seed": 0} for n in names if suite.load(n).budget <= _LARGEST_BUDGET]
    whole = bench.cells(ablated_solve, [{**key, "without": "nothing", "give_up": None} for key in keys])
    pairs = [(key, effort["runs"]) for key, effort in zip(keys, whole, strict=True) if effort and effort["solved"]]
    rows, summary = [], {}
    for part in PARTS:
        cells = [{**key, "without": part, "give_up": _PATIENCE * runs} for key, runs in pairs]
        ratios: dict[Any, float] = {}
        lost = 0
        for (key, runs), effort in zip(pairs, bench.cells(ablated_solve, cells), strict=True):
            if effort is not None:
                ratios[key["problem"]] = effort["runs"] / runs if effort["solved"] else _PATIENCE
                lost += not effort["solved"]
        if ratios:
            kinds = [[ratios[name] for name in suite.names(kind) if name in ratios] for kind in suite.KINDS]
            means = [f"{geometric_mean(values):.2f}" if values else "" for values in (ratios.values(), *kinds)]
            summary[part] = {"ratio": geometric_mean(ratios.values()), "unsolved": lost, "problems": ratios}
            rows.append([part, *means, f"{lost}/{len(ratios)}"])
    bench.write_table(["without", "times the runs", *suite.KINDS, "given up"], rows)
    return summary
