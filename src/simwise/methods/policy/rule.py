"""A trained actor as the rule for when and how wide to simulate."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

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


@dataclass(eq=False)
class LearnedRule:
    policy: State
    """A policy prior's data."""
    radius: float
    start: Array
    decisions: list[Decision] | None = None
    """Training sets a list here to have them recorded."""

    def decide(self, situation: Situation, rng: np.random.Generator) -> float | None:
        policy = self.policy
        if policy["state"] == "general":
            state = general_state(situation, self.radius, policy["uncertainty"])
        else:
            state = papers_state(situation, self.start, policy["uncertainty"])
        logit, mean, deviation = act(policy["actor"], state)
        forced = situation.reading is None or situation.idle >= PATIENCE
        simulate = forced or bool(rng.random() < expit(logit))
        log_width = float(rng.normal(mean, deviation)) if simulate and policy["kind"] != "when" else math.nan
        if self.decisions is not None:
            self.decisions.append(Decision(state, simulate, forced, log_width))
        if not simulate:
            return None
        return self.radius * (1.0 if math.isnan(log_width) else math.exp(min(max(log_width, -_WIDEST), _WIDEST)))
