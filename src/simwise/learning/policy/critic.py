"""The value of a state: the sum of the rewards to come, by ridge regression on the episodes so far.

It is data only: a network's hidden layer, and the decaying sums of its normal equations.
"""

from collections.abc import Sequence

import numpy as np

from simwise.learning.policy.trajectory import Trajectory, returns
from simwise.models.actor_critic import basis, new_critic
from simwise.types import Array, State

_HINDSIGHT = 5
_MEMORY = 0.8
"""The weight of an iteration's episodes against the next one's, whose policy is nearer to today's."""
_RIDGE = 2.0


def first_critic(rng: np.random.Generator) -> State:
    return {"network": new_critic(_HINDSIGHT, rng), "gram": 0.0, "moments": 0.0}


def evaluate(critic: State, groups: Sequence[Sequence[Trajectory]]) -> tuple[State, list[Array]]:
    """The critic after it has seen these episodes, and its values for each of them. A group shares a problem."""
    gram, moments, tables = _MEMORY * critic["gram"], _MEMORY * critic["moments"], []
    for group in groups:
        totals = np.array([episode["rewards"].sum() for episode in group])
        for episode, total in zip(group, totals, strict=True):
            others = (totals.sum() - total) / max(len(group) - 1, 1)
            tables.append(
                table := np.hstack([basis(critic["network"], _hindsight(episode, others)), episode["states"]])
            )
            walks = np.cumsum(episode["simulate"]) - episode["simulate"]
            weighted = table.T / np.bincount(walks)[walks]  # the steps of one walk tell little more than one
            gram, moments = gram + weighted @ table, moments + weighted @ returns(episode["rewards"])
    coefficients = np.linalg.solve(gram + _RIDGE * np.eye(len(gram)), moments)
    return critic | {"gram": gram, "moments": moments}, [table @ coefficients for table in tables]


def _hindsight(episode: Trajectory, others: float) -> Array:
    """What the actor may not see: the gaps, the rounds and steps used, and how the problem's other episodes went."""
    count = len(episode["rewards"])
    gaps = np.log(np.clip(np.nan_to_num(episode["gaps"], nan=1.0), 0.0, 4.0) + 0.02) + 1.5
    rounds = np.cumsum(episode["simulate"]) - episode["simulate"]
    return np.column_stack([gaps, rounds / 4, np.arange(count) / 100, np.full(count, others / 4)])
