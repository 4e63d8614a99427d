"""The problems that a policy trains and validates on, and what counts as solving each."""

import math
from dataclasses import fields, replace

import numpy as np

from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.errors import ProblemError
from simwise.learning.known import KnownProblem
from simwise.learning.policy.episode import Terms
from simwise.learning.policy.stage import Job
from simwise.learning.training import Training
from simwise.methods.lgso.options import DescentSettings
from simwise.methods.lgso.settings import LazyLGSO
from simwise.methods.policy import Policy
from simwise.methods.protocol import Settings
from simwise.methods.registry import check_honours
from simwise.types import State

_SHARE_OF_THE_GAIN = 0.9
_SCOUTING_STALL = 4
_USUAL_ROUNDS = 10
_TRIES = 4
_PROBLEM, _SCOUTING, _VALIDATION, _TRAINING = range(1, 5)


class Lessons:
    """Problems are numbered, and the first ones validate.

    Where nothing gives a target, lazy L-GSO scouts for one. That takes runs, so training then reuses a few problems.
    """

    def __init__(self, settings: Policy, training: Training) -> None:
        self._settings, self._options, self._training = settings, settings.training, training
        shared = {field.name: getattr(settings, field.name) for field in fields(DescentSettings)}
        self.lazy = replace(LazyLGSO(**shared), stall_rounds=None, max_steps=self._options.max_steps)
        self._pool = self._options.validation_episodes + self._options.episodes
        problems = [self._draw(index) for index in range(self._pool)]
        known = all(isinstance(problem, KnownProblem) for problem in problems)
        if self._options.free_check and not known:
            raise ProblemError("The free check needs a known truth, which only the catalog's problems have. Drop it.")
        self._scouts = not known and self._options.target is None
        first = problems[0].space
        changes = [change for problem in problems for change in first.differences(problem.space, ignore=("start",))]
        if changes and (self._options.state == "papers" or self._options.kind == "warm"):
            raise ProblemError(
                f"The family's problems differ in their parameters: {changes[0]}. "
                "Give them the same, or train a policy of kind 'when' or 'width' on the general state."
            )
        self.space, self.dim = None if changes else first.describe(), first.dim
        self.most_runs = max(map(self._most_runs, problems))
        episodes = self._pool * self._scouts + 2 * self._options.validation_episodes
        share = min(1.0, _USUAL_ROUNDS / self._options.max_rounds)
        self.likely_first_runs = round(self.most_runs * (1 + share * (episodes - 1)))
        """What it usually takes to validate the first policy."""

    def scouting_jobs(self) -> list[Job]:
        scout = replace(self.lazy, stall_rounds=_SCOUTING_STALL)
        indices = range(self._pool if self._scouts else 0)
        return [self._job(index, scout, (_SCOUTING, index), [-math.inf] * self._pool) for index in indices]

    def targets(self, scouted: list[State]) -> list[float]:
        """Signed, one for each outcome of `scouting_jobs`."""
        return [run["first"] + _SHARE_OF_THE_GAIN * (run["lowest"][-1] - run["first"]) for run in scouted]

    def validation_jobs(self, settings: Settings, targets: list[float], prior: Prior | None = None) -> list[Job]:
        indices = range(self._options.validation_episodes)
        return [self._job(index, settings, (_VALIDATION, index), targets, prior) for index in indices]

    def training_jobs(self, iteration: int, settings: Settings, targets: list[float], prior: Prior) -> list[Job]:
        """In the order of `groups`."""
        groups, jobs = self.groups(), []
        for number, group in enumerate(groups, iteration * len(groups)):
            index = self._options.validation_episodes + (number % self._options.episodes if self._scouts else number)
            jobs += [self._job(index, settings, (_TRAINING, iteration, i), targets, prior) for i in group]
        return jobs

    def groups(self) -> list[list[int]]:
        """An iteration's episodes by problem. Several tries at one tell the policy's part from the problem's."""
        count = self._options.episodes
        return [part.tolist() for part in np.array_split(np.arange(count), math.ceil(count / _TRIES))]

    def _job(
        self, index: int, settings: Settings, key: tuple[int, ...], targets: list[float], prior: Prior | None = None
    ) -> Job:
        problem, options = self._draw(index), self._options
        if self._scouts:
            target = targets[index]
        elif options.target is not None:
            target = problem.sign * options.target
        elif isinstance(problem, KnownProblem):
            target = problem.sign * problem.target
        else:
            raise ProblemError("Only some of the family's problems have a target. Set PolicyTraining(target=...).")
        terms = Terms(target, options.max_rounds, self._most_runs(problem), options.free_check)
        return Job(problem, settings, int(self._training.rng(*key).integers(2**31)), terms, prior)

    def _draw(self, index: int) -> Problem:
        problem = self._training.family.draw(self._training.rng(_PROBLEM, index))
        check_honours(self._settings, problem, None)
        return problem

    def _most_runs(self, problem: Problem) -> int:
        return self._options.max_rounds * self._settings.round_size(problem.space.dim)
