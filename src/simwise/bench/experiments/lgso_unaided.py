"""Runs that lgso, lgso-lazy and the shipped policy need without any setting, on problems that none was tuned on."""

import hashlib
from itertools import product
from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.experiments._policy_episodes import mean_and_error, outcome, plus_minus
from simwise.bench.harness import Bench
from simwise.core.codec import pack
from simwise.learning.policy.episode import Terms
from simwise.methods.lgso import LGSO
from simwise.methods.policy.settings import general_policy
from simwise.types import Array

_HELD_OUT = (
    *("bbob-sector-5", "bbob-cigar-10", "bbob-ridge-3", "spectrum-8", "coating-6"),
    *("landing-3", "cantilever-14", "servo-3", "mirror-60", "ions-12"),
)
_TUNED_ON = "rosenbrock-10"
_SOLVERS = ("lgso", "lazy", "policy", "lgso, fixed", "lazy, fixed")
_RATIOS = (("lazy", "lgso"), ("policy", "lazy"), ("lgso", "lgso, fixed"), ("lazy", "lazy, fixed"))
_LEVELS = {"nine tenths of the way": 0.1, "the target": 0.0}


def run(bench: Bench) -> dict[str, Any]:
    held_out, solvers = bench.pick(_HELD_OUT[5:6], _HELD_OUT), bench.pick(_SOLVERS[:3], _SOLVERS)
    problems, seeds = (*held_out, *bench.pick((), (_TUNED_ON,))), range(bench.pick(1, 3))
    max_rounds, shipped = bench.pick(4, 30), hashlib.sha256(pack(general_policy().data)).hexdigest()[:8]
    keys = [
        {"problem": problem, "solver": solver, "seed": seed, "max_rounds": max_rounds}
        | {"shipped": shipped if solver == "policy" else ""}
        for seed, problem, solver in product(seeds, problems, solvers)
    ]
    cells = bench.cells(progress, keys)
    if None in cells:
        return {}
    summary, rows, ratios = {}, [], []
    for level, gap in _LEVELS.items():
        rounds = np.array([next((n for n, left in enumerate(cell, 1) if left <= gap), np.nan) for cell in cells])
        rounds = rounds.reshape(len(seeds), len(problems), len(solvers))
        solved, logs = np.isfinite(rounds).sum(axis=0), np.log(np.nan_to_num(rounds, nan=max_rounds)).mean(axis=0)
        for problem, counts, means in zip(problems, solved, np.exp(logs), strict=True):
            runs = LGSO().round_size(suite.load(problem).space.dim) * means
            rows.append([level, problem, *(f"{n:.0f} ({k}/{len(seeds)})" for n, k in zip(runs, counts, strict=True))])
        columns = dict(zip(solvers, logs[: len(held_out)].T, strict=True))
        found = {f"{a} / {b}": _ratio(columns[a] - columns[b]) for a, b in _RATIOS if b in solvers}
        ratios.append([level, *(plus_minus(ratio, 2) for ratio in found.values())])
        summary[level] = found | {"solved": dict(zip(solvers, solved[: len(held_out)].sum(axis=0), strict=True))}
    bench.write_table(["runs to reach (seeds that did)", "problem", *solvers], rows)
    bench.write_table(["ratio of the runs to reach", *found], ratios, "lgso-unaided-ratios")
    return summary


def progress(problem: str, solver: str, seed: int, max_rounds: int, shipped: str) -> list[float]:
    """The share of the way to the target that is left after each round. `shipped` tells shipped policies apart."""
    known, (name, _, fixed) = suite.load(problem), solver.partition(", ")
    target, start = known.sign * known.target, known.sign * known.start_value
    terms = Terms(target, max_rounds, max_rounds * LGSO().round_size(known.space.dim))
    played = outcome(known, name, {"adapt": False} if fixed else {}, seed, terms, None)
    return [(lowest - target) / (start - target) for lowest in played["lowest"]]


def _ratio(logarithms: Array) -> list[float]:
    """The geometric mean over the problems, and its standard error."""
    mean, error = mean_and_error(logarithms)
    return [float(np.exp(mean)), float(np.exp(mean) * error)]
