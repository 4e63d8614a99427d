"""An episode as PPO sees it: states, actions, rewards and advantages."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from simwise.methods.policy.rule import Decision
from simwise.types import Array


class Trajectory(TypedDict):
    """One entry a decision."""

    states: Array
    critic_states: Array
    """The states, and a last column with the gap to the target, which only training knows."""
    simulate: Array
    forced: Array
    log_widths: Array
    """NaN where none was chosen."""
    rewards: Array


def trajectory(
    decisions: Sequence[Decision], rounds: int, solved: bool, max_rounds: int, gaps: Sequence[float] = ()
) -> Trajectory:
    """Each round costs 1, and a last penalty brings every unsolved episode to `-max_rounds - 1` (appendix D.3).

    A wish for a round beyond the `rounds` that were granted is left out. `gaps` holds the share of the way to the
    target that was left after each round. It lets the critic credit a round with its progress, where the episode's
    end says more about the problem than about the policy.
    """
    granted = np.cumsum([decision.simulate for decision in decisions]) <= rounds
    decisions = decisions[: granted.sum()]
    simulate = np.array([decision.simulate for decision in decisions])
    rewards = -simulate.astype(float)
    if not solved:
        rewards[-1] -= max_rounds - rounds + 1
    states, left = np.array([decision.state for decision in decisions]), np.r_[1.0, gaps]
    rounds_before = np.minimum(np.cumsum(simulate) - simulate, len(left) - 1)
    return Trajectory(
        states=states,
        critic_states=np.c_[states, np.log(np.clip(np.nan_to_num(left, nan=1), 0.01, 2))[rounds_before] / 2],
        simulate=simulate,
        forced=np.array([decision.forced for decision in decisions]),
        log_widths=np.array([decision.log_width for decision in decisions]),
        rewards=rewards,
    )


def discounted_sums(terms: Array, discount: float) -> Array:
    """For each t, the sum over k of `discount**k * terms[t + k]`."""
    sums, total = np.empty(len(terms)), 0.0
    for index in reversed(range(len(terms))):
        sums[index] = total = terms[index] + discount * total
    return sums


def advantages(rewards: Array, values: Array, discount: float, smoothing: float) -> Array:
    """Generalised advantage estimation, with gamma and lambda, for an episode that has ended."""
    return discounted_sums(rewards + discount * np.r_[values[1:], 0.0] - values, discount * smoothing)
