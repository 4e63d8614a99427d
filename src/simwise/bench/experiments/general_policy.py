"""Train the general policy that ships with simwise, and write it as general.prior."""

from typing import Any

from simwise.bench.experiments._policy_training import trained
from simwise.bench.harness import Bench
from simwise.catalog.landscapes import landscape_family
from simwise.core.prior import load_prior
from simwise.methods.policy import Policy, PolicyTraining


def run(bench: Bench) -> dict[str, Any]:
    options = PolicyTraining(
        from_scratch=True,
        iterations=bench.pick(1, 40),
        episodes=bench.pick(1, 24),
        validation_episodes=bench.pick(1, 64),
        validate_every=10,
        max_rounds=bench.pick(4, 25),
        max_steps=400,
    )
    prior = load_prior(trained(bench, "general", landscape_family(), Policy(training=options)))
    prior.save(bench.path("general.prior"))
    return prior.training
