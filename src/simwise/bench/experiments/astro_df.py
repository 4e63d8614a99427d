"""The default method against ASTRO-DF without gradients, after 1000 replications of each SimOpt problem."""

from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.harness import Bench
from simwise.bench.suite.problem import SuiteProblem, with_samples
from simwise.bench.suite.simopt import library_problem
from simwise.study.minimize import minimize

_PROBLEMS = ("mm1-1", "san-13", "sscont-2", "dynamnews-10")
_REPLICATIONS = 1000
_SAMPLES = (2, 100)
_SOLVERS = {"astro-df": "ASTRO-DF, common", "astro-df-fresh": "ASTRO-DF, fresh", "auto": "auto"}


def final_value(problem: str, solver: str, seed: int) -> float:
    """The truth at the solver's last recommendation. Our confirming runs come out of the same budget."""
    known = suite.load(problem)
    if solver == "auto":
        result = minimize(with_samples(known, *_SAMPLES), method=solver, max_samples=_REPLICATIONS, seed=seed)
        return known.truth(result.x)

    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.solvers.astrodf import ASTRODF

    original = library_problem(problem, budget=_REPLICATIONS)
    astro = ASTRODF(fixed_factors={"use_gradients": False, "crn_across_solns": solver == "astro-df"})
    needed = original.model.n_rngs
    streams = [MRG32k3a(s_ss_sss_index=[seed + 3, index, 0]) for index in range(needed + 3)]
    astro.solution_progenitor_rngs, astro.rng_list = streams[:needed], streams[needed:]
    path = astro.run(original)
    return known.truth(np.array(path[path["budget"] <= _REPLICATIONS]["solution"].iloc[-1], dtype=float))


def run(bench: Bench) -> dict[str, Any]:
    rows, summary = [], {}
    for name in bench.pick(_PROBLEMS[:1], _PROBLEMS):
        found = {}
        for solver in _SOLVERS:
            keys = [{"problem": name, "solver": solver, "seed": seed} for seed in range(bench.pick(1, 5))]
            if values := [value for value in bench.cells(final_value, keys) if value is not None]:
                error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
                found[solver] = {"mean": np.mean(values), "error": error, "seeds": len(values)}
        known, summary[name] = suite.load(name), found
        shown = {solver: f"{end['mean']:.5g} ± {end['error']:.2g}" for solver, end in found.items()}
        goal = "highest" if known.maximize else "lowest"
        rows.append([name, goal, f"{known.start_value:.5g}", *map(shown.get, _SOLVERS), _verdict(known, found)])
    bench.write_table(["mean ± standard error", "best is", "start", *_SOLVERS.values(), "ahead"], rows)
    return summary


def _verdict(known: SuiteProblem, ends: dict[str, dict[str, Any]]) -> str:
    """Who is ahead by over two standard errors. A solver that never moved was not really in the comparison."""
    if len(ends) < len(_SOLVERS):
        return ""
    ours = ends["auto"]
    theirs = min((end for name, end in ends.items() if name != "auto"), key=lambda end: known.sign * end["mean"])
    if np.isclose(theirs["mean"], known.start_value):
        return "no comparison: ASTRO-DF never left the start"
    lead = known.sign * (theirs["mean"] - ours["mean"])
    return (
        "neither"
        if not abs(lead) > 2 * np.hypot(ours["error"], theirs["error"])
        else "auto"
        if lead > 0
        else "ASTRO-DF"
    )
