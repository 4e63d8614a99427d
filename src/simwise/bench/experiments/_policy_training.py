"""Policy training inside a benchmark's cache and time limit."""

import functools
import hashlib
import math
import time
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from simwise.bench.harness import Bench, Key, OutOfTime
from simwise.core.prior import load_prior
from simwise.learning.family import Family
from simwise.learning.train import train
from simwise.methods.policy import Policy

SEEDS = 3
_NO_CAP = 10**9

Lesson = Callable[[str, str], tuple[Family, Policy]]
"""From the names of a problem and of a solver, what to train on and how. It must be importable."""


def trained(bench: Bench, lesson: Lesson, keys: Sequence[Key]) -> list[dict[str, Any]]:
    """Each key of a problem, a solver and a seed with its training's record, and the prior's file as "prior"."""
    cell = functools.partial(training, lesson, time.time() + bench.seconds_left)
    full = []
    for key in keys:
        digest = hashlib.sha256(repr(lesson(key["problem"], key["solver"])[1]).encode()).hexdigest()[:8]
        name = f"{key['problem']}-{key['solver']}-{key['seed']}-{digest}"
        full.append({**key, "folder": str(bench.cache / "policies" / name)})
    records = bench.cells(functools.update_wrapper(cell, training), full)
    return [{**key, **record} for key, record in zip(keys, records, strict=True) if record is not None]


def training(lesson: Lesson, deadline: float, problem: str, solver: str, seed: int, folder: str) -> dict[str, Any]:
    def watch(progress: Any) -> None:
        if time.time() > deadline:
            raise OutOfTime("The time limit has passed during a training, whose episodes are kept.")

    if not (path := Path(f"{folder}.prior")).exists():
        train(*lesson(problem, solver), _NO_CAP, seed, checkpoint=folder, progress=watch).save(path)
    return {**load_prior(path).training, "prior": str(path)}


def without_files(records: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """For a summary: each record with its learning curve as plain rounds, and without the prior's path."""
    return [
        {name: value for name, value in record.items() if name != "prior"}
        | {"curve": [round(-point["reward"], 2) for point in record["curve"]]}
        for record in records
    ]


def write_trainings(bench: Bench, records: Sequence[Mapping[str, Any]], saved_runs: Mapping[str, float]) -> None:
    """`saved_runs` has, by solver + problem, what a policy saves against lazy L-GSO on a problem of the test."""
    rows = []
    for (problem, solver), seeds in _by_policy(records).items():
        runs, saved = np.mean([seed["runs"] for seed in seeds]), saved_runs.get(solver + problem, math.nan)
        first, last = (", ".join(f"{-seed['validations'][end]['reward']:.1f}" for seed in seeds) for end in (0, -1))
        kept = ", ".join(str(seed["kept_iteration"]) for seed in seeds)
        pays = saved > 0 and any(seed["kept_iteration"] for seed in seeds)  # iteration 0 is the untrained policy
        rows.append([problem, solver, round(runs), first, last, kept, math.ceil(runs / saved) if pays else "never"])
    header = ["family", "policy", "runs a training", "validation rounds before, by seed", "after", "kept iteration"]
    bench.write_table([*header, "problems to break even"], rows, f"{bench.name}-training")


def draw_curves(panel: Any, problem: str, records: Sequence[Mapping[str, Any]]) -> None:
    """Each policy's training episodes as the mean over its seeds, and each seed's validations as dots."""
    policies = _by_policy([record for record in records if record["problem"] == problem])
    for index, ((_, solver), seeds) in enumerate(policies.items()):
        rewards = np.mean([[point["reward"] for point in seed["curve"]] for seed in seeds], axis=0)
        panel.plot(-rewards, color=f"C{index}", label=solver)
        dots = [(score["iteration"], -score["reward"]) for seed in seeds for score in seed["validations"]]
        panel.plot(*np.transpose(dots), ".", color=f"C{index}")
    panel.set(title=problem, xlabel="iteration", ylabel="rounds (unsolved: the cap and one)", ylim=(0, None))


def _by_policy(records: Sequence[Mapping[str, Any]]) -> dict[tuple[str, str], list[Mapping[str, Any]]]:
    groups = defaultdict(list)
    for record in records:
        groups[record["problem"], record["solver"]].append(record)
    return groups
