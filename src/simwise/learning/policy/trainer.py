"""Algorithm 1 of "Simulating, Fast and Slow", keeping the checkpoint that validates best."""

import math
import warnings
from contextlib import suppress
from dataclasses import fields, replace
from typing import Any

import numpy as np

from simwise.core.prior import Prior
from simwise.errors import ProblemError
from simwise.learning.policy.critic import first_critic
from simwise.learning.policy.lessons import Lessons
from simwise.learning.policy.ppo import PPO
from simwise.learning.policy.stage import OutOfRuns, RecordedPolicy, play_stage
from simwise.learning.training import Training
from simwise.methods.policy import Policy
from simwise.methods.policy.features import first_logit
from simwise.methods.policy.settings import general_policy
from simwise.methods.policy.warm import EMPTY, remember
from simwise.models.actor_critic import new_actor
from simwise.types import State


def train_policy(settings: Policy, training: Training) -> Prior:
    return _Trainer(settings, training).run()


class _Trainer:
    """All progress is in `state`, which changes only between stages, so a saved one says what comes next."""

    def __init__(self, settings: Policy, training: Training) -> None:
        self.settings, self.options, self.training = settings, settings.training, training
        self.lessons = Lessons(settings, training)
        saved = training.resume()
        self.state = self._first_state() if saved is None else self._migrated(saved)
        self._player = replace(settings, stall_rounds=None, max_steps=self.options.max_steps, adapt=self.state["adapt"])

    def run(self) -> Prior:
        state, options = self.state, self.options
        if state["best"] is None and self.training.max_runs < self.lessons.likely_first_runs:
            warnings.warn(
                f"max_runs may end before any policy is validated: that takes about {self.lessons.likely_first_runs} "
                "runs. Raise it, or give a target, which spares the runs that find one.",
                stacklevel=4,
            )
        with suppress(OutOfRuns):
            if state["targets"] is None:
                state["targets"] = self.lessons.targets(self._play("finding targets", self.lessons.scouting_jobs()))
            if state["lazy"] is None:
                jobs = self.lessons.validation_jobs(replace(self.lessons.lazy, adapt=state["adapt"]), state["targets"])
                state["lazy"] = self._score(self._play("lazy L-GSO, to compare", jobs))
            while True:
                if not state["played"]:  # otherwise a stage was interrupted, and goes on
                    due = state["iteration"] % options.validate_every == 0 or self._finished()
                    state["validating"] = due and not self._validated()
                if state["validating"]:
                    self._validate()
                    state["validating"] = False
                if not state["played"] and self._finished():
                    break
                self._iterate()
        self.training.save(state)
        if state["best"] is None:
            raise ProblemError(
                f"The budget ended after {self.training.runs} runs, before any policy was validated: an episode starts "
                f"only if its cap of {self.lessons.most_runs} runs fits. Raise max_runs, or lower max_rounds."
                " With a checkpoint, a larger max_runs goes on from here."
            )
        return Prior(Policy.name, self.lessons.space, state["best"]["data"], self._summary())

    def _first_state(self) -> State:
        rng = self.training.rng(0)
        slopes, logit = first_logit(self.options.state, self.lessons.dim)
        inherits = self.options.state == "general" and not self.options.from_scratch
        actor = general_policy().data["actor"] if inherits else new_actor(slopes, logit, rng)
        return {
            "actor": actor,
            "critic": first_critic(rng),
            "adapt": self.settings.adapts,
            "curve": [],
            "memory": EMPTY,
            "iteration": 0,
            "seconds": 0.0,
            "played": [],
            "validating": False,
            "validations": [],
            **dict.fromkeys(("targets", "lazy", "best")),
        }

    def _migrated(self, state: State) -> State:
        """Release 0.1.0 kept Adam's moments, another critic and one gap. It never adapted, nor does what goes on."""
        if "curve" in state:
            return state
        for played in (outcome["trajectory"] for outcome in state["played"] if "trajectory" in outcome):
            played["gaps"] = np.exp(2 * played.pop("critic_states")[:, [-1, -1]])
        fresh = {"critic": first_critic(self.training.rng(0)), "adapt": False, "curve": []}
        return state | fresh | {"actor": state["actor"]["weights"]}

    def _iterate(self) -> None:
        state = self.state
        player = RecordedPolicy(**{field.name: getattr(self._player, field.name) for field in fields(self._player)})
        jobs = self.lessons.training_jobs(state["iteration"], player, state["targets"], self._prior())
        outcomes = self._play(f"iteration {state['iteration'] + 1} of {self.options.iterations}", jobs)
        groups = [[outcomes[index]["trajectory"] for index in group] for group in self.lessons.groups()]
        state["actor"], state["critic"] = PPO().update(state["actor"], state["critic"], groups, state["iteration"])
        state["curve"].append({"iteration": state["iteration"], **self._score(outcomes)})
        for outcome in outcomes:
            state["memory"] = remember(state["memory"], outcome["experience"])
        state["iteration"] += 1

    def _finished(self) -> bool:
        """An iteration that the budget would leave unvalidated is not worth its runs."""
        options = self.options
        needed = (options.episodes + options.validation_episodes) * self.state["lazy"]["runs"] + self.lessons.most_runs
        return self.state["iteration"] == options.iterations or self.training.remaining < needed

    def _validated(self) -> bool:
        return any(score["iteration"] == self.state["iteration"] for score in self.state["validations"])

    def _validate(self) -> None:
        state, prior = self.state, self._prior()
        outcomes = self._play("validating", self.lessons.validation_jobs(self._player, state["targets"], prior))
        score = {"iteration": state["iteration"], **self._score(outcomes)}
        state["validations"].append(score)
        if state["best"] is None or score["reward"] >= state["best"]["score"]["reward"]:
            state["best"] = {"data": prior.data, "score": score}

    def _prior(self) -> Prior:
        return Prior(Policy.name, None, self._player.prior_data(self.state["actor"], self.state["memory"]))

    def _play(self, name: str, jobs: Any) -> list[State]:
        best, lazy = self.state["best"], self.state["lazy"]
        note = f"best {_in_words(best['score'])}; lazy {_in_words(lazy)}" if best else ""
        return play_stage(self.training, self.state, name, jobs, note)

    def _score(self, outcomes: list[State]) -> State:
        rewards = [-(outcome["rounds"] if outcome["solved"] else self.options.max_rounds + 1) for outcome in outcomes]
        means = {name: float(np.mean([outcome[name] for outcome in outcomes])) for name in ("solved", "rounds", "runs")}
        return {"reward": float(np.mean(rewards)), **means}

    def _summary(self) -> State:
        state, best, lazy = self.state, self.state["best"]["score"], self.state["lazy"]
        return {
            "kind": self.options.kind,
            "free_check": self.options.free_check,
            "iterations": state["iteration"],
            "kept_iteration": best["iteration"],
            "seconds": round(state["seconds"], 1),
            "rounds": best["rounds"],
            "share_solved": best["solved"],
            "lazy_rounds": lazy["rounds"],
            "lazy_share_solved": lazy["solved"],
            "pays_off_after_problems": payback(self.training.runs, best, lazy) or "never",
            "validations": state["validations"],
            "curve": state["curve"],
        }


def payback(training_runs: int, policy: State, lazy: State) -> int | None:
    """After how many solved problems the runs saved against lazy L-GSO cover the training. None if they never do."""
    if not policy["solved"]:
        return None
    # Runs spent on unsolved problems count too. If lazy solved none, it is credited with all: a cautious figure.
    saving = lazy["runs"] / (lazy["solved"] or 1) - policy["runs"] / policy["solved"]
    return math.ceil(training_runs / saving) if saving > 0 else None


def _in_words(score: State) -> str:
    return f"{score['rounds']:.1f} rounds, {score['solved']:.0%} solved"
