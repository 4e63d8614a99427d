"""Episodes in the policy benchmarks: the papers' problems, the solvers by name, and what is said of many episodes."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from simwise.catalog import hump, rosenbrock
from simwise.core.prior import load_prior
from simwise.core.problem import Problem
from simwise.learning.policy.episode import Terms, play
from simwise.methods.lgso import LGSO, LazyLGSO
from simwise.methods.policy import Policy
from simwise.methods.protocol import Settings
from simwise.types import Array

PROBLEMS = {
    "hump": (hump.three_hump, hump.three_hump_family),
    "rosenbrock": (rosenbrock.rosenbrock, rosenbrock.rosenbrock_family),
    "nonlinear-hump": (hump.nonlinear_hump, hump.nonlinear_hump_family),
}
RADII = {"hump": 0.1, "rosenbrock": 0.04, "nonlinear-hump": 0.04}
"""The authors' epsilon of 0.5 and 0.2, in normalised coordinates."""
KINDS = ("when", "width", "warm")
TEST_STREAM = 2024  # training draws its problems from other streams

Outcome = dict[str, Any]


def settings_of(solver: str, shared: Mapping[str, Any]) -> Settings:
    """`solver` is "lgso", "lazy", "every-k" or a policy."""
    if solver.startswith("every-"):
        return LazyLGSO(patience=int(solver.removeprefix("every-")), reach=math.inf, **shared)
    return {"lgso": LGSO, "lazy": LazyLGSO}.get(solver, Policy)(**shared, stall_rounds=None)


def outcome(
    problem: Problem, solver: str, shared: Mapping[str, Any], seed: int, terms: Terms, prior: str | None
) -> Outcome:
    """`prior` is a policy's file."""
    played = play(problem, settings_of(solver, shared), seed, terms, _load(prior) if prior else None)
    return {name: getattr(played, name) for name in ("solved", "rounds", "runs", "samples", "lowest")}


def charged(played: Outcome, max_rounds: int) -> int:
    """An unsolved episode counts with all the rounds that it might have had, since giving up is no saving."""
    return int(played["rounds"]) if played["solved"] else max_rounds


def mean_and_error(values: Sequence[float] | Array) -> list[float]:
    error = np.std(values, ddof=1) / np.sqrt(len(values)) if len(values) > 1 else np.nan
    return [round(float(np.mean(values)), 4) if len(values) else math.nan, round(float(error), 4)]


def plus_minus(pair: Sequence[float], digits: int = 1, factor: float = 1.0) -> str:
    return " ± ".join(f"{factor * number:.{digits}f}" for number in pair if math.isfinite(number))


_load = functools.lru_cache(maxsize=32)(load_prior)
