"""How often a study says `converged` while a local solver, started at its answer, still gains."""

import warnings
from typing import Any

import numpy as np
from scipy import optimize

from simwise.bench import suite
from simwise.bench.comparison import chosen_sets
from simwise.bench.harness import Bench
from simwise.bench.suite.cutest import CutestProblem
from simwise.bench.suite.problem import SuiteProblem
from simwise.bench.suite.selection import local_optima
from simwise.core.result import StopReason
from simwise.study.minimize import minimize
from simwise.types import Array, Point

_NOTABLE = 0.01
"""A gain of this share of the gap, from the start to the lowest value known, makes the claim false."""
_LARGEST_BUDGET = 700


def ending(problem: str, solver: str, seed: int) -> dict[str, Any]:
    known = suite.load(problem, seed)
    result = minimize(known, method=solver, max_runs=known.budget, seed=seed)
    gain = local_gain(known, result.x) if result.stop_reason is StopReason.CONVERGED else None
    return {"stopped": result.stop_reason.value, "runs": result.runs, "gain": gain}


def local_gain(known: SuiteProblem, x: Point) -> float:
    """What a local solver gains on the truth, as a share of the gap. An infeasible design has all of it to gain."""
    if not known.is_feasible(x):
        return 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        end = _design(known, _descend(known, known.frame.from_values(known.space.parse(x))))
    start, target, before = (known.sign * value for value in (known.start_value, known.target, known.truth(x)))
    after = min(before, known.sign * known.truth(end)) if known.is_feasible(end) else before
    # An infeasible start can have any value, even the optimum's.
    gap = max(abs(start - min(target, after)), 0.1 * abs(target) * bool(known.constraints))
    return (before - after) / gap


def run(bench: Bench) -> dict[str, Any]:
    rows, summary = [], {}
    for side, chosen in chosen_sets(bench).items():
        names = [name for name in chosen if suite.load(name).budget <= _LARGEST_BUDGET]
        endings = bench.cells(ending, [{"problem": name, "solver": "auto", "seed": 0} for name in names])
        found = {name: end for name, end in zip(names, endings, strict=True) if end is not None}
        for kind in (*suite.KINDS, "all"):
            if ends := {name: end for name, end in found.items() if kind in ("all", suite.ENTRIES[name].kind)}:
                gains = {name: end["gain"] for name, end in ends.items() if end["gain"] is not None}
                false = {name: gain for name, gain in gains.items() if gain > _NOTABLE}
                summary[f"{side} {kind}"] = {"studies": len(ends), "converged": len(gains), "false": false}
                share = f"{len(false)} ({100 * len(false) / len(ends):.1f} %)"
                rows.append([side, kind, len(ends), len(gains), share, "" if kind == "all" else ", ".join(false)])
    bench.write_table(["set", "kind", "studies", "said converged", "falsely (share of studies)", "on"], rows)
    return summary


def _descend(known: SuiteProblem, start: Array) -> Array:
    """With gradients on CUTEst's problems, and elsewhere by COBYQA with a first step of a hundredth."""
    if isinstance(known, CutestProblem):
        return next(local_optima(known.source, start))

    def height(u: Array) -> float:
        x = _design(known, u)
        return known.sign * (known.truth(x) if known.is_feasible(x) else known.start_value)

    options = {"initial_tr_radius": 0.01, "final_tr_radius": 1e-4, "maxfev": 15 * (len(start) + 1)}
    bounds = optimize.Bounds(known.frame.lower, known.frame.upper)
    return np.asarray(optimize.minimize(height, start, method="COBYQA", bounds=bounds, options=options).x)


def _design(known: SuiteProblem, u: Array) -> Point:
    return known.space.present(known.frame.to_values(u))
