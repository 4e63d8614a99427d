"""The default method's cost with a faithful, a useless and a biased cheap level at 5 % of the cost."""

import copy
import zlib
from statistics import geometric_mean
from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.comparison import METHOD_SECONDS, charged
from simwise.bench.effort import Effort, describe_effort, effort_to_target, median_effort
from simwise.bench.harness import Bench
from simwise.bench.suite.problem import SuiteProblem
from simwise.core.problem import Fidelity
from simwise.types import Array, Point

_PROBLEMS = ("kinetics-5", "beamline-8", "rosenbrock-10", "reserves-10", "alignment-12")
_LEVELS = ("faithful", "useless", "biased")
_COST = 0.05
_ERRORS = {"faithful": (0.003, 1.02), "biased": (0.15, 1.3)}
"""The shift of every parameter as a share of its range, and the factor on the outputs."""


def with_cheap_level(problem: SuiteProblem, level: str) -> SuiteProblem:
    """A useless level answers for a design that has nothing to do with the one asked for."""
    space = problem.space
    direction = np.random.default_rng(0).choice([-1, 1], space.dim)

    def cheap(x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        u = space.encode(x)
        if level == "useless":
            return problem.simulator(None)(
                space.decode(np.random.default_rng(zlib.crc32(u.tobytes())).random(len(u))), inputs, rng
            )
        shift, factor = _ERRORS[level]
        return factor * problem.simulator(None)(space.decode(u + shift * direction), inputs, rng)

    changed = copy.copy(problem)
    changed.fidelities = (Fidelity(cheap, _COST),)
    return changed


def levelled_solve(problem: str, solver: str, level: str, seed: int) -> Effort:
    known = suite.load(problem) if level == "none" else with_cheap_level(suite.load(problem), level)
    return effort_to_target(known, solver, seed, max_runs=known.budget, max_seconds=METHOD_SECONDS)


def run(bench: Bench) -> dict[str, Any]:
    rows, ratios = [], {level: dict[str, float]() for level in _LEVELS}
    for name in bench.pick(_PROBLEMS[:1], _PROBLEMS):
        row, costs, budget = [name], {}, suite.load(name).budget
        for level in ("none", *_LEVELS):
            keys = [{"problem": name, "solver": "auto", "level": level, "seed": s} for s in range(bench.pick(1, 5))]
            efforts = [effort for effort in bench.cells(levelled_solve, keys) if effort is not None]
            solved = sum(effort["solved"] for effort in efforts)
            row.append(f"{describe_effort(efforts, 'cost')} ({solved}/{len(efforts)})" if efforts else "")
            if efforts:
                costs[level] = median_effort(efforts, "cost")
            if level in ratios and {level, "none"} <= costs.keys():
                ratios[level][name] = charged(costs[level], budget) / min(costs["none"], budget)
        rows.append(row)
    means = {level: geometric_mean(found.values()) if found else None for level, found in ratios.items()}
    worst = {level: max(found.values(), default=None) for level, found in ratios.items()}
    totals = [["**times the cost, geometric mean**", "", *means.values()], ["**at worst**", "", *worst.values()]]
    bench.write_table(["cost to target (seeds solved)", "no cheap level", *_LEVELS], [*rows, *totals])
    return {"ratio": means, "worst_ratio": worst, "ratios": ratios}
