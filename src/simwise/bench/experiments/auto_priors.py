"""The runs that auto needs on a new problem: cold, with its family's prior, and with a prior from a wrong family."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from simwise.bench.effort import Effort, describe_effort, effort_to_target, median_effort
from simwise.bench.experiments._families import TRAINING_RUNS, mean_loss, new_problem, solved_problems
from simwise.bench.harness import Bench
from simwise.core.prior import Prior, load_prior
from simwise.learning.auto_prior import fit_auto_prior
from simwise.learning.known import KnownProblem
from simwise.learning.lesson import Lesson

# New problems, and the most runs on each.
_SIZES = {
    "moving-valley": (21, 300),
    "rosenbrock": (15, 200),
    "three-hump": (45, 60),
    "mpc": (2, 100),
    "rosenbrock-20": (2, 100),
}
_SAME_SPACE = {"moving-valley": "rosenbrock-20", "rosenbrock-20": "moving-valley"}
_MPC_TARGET = 0.0  # the level that the Meta-GLIS paper calls converged
_KINDS = ("cold", "right", "wrong")


def run(bench: Bench) -> dict[str, Any]:
    summary, rows = {}, []
    for family, (problems, most) in bench.pick({"rosenbrock": (1, 6)}, _SIZES).items():
        if not bench.selects(family=family):
            bench.skipped += 1
            continue
        priors = {kind: _prior(bench, family, wrong=kind == "wrong") for kind in _KINDS[1:]}
        files = {kind: str(bench.cache / f"{family}-{bench.size}-{kind}.prior") for kind in priors}
        for kind, prior in priors.items():
            prior.save(files[kind])
        keys = [
            {"family": family, "kind": kind, "file": files.get(kind), "most": most, "index": index}
            for index in range(problems)
            for kind in _KINDS
        ]
        cells = bench.cells(_effort, keys)
        efforts = {kind: cells[place :: len(_KINDS)] for place, kind in enumerate(_KINDS)}
        cold, right, wrong = (median_effort(efforts[kind]) for kind in _KINDS)
        ratios = [ratio if 0 < ratio < math.inf else None for ratio in (right / cold, wrong / cold)]
        found = priors["right"].training
        shape = f"{found['latent']}{', curved' if found['curved'] else ''}"
        medians = [describe_effort(efforts[kind]) for kind in _KINDS]
        rows.append([family, _budget(bench, family), found["problems"], shape, problems, *medians, *ratios])
        runs = {kind: [e and (e["runs"] if e["solved"] else f">{e['runs']}") for e in efforts[kind]] for kind in _KINDS}
        summary[family] = {"training": found, "runs": runs, "right_ratio": ratios[0], "wrong_ratio": ratios[1]}
    header = ["family", "training budget", "problems learned from", "surface", "new problems", "cold", "with prior"]
    bench.write_table([*header, "wrong prior", "prior / cold", "wrong / cold"], rows)
    return summary


def _budget(bench: Bench, family: str) -> int:
    return bench.pick(12, TRAINING_RUNS[family])


def _prior(bench: Bench, family: str, *, wrong: bool) -> Prior:
    """Where no other family shares the space, the wrong one is this one with every second parameter mirrored."""
    source = _SAME_SPACE.get(family, family) if wrong else family
    data = solved_problems(bench, source, _budget(bench, source))
    mirror = wrong and source == family
    return fit_auto_prior(data.space, [_mirrored(lesson) if mirror else lesson for lesson in data.lessons])


def _mirrored(lesson: Lesson) -> Lesson:
    signs = np.resize([-1.0, 1.0], len(lesson.optimum))
    optimum, designs = (0.5 + signs * (u - 0.5) for u in (lesson.optimum, lesson.designs))
    return replace(lesson, optimum=optimum, designs=designs, curvature=lesson.curvature * np.outer(signs, signs))


def _effort(family: str, kind: str, file: str | None, most: int, index: int) -> Effort:
    problem = new_problem(family, index)
    if not isinstance(problem, KnownProblem):
        options: dict[str, Any] = {"parameters": problem.space.parameters, "loss": problem.loss, "samples": 1}
        problem = KnownProblem(
            problem.simulator(None), truth=partial(mean_loss, problem, runs=2), target=_MPC_TARGET, **options
        )
    return effort_to_target(problem, "auto", index, max_runs=most, prior=None if file is None else load_prior(file))
