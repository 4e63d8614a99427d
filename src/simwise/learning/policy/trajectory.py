"""An episode as PPO sees it: states, actions, rewards and advantages."""

from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from simwise.methods.policy.rule import Decision
from simwise.types import Array


class Trajectory(TypedDict):
    """One entry a decision."""

    states: Array
    gaps: Array
    """The share of the way to the target that is left: from where the walk stands, and from the best so far.

    Only training knows them. They let the critic credit a round with its progress.
    """
    simulate: Array
    forced: Array
    log_widths: Array
    """NaN where none was chosen."""
    rewards: Array


def trajectory(decisions: Sequence[Decision], gaps: Array, rounds: int, solved: bool, max_rounds: int) -> Trajectory:
    """Each round costs 1, and a last penalty brings every unsolved episode to `-max_rounds - 1` (appendix D.3).

    The wish for a round beyond those that were granted stays in. Without it the skips before it would count as
    choices that were never followed by a round, and training would drift towards never simulating.
    """
    simulate = np.array([decision.simulate for decision in decisions])
    rewards = -(simulate & (np.cumsum(simulate) <= rounds)).astype(float)
    if not solved:
        rewards[-1] -= max_rounds - rounds + 1
    return Trajectory(
        states=np.array([decision.state for decision in decisions]),
        gaps=gaps,
        simulate=simulate,
        forced=np.array([decision.forced for decision in decisions]),
        log_widths=np.array([decision.log_width for decision in decisions]),
        rewards=rewards,
    )


def returns(rewards: Array) -> Array:
    """The sum of the rewards from each decision on."""
    return np.cumsum(rewards[::-1])[::-1]


def advantages(episode: Trajectory, values: Array, smoothing: float) -> tuple[Array, Array]:
    """Generalised advantage estimates of each call or skip, and of each width. Nothing is discounted.

    Lambda applies once a round and not once a step. Otherwise a skip would push the next round's cost beyond the
    horizon, and so look like a saving. A width is credited in full with the walk that follows it.
    """
    errors = episode["rewards"] + np.append(values[1:], 0.0) - values
    decays, sums = np.where(episode["simulate"], smoothing, 1.0), np.zeros(len(errors) + 1)
    for index in reversed(range(len(errors))):
        sums[index] = errors[index] + decays[index] * sums[index + 1]
    return sums[:-1], errors + sums[1:]
