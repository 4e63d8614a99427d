"""Rounds to the papers' targets for L-GSO, its lazy form, fixed rules and the three learned policies."""

from collections import defaultdict
from itertools import product
from typing import Any

import numpy as np

from simwise.bench.experiments._figures import panels
from simwise.bench.experiments._policy_episodes import (
    KINDS,
    PROBLEMS,
    RADII,
    TEST_STREAM,
    Outcome,
    charged,
    mean_and_error,
    outcome,
    plus_minus,
)
from simwise.bench.experiments._policy_training import SEEDS, draw_curves, trained, without_files, write_trainings
from simwise.bench.harness import Bench
from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.learning.policy.episode import Terms
from simwise.methods.lgso import LGSO, Ensemble
from simwise.methods.policy import Policy, PolicyTraining

_MAX_ROUNDS, _MAX_STEPS = 50, 1000
_EPISODES, _LGSO_EPISODES = 24, 4  # an episode of L-GSO takes as long as six others
_FIXED_RULES = ("every-10", "every-20", "every-30")
_BUDGETS = (1, 3, 10)
_ROW = ("problem", "varied", "solver")

Episodes = dict[int, Outcome]
"""By number."""


def run(bench: Bench) -> dict[str, Any]:
    problems, kinds = bench.pick(["hump"], list(PROBLEMS)), bench.pick(KINDS[:1], KINDS)
    keys: list[dict[str, Any]] = [
        {"problem": problem, "solver": kind, "seed": seed}
        for seed, problem, kind in product(range(bench.pick(1, SEEDS)), problems, kinds)
    ]
    trainings = trained(bench, bench.pick(brief_lesson, lesson), keys)
    keys = _test_keys(bench, problems, trainings)
    groups: dict[tuple[Any, ...], Episodes] = defaultdict(dict)
    for key, played in zip(keys, bench.cells(episode, keys), strict=True):
        if played is not None:
            groups[tuple(key[name] for name in _ROW)][key["number"]] = played
    rows = [dict(zip(_ROW, row, strict=True)) | _compared(row, groups) for row in groups]
    bench.write_table(_HEADER, map(_line, rows))
    write_trainings(
        bench, trainings, {row["solver"] + row["problem"]: row["saved_runs"] for row in rows if row["varied"]}
    )
    with panels(bench.path("policies.svg"), len(problems)) as axes:
        for panel, problem in zip(axes, problems, strict=True):
            draw_curves(panel, problem, trainings)
    return {"rows": rows, "training": without_files(trainings)}


def lesson(problem: str, solver: str, iterations: int = 30, episodes: int = 12) -> tuple[Family, Policy]:
    """As in the papers: on their state, and with their free check."""
    options = PolicyTraining(
        kind=solver,
        state="papers",
        free_check=True,
        iterations=iterations,
        episodes=episodes,
        validation_episodes=episodes,
        validate_every=min(iterations, 10),
        max_rounds=episodes,
        max_steps=400,
    )
    return PROBLEMS[problem][1](solvable=True), Policy(training=options, **_shared(problem))


def brief_lesson(problem: str, solver: str) -> tuple[Family, Policy]:
    return lesson(problem, solver, 1, 2)


def episode(problem: str, varied: bool, solver: str, number: int, prior: str | None) -> Outcome:
    """Every solver meets the same problem and study seed."""
    rng = np.random.default_rng([TEST_STREAM, number])
    seed, (fixed, family) = int(rng.integers(2**31)), PROBLEMS[problem]
    drawn = family(solvable=True).draw(rng) if varied else fixed()
    assert isinstance(drawn, KnownProblem)
    terms = Terms(drawn.target, _MAX_ROUNDS, _MAX_ROUNDS * LGSO().round_size(drawn.space.dim), free_check=True)
    return outcome(drawn, solver, _shared(problem) | {"max_steps": _MAX_STEPS}, seed, terms, prior)


def metrics(outcomes: list[Outcome]) -> dict[str, Any]:
    """Means and standard errors over episodes."""
    columns = {name: [played[name] for played in outcomes] for name in ("solved", "runs", "samples")}
    columns["rounds"] = [charged(played, _MAX_ROUNDS) for played in outcomes]
    columns["rounds_if_solved"] = [played["rounds"] for played in outcomes if played["solved"]]
    for budget in _BUDGETS:
        # An episode that has ended keeps its last minimum. The papers drop it, which makes the average rise.
        columns[f"minimum_{budget}"] = [played["lowest"][:budget][-1] for played in outcomes]
    return {"episodes": len(outcomes)} | {name: mean_and_error(values) for name, values in columns.items()}


def _shared(problem: str) -> dict[str, Any]:
    """The authors' radius and rate, with half the default fit and a quarter of its gradient samples, for speed."""
    return {"radius": RADII[problem], "adapt": False, "surrogate": Ensemble(steps=40), "gradient_samples": 64}


def _test_keys(bench: Bench, problems: list[str], trainings: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The first episodes of every row come first. A policy's episodes take its training seeds in turn."""
    priors = {(record["problem"], record["solver"], record["seed"]): record["prior"] for record in trainings}
    solvers, keys = bench.pick(("lazy", "when"), ("lgso", "lazy", *_FIXED_RULES, *KINDS)), []
    for number, problem, varied in product(
        range(bench.pick(1, _EPISODES)), problems, bench.pick([True], [False, True])
    ):
        for solver in solvers:
            prior = priors.get((problem, solver, number % SEEDS))
            if prior if solver in KINDS else solver != "lgso" or number < _LGSO_EPISODES:
                keys.append({"problem": problem, "varied": varied, "solver": solver, "number": number, "prior": prior})
    return keys


def _compared(row: tuple[Any, ...], groups: dict[tuple[Any, ...], Episodes]) -> dict[str, Any]:
    """Differences on the same problems are known better than either mean. The test itself chooses the best rule."""
    ours, rivals = groups[row], {key[-1]: episodes for key, episodes in groups.items() if key[:-1] == row[:-1]}
    rules = {name: metrics(list(rivals[name].values()))["rounds"][0] for name in _FIXED_RULES if name in rivals}
    best = min(rules, key=rules.__getitem__, default="")
    found = metrics(list(ours.values())) | {"best_rule": best}
    for name, theirs in (("over_lazy", rivals.get("lazy", {})), ("over_best_rule", rivals.get(best, {}))):
        pairs = [(ours[number], theirs[number]) for number in ours if number in theirs]
        found[name] = mean_and_error([charged(a, _MAX_ROUNDS) - charged(b, _MAX_ROUNDS) for a, b in pairs])
    size = LGSO().round_size(PROBLEMS[row[0]][0]().space.dim)
    return found | {"saved_runs": -size * found["over_lazy"][0]}


_HEADER = [
    *("problem", "solver", "episodes", "solved, %", "rounds", "rounds if solved", "more than lazy"),
    *("more than the best fixed rule", "runs", *(f"minimum by round {budget}" for budget in _BUDGETS)),
]


def _line(row: dict[str, Any]) -> list[Any]:
    return [
        row["problem"] + " family" * row["varied"],
        row["solver"] + " (best fixed rule)" * (row["solver"] == row["best_rule"]),
        row["episodes"],
        plus_minus(row["solved"], 0, 100),
        *(plus_minus(row[name]) for name in ("rounds", "rounds_if_solved", "over_lazy", "over_best_rule")),
        plus_minus(row["runs"], 0),
        *(plus_minus(row[f"minimum_{budget}"], 2) for budget in _BUDGETS),
    ]
