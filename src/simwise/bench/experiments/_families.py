"""What the experiments on priors share: training and test problems that never overlap, and resumable training."""

from collections.abc import Sequence
from contextlib import closing

import numpy as np

from simwise.bench.harness import Bench
from simwise.catalog import load_family
from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.result import Progress, Result
from simwise.learning.auto_prior import fit_auto_prior
from simwise.learning.checkpoint import Checkpoint
from simwise.learning.meta_dataset import MetaDataset, gather
from simwise.learning.training import Training
from simwise.methods.auto import Auto
from simwise.methods.protocol import Settings
from simwise.study.minimize import minimize
from simwise.types import Point

TRAINING_RUNS = {"moving-valley": 2500, "rosenbrock-20": 1000, "rosenbrock": 600, "three-hump": 300, "mpc": 4000}
_TEST_SEED = 1  # training takes 0


def new_problem(family: str, index: int) -> Problem:
    return load_family(family).draw(problem_rng(index))


def problem_rng(index: int) -> np.random.Generator:
    return np.random.default_rng([_TEST_SEED, index])


def solved_problems(bench: Bench, family: str, max_runs: int) -> MetaDataset:
    """What `train` gathers with this budget, for `auto` and for `meta-glis` alike. The cache keeps it."""
    training = Training(load_family(family), max_runs, progress=lambda progress: bench.check_time())
    with closing(Checkpoint(bench.cache / f"{family}-{max_runs}.training", {})) as training.checkpoint:
        return gather(training, Auto(), warm_start=fit_auto_prior)


def answers_after(
    problem: Problem, method: str | Settings, prior: Prior | None, seed: int, counts: Sequence[int]
) -> tuple[list[Point], Result]:
    """The recommendation after each count of runs. As in the paper, no run is set aside to confirm it."""
    answers = []

    def follow(progress: Progress) -> bool:
        answers.append(progress.x)
        return progress.runs >= counts[-1]

    result = minimize(problem, method=method, prior=prior, seed=seed, max_runs=50 + 2 * counts[-1], callback=follow)
    return [answers[min(count, len(answers)) - 1] for count in counts], result


def mean_loss(problem: Problem, x: Point, runs: int) -> float:
    """Of a problem without inputs, on noise that no study sees."""
    inputs = np.empty((runs, 0))
    return float(
        problem.signed_losses(problem.simulator(None)(x, inputs, np.random.default_rng([0, 0, 1])), inputs).mean()
    )
