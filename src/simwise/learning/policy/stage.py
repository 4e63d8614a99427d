"""A batch of episodes: side by side, inside the budget, and resumable after each one."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.learning.policy.episode import Terms, play
from simwise.learning.policy.trajectory import trajectory
from simwise.learning.training import Training
from simwise.methods.lgso.descent import Descent
from simwise.methods.policy import Policy
from simwise.methods.policy.rule import LearnedRule
from simwise.methods.policy.warm import EMPTY, WarmDescent
from simwise.methods.protocol import Context, Settings
from simwise.types import State

_EPISODES_A_WORKER = 4  # in one wave; fewer would leave workers idle behind a long episode


class OutOfRuns(Exception):
    """The next episode might break the budget."""


@dataclass(frozen=True, kw_only=True)
class RecordedPolicy(Policy):
    def start(self, context: Context) -> Descent:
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
    while len(played) < len(jobs):
        wave, at_risk, began = list[Job](), 0, time.monotonic()
        for job in jobs[len(played) :][: 1 if training.workers == 1 else _EPISODES_A_WORKER * training.workers]:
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
        state["seconds"] += time.monotonic() - began
        training.save(state)
        training.report(name, note)
    state["played"] = []
    return played


def _outcome(job: Job) -> State:
    def keep(method: Any) -> Any:
        if not isinstance(job.settings, RecordedPolicy):
            return None
        return method.rule.decisions, method.experience() if isinstance(method, WarmDescent) else EMPTY

    episode = play(job.problem, job.settings, job.seed, job.terms, job.prior, keep)
    outcome = {name: value for name, value in vars(episode).items() if name != "kept"}
    if episode.kept is not None:
        decisions, outcome["experience"] = episode.kept
        way = episode.first - job.terms.target
        # With the free check, a round's lowest value depends on decisions that come after the round.
        gaps = [(low - job.terms.target) / way for low in episode.lowest if way > 0 and not job.terms.free_check]
        outcome["trajectory"] = trajectory(decisions, episode.rounds, episode.solved, job.terms.max_rounds, gaps)
    return outcome
