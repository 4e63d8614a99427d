"""Runs that lgso, lgso-lazy and the shipped policy need without any setting, on problems that none was tuned on."""

import hashlib
from itertools import product
from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.experiments._policy_episodes import mean_and_error, plus_minus, settings_of
from simwise.bench.harness import Bench
from simwise.core.codec import pack
from simwise.learning.policy.episode import Terms, play
from simwise.methods.lgso import LGSO
from simwise.methods.policy.settings import general_policy
from simwise.types import Array

_HELD_OUT = (
    *("bbob-sector-5", "bbob-cigar-10", "bbob-ridge-3", "spectrum-8", "coating-6"),
    *("landing-3", "cantilever-14", "servo-3", "mirror-60", "ions-12"),
)
_TUNED_ON = "rosenbrock-10"
_SOLVERS = ("lgso", "lazy", "policy", "lazy, fixed")
_RATIOS = (("lazy", "lgso"), ("policy", "lazy"), ("lazy", "lazy, fixed"))
_LEVELS = {"nine tenths of the way": 0.1, "the target": 0.0}


def run(bench: Bench) -> dict[str, Any]:
    held_out, solvers = bench.pick(_HELD_OUT[5:6], _HELD_OUT), bench.pick(_SOLVERS[:3], _SOLVERS)
    problems, seeds = (*held_out, *bench.pick((), (_TUNED_ON,))), range(bench.pick(1, 2))
    max_rounds, shipped = bench.pick(4, 50), hashlib.sha256(pack(general_policy().data)).hexdigest()[:8]
    keys = [
        {"problem": problem, "solver": solver, "seed": seed, "max_rounds": max_rounds}
        | {"shipped": shipped if solver == "policy" else ""}
        for seed, problem, solver in product(seeds, problems, solvers)
    ]
    cells = dict(zip(product(seeds, problems, solvers), bench.cells(runs_to_levels, keys), strict=True))
    solvers = tuple(name for name in solvers if None not in [cell for key, cell in cells.items() if key[2] == name])
    if not solvers:
        return {}
    summary, rows, ratios = {}, [], []
    for level in _LEVELS:
        table = np.array([[[cells[n, p, s][level] for s in solvers] for p in problems] for n in seeds])
        solved, logs = table[..., 1].sum(axis=0), np.log(table[..., 0]).mean(axis=0)
        for problem, counts, runs in zip(problems, solved, np.exp(logs), strict=True):
            rows.append([level, problem, *(f"{n:.0f} ({k}/{len(seeds)})" for n, k in zip(runs, counts, strict=True))])
        columns = dict(zip(solvers, logs[: len(held_out)].T, strict=True))
        found = {f"{a} / {b}": _ratio(columns[a] - columns[b]) for a, b in _RATIOS if {a, b} <= set(solvers)}
        ratios.append([level, *(plus_minus(ratio, 2) for ratio in found.values())])
        summary[level] = found | {"solved": dict(zip(solvers, solved[: len(held_out)].sum(axis=0), strict=True))}
    bench.write_table(["runs to reach (seeds that did)", "problem", *solvers], rows)
    bench.write_table(["ratio of the runs to reach", *found], ratios, "lgso-unaided-ratios")
    return summary


def runs_to_levels(problem: str, solver: str, seed: int, max_rounds: int, shipped: str) -> dict[str, tuple[int, bool]]:
    """For each level the runs, all of them if it was missed, and whether it was met. `shipped` tells policies apart."""
    known, (name, _, fixed) = suite.load(problem), solver.partition(", ")
    target, start = known.sign * known.target, known.sign * known.start_value
    terms = Terms(target, max_rounds, max_rounds * LGSO().round_size(known.space.dim))
    settings = settings_of(name, {"adapt": False} if fixed else {})
    lowest = play(known, settings, seed, terms, keep=lambda _, judge: judge.lowest_by_run).kept
    left = (np.array(lowest) - target) / (start - target)
    met = {level: np.flatnonzero(left <= gap) for level, gap in _LEVELS.items()}
    return {level: (int(runs[0]) + 1, True) if len(runs) else (terms.max_runs, False) for level, runs in met.items()}


def _ratio(logarithms: Array) -> list[float]:
    """The geometric mean over the problems, and its standard error."""
    mean, error = mean_and_error(logarithms)
    return [float(np.exp(mean)), float(np.exp(mean) * error)]
