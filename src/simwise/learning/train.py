"""Learn from a family what helps with its next problem."""

import os
import pkgutil
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from simwise.checks import whole_number
from simwise.core.prior import Prior
from simwise.errors import ProblemError
from simwise.learning.checkpoint import Checkpoint
from simwise.learning.family import Family, StudiedFamily
from simwise.learning.training import Training, TrainingProgress
from simwise.methods.protocol import Settings
from simwise.methods.registry import as_settings
from simwise.types import State

TRAINERS = {
    "auto": "simwise.learning.auto_prior:train_auto",
    "meta-glis": "simwise.learning.meta_glis:train_meta_glis",
    "policy": "simwise.learning.policy:train_policy",
}


def train(
    family: Family,
    method: str | Settings = "auto",
    max_runs: int = 5000,
    seed: int = 0,
    *,
    workers: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: Callable[[TrainingProgress], Any] | None = None,
) -> Prior:
    """Make a prior that lets `method` solve the family's next problem in fewer runs.

    Args:
        method: "auto", "meta-glis" or "policy", or the settings object of one of them.
        max_runs: a hard cap on the simulator runs of the whole training. `Family.from_studies` needs none.
        workers: solve so many problems side by side, each in its own process.
        checkpoint: a folder that keeps the work. The same call resumes from it, and a larger budget extends it.
        progress: receives `.stage`, `.runs`, `.max_runs` and `.note` as the training goes.
    """
    from simwise.methods.policy import PolicyTraining  # it loads SciPy, which `import simwise` should not wait for

    if not isinstance(family, Family):
        raise ProblemError(f"train needs sw.Family(draw_problem) or sw.Family.from_studies(paths), not {family!r}.")
    if progress is not None and not callable(progress):
        raise ProblemError(f"progress must be a function of one argument, not {progress!r}.")
    if checkpoint is not None and not isinstance(checkpoint, str | os.PathLike):
        raise ProblemError(f"checkpoint must be the path of a folder, not {checkpoint!r}.")
    if isinstance(method, PolicyTraining):
        raise ProblemError("PolicyTraining is an option of the method. Write method=Policy(training=...).")
    settings = as_settings(method)
    if settings.name not in TRAINERS:
        raise ProblemError(f"Method {settings.name!r} has nothing to train. Choose from: {', '.join(TRAINERS)}.")
    max_runs, seed = whole_number("max_runs", max_runs, 1), whole_number("seed", seed, 0)
    workers = 1 if workers is None else whole_number("workers", workers, 1)
    training = Training(family, max_runs, seed, workers, progress=progress)
    with ExitStack() as stack:
        if checkpoint is not None and not isinstance(family, StudiedFamily):
            training.checkpoint = Checkpoint(checkpoint, {"method": repr(settings), "seed": seed, **_sketch(family)})
            stack.callback(training.checkpoint.close)
        stack.callback(training.close)
        prior = pkgutil.resolve_name(TRAINERS[settings.name])(settings, training)
    return replace(prior, training={"runs": training.runs, "samples": training.samples, "seed": seed, **prior.training})


def _sketch(family: Family) -> State:
    """Enough to tell most families apart without a run, and to let a family's code be mended between attempts."""
    problem = family.draw(np.random.default_rng(0))
    simulator = getattr(problem.simulate, "func", problem.simulate)
    name = getattr(simulator, "__qualname__", type(simulator).__qualname__)
    return {"family": {"parameters": problem.space.names, "simulator": name}, "space": problem.space.describe()}
