"""The problems and the solvers of the policy benchmark, and one episode of each."""

import functools
import math
from typing import Any

import numpy as np

from simwise.catalog import hump, rosenbrock
from simwise.core.prior import load_prior
from simwise.learning.family import Family
from simwise.learning.known import KnownProblem
from simwise.learning.policy.episode import Terms, play
from simwise.methods.lgso import LGSO, Ensemble, LazyLGSO
from simwise.methods.policy import Policy
from simwise.methods.protocol import Settings
from simwise.methods.registry import as_settings

MAX_ROUNDS, MAX_STEPS = 50, 1000
PROBLEMS = {
    "hump": (hump.three_hump, hump.three_hump_family),
    "rosenbrock": (rosenbrock.rosenbrock, rosenbrock.rosenbrock_family),
    "nonlinear-hump": (hump.nonlinear_hump, hump.nonlinear_hump_family),
}
RADII = {"hump": 0.1, "rosenbrock": 0.04, "nonlinear-hump": 0.04}
"""The authors' epsilon of 0.5 and 0.2, in normalised coordinates."""
_AUTO_RUNS = 120
"""Its round is mostly one run. The others may make 250 to 1050, which it would spend on unsolvable problems."""
_HELD_OUT = 2024  # training draws its problems from other streams


def family_of(problem: str) -> Family:
    return PROBLEMS[problem][1]()


def episode(
    problem: str, varied: bool, solver: str, free_check: bool, seed: int, number: int, prior: str | None = None
) -> dict[str, Any]:
    """Every solver meets the same problem and study seed. `prior` is a file."""
    rng = np.random.default_rng([_HELD_OUT, seed, number])
    study_seed = int(rng.integers(2**31))
    drawn = family_of(problem).draw(rng) if varied else PROBLEMS[problem][0]()
    assert isinstance(drawn, KnownProblem)
    if solver == "auto":
        terms = Terms(drawn.target, _AUTO_RUNS, _AUTO_RUNS)
    else:
        terms = Terms(drawn.target, MAX_ROUNDS, MAX_ROUNDS * LGSO().round_size(drawn.space.dim), free_check)
    played = play(drawn, _settings(solver, RADII[problem]), study_seed, terms, _load(prior) if prior else None)
    return {name: getattr(played, name) for name in ("solved", "rounds", "runs", "samples", "lowest")}


def _settings(solver: str, radius: float) -> Settings:
    shared: dict[str, Any] = {"radius": radius, "max_steps": MAX_STEPS, "stall_rounds": None}
    if solver == "auto":
        return as_settings(solver)
    if solver.startswith("lgso"):
        return LGSO(surrogate=Ensemble(members=1 if solver == "lgso-single" else 3), **shared)
    if solver.startswith("every-"):
        return LazyLGSO(patience=int(solver.removeprefix("every-")), reach=math.inf, **shared)
    return LazyLGSO(**shared) if solver == "lazy" else Policy(**shared)


_load = functools.lru_cache(maxsize=16)(load_prior)
