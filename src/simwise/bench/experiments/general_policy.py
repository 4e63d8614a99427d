"""Train the general policy that ships with simwise on three seeds, and write the best as general.prior."""

from typing import Any

import numpy as np

from simwise.bench.experiments._figures import panels
from simwise.bench.experiments._policy_episodes import (
    TEST_STREAM,
    Outcome,
    charged,
    mean_and_error,
    outcome,
    plus_minus,
)
from simwise.bench.experiments._policy_training import SEEDS, draw_curves, trained, without_files
from simwise.bench.harness import Bench
from simwise.catalog.landscapes import landscape_family
from simwise.core.prior import load_prior
from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.learning.policy.episode import Terms
from simwise.methods.policy import Policy, PolicyTraining

_MAX_ROUNDS, _CHOOSING_PROBLEMS = 16, 48


def run(bench: Bench) -> dict[str, Any]:
    keys = [{"problem": "landscapes", "solver": "width", "seed": seed} for seed in range(bench.pick(1, SEEDS))]
    records = trained(bench, bench.pick(brief_lesson, lesson), keys)
    priors = [None, *(record["prior"] for record in records)]
    numbers = range(bench.pick(1, _CHOOSING_PROBLEMS))
    played = bench.cells(choosing_episode, [{"prior": prior, "number": n} for prior in priors for n in numbers])
    rounds = np.reshape([charged(cell, _MAX_ROUNDS) for cell in played], (len(priors), -1))
    best = int(rounds[1:].mean(axis=1).argmin())
    load_prior(records[best]["prior"]).save(bench.path("general.prior"))
    names = ["lazy", *(f"seed {record['seed']}" + " (shipped)" * (record is records[best]) for record in records)]
    costs = [[None, None], *([record["runs"], record["kept_iteration"]] for record in records)]
    bench.write_table(
        ["solver", "training runs", "kept iteration", "rounds", "more than lazy"],
        (
            [name, *cost, plus_minus(mean_and_error(row), 2), plus_minus(mean_and_error(row - rounds[0]), 2)]
            for name, cost, row in zip(names, costs, rounds, strict=True)
        ),
    )
    with panels(bench.path("general-policy.svg")) as (panel,):
        draw_curves(panel, "landscapes", records)
    return {"rounds": dict(zip(names, rounds.mean(axis=1), strict=True)), "training": without_files(records)}


def choosing_episode(prior: str | None, number: int) -> Outcome:
    """On a landscape that no training has seen. Without a prior, by lazy L-GSO."""
    rng = np.random.default_rng([TEST_STREAM, number])
    seed, problem = int(rng.integers(2**31)), landscape_family().draw(rng)
    assert isinstance(problem, KnownProblem)
    terms = Terms(problem.target, _MAX_ROUNDS, _MAX_ROUNDS * Policy().round_size(problem.space.dim))
    return outcome(problem, "policy" if prior else "lazy", {}, seed, terms, prior)


def lesson(problem: str, solver: str, iterations: int = 16, episodes: int = _MAX_ROUNDS) -> tuple[Family, Policy]:
    options = PolicyTraining(
        kind=solver,
        from_scratch=True,
        iterations=iterations,
        episodes=episodes,
        validation_episodes=episodes,
        validate_every=8,
        max_rounds=episodes,
        max_steps=400,
    )
    return landscape_family(), Policy(training=options)


def brief_lesson(problem: str, solver: str) -> tuple[Family, Policy]:
    return lesson(problem, solver, 1, 2)
