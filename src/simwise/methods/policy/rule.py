"""A trained actor as the rule for when and how wide to simulate."""

import math
from dataclasses import dataclass

import numpy as np

from simwise.methods.lgso.rules import Situation
from simwise.methods.policy.features import general_state, papers_state
from simwise.models.actor_critic import act
from simwise.types import Array, State

PATIENCE = 200
"""Outside training nothing else ends a walk on the surrogate, so a round follows after so many steps."""
_WIDEST = math.log(8)


@dataclass(frozen=True, eq=False)
class Decision:
    state: Array
    simulate: bool
    forced: bool
    log_width: float
    """NaN unless the actor chose one."""
    u: Array


@dataclass(eq=False)
class LearnedRule:
    policy: State
    """A policy prior's data."""
    start: Array
    decisions: list[Decision] | None = None
    """Training sets a list here. The actions are then drawn at random, to explore, and recorded."""
    _hazard: float = 0.0
    """Minus the logarithm of the chance that drawn actions would have come this far without a round."""

    def decide(self, situation: Situation, rng: np.random.Generator) -> float | None:
        policy = self.policy
        if policy["state"] == "general":
            state = general_state(situation, policy["uncertainty"])
        else:
            state = papers_state(situation, self.start, policy["uncertainty"])
        logit, log_width, deviation = map(float, act(policy["actor"], state))
        forced = situation.reading is None or situation.idle >= PATIENCE
        if self.decisions is None:
            # Drawn waits end at a hazard of 1 on average. Chance would only add walks that are too short or too long.
            self._hazard += float(np.logaddexp(0, logit))
            simulate = forced or self._hazard >= 1
        else:
            simulate = forced or bool(rng.logistic() < logit)
            log_width = rng.normal(log_width, deviation)
        sized = simulate and policy["kind"] != "when"
        if self.decisions is not None:
            self.decisions.append(Decision(state, simulate, forced, log_width if sized else math.nan, situation.u))
        if not simulate:
            return None
        self._hazard = 0.0
        return math.exp(min(max(log_width, -_WIDEST), _WIDEST)) if sized else 1.0
