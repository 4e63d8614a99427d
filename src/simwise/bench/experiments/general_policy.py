"""Train the general policy that ships with simwise on three seeds, and write the best as general.prior."""

from typing import Any

from simwise.bench.experiments._figures import panels
from simwise.bench.experiments._policy_training import SEEDS, draw_curves, trained
from simwise.bench.harness import Bench
from simwise.catalog.landscapes import landscape_family
from simwise.core.prior import load_prior
from simwise.learning.family import Family
from simwise.methods.policy import Policy, PolicyTraining


def run(bench: Bench) -> dict[str, Any]:
    keys = [{"problem": "landscapes", "solver": "width", "seed": seed} for seed in range(bench.pick(1, SEEDS))]
    records = trained(bench, bench.pick(brief_lesson, lesson), keys)
    load_prior(records[0]["prior"]).save(bench.path("general.prior"))
    with panels(bench.path("general-policy.svg")) as (panel,):
        draw_curves(panel, "landscapes", records)
    return {}


def lesson(problem: str, solver: str, iterations: int = 16, episodes: int = 16) -> tuple[Family, Policy]:
    options = PolicyTraining(
        kind=solver,
        from_scratch=True,
        iterations=iterations,
        episodes=episodes,
        validation_episodes=episodes,
        validate_every=iterations,
        max_rounds=episodes,
        max_steps=400,
    )
    return landscape_family(), Policy(training=options)


def brief_lesson(problem: str, solver: str) -> tuple[Family, Policy]:
    return lesson(problem, solver, 1, 2)
