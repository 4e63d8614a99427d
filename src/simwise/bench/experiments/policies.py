"""Rounds, runs and samples to the papers' targets for L-GSO, its lazy form, fixed rules, learned policies and auto."""

import hashlib
from collections import defaultdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from simwise.bench.experiments._policy_episodes import PROBLEMS, RADII, episode, family_of
from simwise.bench.experiments._policy_training import trained
from simwise.bench.harness import Bench
from simwise.core.codec import pack
from simwise.core.prior import load_prior
from simwise.methods.policy import Policy, PolicyTraining
from simwise.methods.policy.settings import general_policy

SEEDS = 3
EPISODES = 32
"""For each seed."""
_ITERATIONS = 12
_LONGER = {("nonlinear-hump", "width"): 24}
"""For a policy whose validation still improves at the usual end."""
_TRAINED = ("when", "width", "warm")
_ABLATED = "when-no-uncertainty"
_FREE = ("lgso-single", "lgso", "lazy", "every-10", "every-20", *_TRAINED, _ABLATED)
_PAID = ("lazy", "general", "auto")
_BUDGETS = (1, 3, 10)
_ROW = ("free_check", "problem", "varied", "solver")

Episodes = dict[tuple[int, int], dict[str, Any]]
"""Outcomes by seed and number."""


def run(bench: Bench) -> dict[str, Any]:
    problems = bench.pick(["hump"], list(PROBLEMS))
    priors = _train(bench, problems)
    keys = _keys(bench, problems, priors)
    groups: dict[tuple[Any, ...], Episodes] = defaultdict(dict)
    for key, outcome in zip(keys, bench.cells(episode, keys), strict=True):
        if outcome is not None:
            groups[tuple(key[name] for name in _ROW)][key["seed"], key["number"]] = outcome
    rows = [
        dict(zip(_ROW, row, strict=True))
        | metrics(list(episodes.values()))
        | {"rounds_over_lazy": _paired(episodes, groups.get((*row[:-1], "lazy"), {}))}
        for row, episodes in groups.items()
    ]
    for free_check, name in ((True, "policies"), (False, "policies-paid")):
        bench.write_table(_HEADER, [_line(row) for row in rows if row["free_check"] == free_check], name)
    training = {f"{problem} {solver}": load_prior(path).training for (problem, solver), path in priors.items()}
    brief = {name: {k: v for k, v in record.items() if k != "validations"} for name, record in training.items()}
    return {"rows": rows, "training": brief}


def metrics(outcomes: list[dict[str, Any]]) -> dict[str, Any]:
    """Means and standard errors over episodes. An unsolved episode counts with all that it spent."""
    columns = {name: [outcome[name] for outcome in outcomes] for name in ("solved", "rounds", "runs", "samples")}
    columns["rounds_if_solved"] = [outcome["rounds"] for outcome in outcomes if outcome["solved"]] or [np.nan]
    for budget in _BUDGETS:
        # An episode that has ended keeps its last minimum. The papers drop it, which makes the average rise.
        columns[f"minimum_{budget}"] = [outcome["lowest"][:budget][-1] for outcome in outcomes]
    return {"episodes": len(outcomes)} | {name: _mean_and_error(values) for name, values in columns.items()}


def _paired(ours: Episodes, theirs: Episodes) -> list[float]:
    """The difference in rounds on the same problems, which is known far better than either mean."""
    return _mean_and_error([ours[key]["rounds"] - theirs[key]["rounds"] for key in ours if key in theirs] or [np.nan])


def _train(bench: Bench, problems: list[str]) -> dict[tuple[str, str], Path]:
    """One policy of each kind for each family, as in the papers: on their state, with their free check."""
    priors = {}
    for problem in problems:
        for solver in bench.pick(["when"], [*_TRAINED, *[_ABLATED] * (problem == "hump")]):
            options = PolicyTraining(
                kind=solver.split("-")[0],
                state="papers",
                uncertainty=solver != _ABLATED,
                free_check=True,
                iterations=bench.pick(1, _LONGER.get((problem, solver), _ITERATIONS)),
                episodes=bench.pick(1, 16),
                validation_episodes=bench.pick(1, 24),
                validate_every=4,
                max_rounds=bench.pick(2, 20),
                max_steps=400,
            )
            settings, wanted = (
                Policy(radius=RADII[problem], training=options),
                bench.selects(problem=problem, solver=solver),
            )
            if (path := trained(bench, f"{problem}-{solver}", family_of(problem), settings, wanted=wanted)).exists():
                priors[problem, solver] = path
    return priors


def _keys(bench: Bench, problems: list[str], priors: dict[tuple[str, str], Path]) -> list[dict[str, Any]]:
    """The first episodes of every row come first, so that a run cut short has measured every solver."""
    general = bench.cache / "policies" / f"shipped-{hashlib.sha256(pack(general_policy().data)).hexdigest()[:8]}.prior"
    general.parent.mkdir(parents=True, exist_ok=True)
    general_policy().save(general)  # under a name that changes with it, as a cell's key must
    solvers = [(solver, True) for solver in bench.pick(("lazy", "when"), _FREE)]
    solvers += [(solver, False) for solver in bench.pick(("general",), _PAID)]
    planned: list[dict[str, Any]] = []
    for problem, varied, (solver, free_check) in product(problems, bench.pick([False], [False, True]), solvers):
        prior = general if solver == "general" else priors.get((problem, solver))
        if prior or solver not in (*_TRAINED, _ABLATED):
            row = dict(zip(_ROW, (free_check, problem, varied, solver), strict=True))
            for number, seed in np.ndindex(bench.pick((1, 1), (EPISODES, SEEDS))):
                planned.append(row | {"seed": seed, "number": number, "prior": prior and str(prior)})
    return sorted(planned, key=lambda key: key["number"])


def _mean_and_error(values: list[float]) -> list[float]:
    error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return [round(float(np.mean(values)), 4), round(float(error), 4)]


_HEADER = [
    *("problem", "solver", "episodes", "solved, %", "rounds", "more than lazy", "rounds if solved"),
    *("runs", "samples, thousands"),
    *(f"minimum by round {budget}" for budget in _BUDGETS),
]


def _line(row: dict[str, Any]) -> list[Any]:
    def shown(name: str, factor: float, digits: int) -> str:
        return " ± ".join(f"{factor * number:.{digits}f}" for number in row[name])

    return [
        row["problem"] + " family" * row["varied"],
        row["solver"],
        row["episodes"],
        *(shown("solved", 100, 0), shown("rounds", 1, 1), shown("rounds_over_lazy", 1, 1)),
        *(shown("rounds_if_solved", 1, 1), shown("runs", 1, 0), shown("samples", 1e-3, 0)),
        *(shown(f"minimum_{budget}", 1, 2) for budget in _BUDGETS),
    ]
