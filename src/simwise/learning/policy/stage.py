"""A batch of episodes: side by side, inside the budget, and resumable after each one."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.learning.policy.episode import Episode, Judge, Terms, play
from simwise.learning.policy.trajectory import trajectory
from simwise.learning.training import Training
from simwise.methods.lgso.descent import SurrogateDescent
from simwise.methods.policy import Policy
from simwise.methods.policy.rule import LearnedRule
from simwise.methods.policy.warm import EMPTY, WarmDescent
from simwise.methods.protocol import Context, Settings
from simwise.types import Array, State

_EPISODES_A_WORKER = 4  # in one wave; fewer would leave workers idle behind a long episode
_SECONDS_A_WAVE = 2.0  # the checkpoint is written twice a wave, which would take longer than a quick episode


class OutOfRuns(Exception):
    """The next episode might break the budget."""


@dataclass(frozen=True, kw_only=True, repr=False)
class RecordedPolicy(Policy):
    def start(self, context: Context) -> SurrogateDescent:
        descent = super().start(context)
        assert isinstance(descent.rule, LearnedRule)
        descent.rule.decisions = []
        return descent


@dataclass(frozen=True, eq=False)
class Job:
    problem: Problem
    settings: Settings
    seed: int
    terms: Terms
    prior: Prior | None = None


def play_stage(training: Training, state: State, name: str, jobs: Sequence[Job], note: str = "") -> list[State]:
    """The outcome of each job. `state["played"]` holds them until the last, and `state` is saved on the way."""
    played = state["played"]
    fewest = size = 1 if training.workers == 1 else _EPISODES_A_WORKER * training.workers
    while len(played) < len(jobs):
        wave, at_risk, began = list[Job](), 0, time.monotonic()
        for job in jobs[len(played) :][:size]:
            if at_risk + job.terms.max_runs > training.remaining:
                break
            wave.append(job)
            at_risk += job.terms.max_runs
        if not wave:
            raise OutOfRuns
        training.save(state, under_way=at_risk)
        for outcome in training.map(_outcome, wave):
            training.charge(outcome["runs"], outcome["samples"])
            played.append(outcome)
        state["seconds"] += (seconds := time.monotonic() - began)
        size = max(fewest, min(4 * len(wave), int(len(wave) * _SECONDS_A_WAVE / max(seconds, 1e-3))))
        training.save(state)
        training.report(name, note)
    state["played"] = []
    return played


def _outcome(job: Job) -> State:
    def keep(method: Any, judge: Judge) -> Any:
        if not isinstance(job.settings, RecordedPolicy):
            return None
        truths = np.array([judge.truth(decision.u) for decision in method.rule.decisions])
        return method.rule.decisions, truths, method.experience() if isinstance(method, WarmDescent) else EMPTY

    episode = play(job.problem, job.settings, job.seed, job.terms, job.prior, keep)
    outcome = {name: value for name, value in vars(episode).items() if name != "kept"}
    if episode.kept is not None:
        decisions, truths, outcome["experience"] = episode.kept
        gaps = _gaps(job.terms, episode, np.array([decision.simulate for decision in decisions]), truths)
        outcome["trajectory"] = trajectory(decisions, gaps, episode.rounds, episode.solved, job.terms.max_rounds)
    return outcome


def _gaps(terms: Terms, episode: Episode, simulate: Array, truths: Array) -> Array:
    """Those of `Trajectory`. None may depend on the decision that it stands beside, or on a later one."""
    if terms.free_check:
        lowest = np.minimum.accumulate(truths)
    else:
        lowest = np.r_[episode.first, episode.lowest].take(np.cumsum(simulate) - simulate, mode="clip")
    values = np.column_stack([np.where(np.isnan(truths), lowest, truths), lowest])
    way = values[0, 0] - terms.target
    return (values - terms.target) / way if way > 0 else np.ones(values.shape)
