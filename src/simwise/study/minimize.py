"""Optimise in one call."""

import os
from collections.abc import Callable
from contextlib import closing
from typing import Any

from simwise.core.prior import Prior
from simwise.core.problem import PlainFunction, Problem
from simwise.core.result import Result
from simwise.errors import ProblemError
from simwise.execution.choose import open_runner
from simwise.methods.protocol import Settings
from simwise.study.driver import Callback, drive
from simwise.study.engine import USUAL_RETRIES, Engine
from simwise.study.ledger import Budget, usual_max_runs
from simwise.types import Point


def minimize(
    problem: Problem | Callable[[Point], Any],
    x0: Any = None,
    bounds: Any = None,
    *,
    method: str | Settings = "auto",
    max_runs: int | None = None,
    max_samples: int | None = None,
    max_time: float | None = None,
    target: float | None = None,
    seed: int = 0,
    study: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    timeout: float | None = None,
    executor: Any = None,
    chunks: int = 1,
    prior: Prior | None = None,
    callback: Callback | None = None,
    retries: int = USUAL_RETRIES,
) -> Result:
    """Find the best design of a `Problem`, or of a plain `f(x) -> float` from `x0` within `bounds`.

    Args:
        method: a name, or a settings object from `simwise.methods`.
        max_runs, max_samples, max_time: hard caps that include the confirming runs. With none of them,
            `max_runs` is 50 for each parameter, plus 50.
        target: stop once fresh runs confirm a value this good.
        study: a file that keeps every run. The same call resumes it, and a larger budget extends it.
        workers: run in so many worker processes. Without it, runs happen in this process, one at a time.
        executor: run on a `concurrent.futures` executor or a Dask client; `workers` then caps the runs under way.
        timeout: seconds after which a run is ended and counts as failed.
        chunks: split each run's samples over so many simulator calls, each with its own seed.
        prior: what `train` learned from related problems.
        callback: receives a `Progress` after every finished run, and returns True to stop.
        retries: how often in a row to try again, after growing pauses, when the surroundings make runs fail.

    Ctrl-C raises `KeyboardInterrupt`, and SIGTERM `SystemExit`, once the runs are ended. Each has a `result`.
    """
    if not isinstance(problem, Problem):
        problem = Problem(PlainFunction(problem), x0, bounds, samples=1)
    elif x0 is not None or bounds is not None:
        raise ProblemError("A Problem has its own start and bounds. Pass other options by name, as in method='auto'.")
    if callback is not None and not callable(callback):
        raise ProblemError(f"callback must be a function of (progress), not {callback!r}.")
    if max_runs is None and max_samples is None and max_time is None:
        max_runs = usual_max_runs(problem)
    if isinstance(max_samples, int | float) and 0 < max_samples < problem.min_samples + problem.run_cost:
        raise ProblemError(f"max_samples is {max_samples}, less than one run costs. Raise it, or lower samples.")
    problem.simulator(None)  # refuse a problem without one before any file is made
    budget = Budget(max_runs, max_samples, max_time, target)
    with (
        closing(open_runner(problem, workers, timeout, executor, chunks)) as runner,
        Engine(problem, method, seed, study, prior=prior, budget=budget, retries=retries) as engine,
    ):
        return drive(engine, runner, callback)
