"""Proximal policy optimisation of an actor's read-out, by natural gradients."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from simwise.learning.policy.critic import evaluate
from simwise.learning.policy.trajectory import Trajectory, advantages
from simwise.models.actor_critic import basis, distribution, read_out, with_read_out
from simwise.models.surrogate import Weights
from simwise.types import Array, State

_FLOOR = 0.5
"""In rounds. Advantages that are smaller than this throughout are the critic's errors, and are not scaled up."""


@dataclass(frozen=True, eq=False)
class Batch:
    """One entry a decision. An *output* is the actor's three numbers for it, as `distribution` takes them."""

    states: Array
    simulate: Array
    log_widths: Array
    chosen: Array
    """Shape (n, 2), like `gains`: whether the actor chose the call or skip, and whether it chose a width."""
    gains: Array

    def log_probabilities(self, outputs: Array) -> Array:
        """Shape (n, 2), up to constants that cancel in a ratio."""
        logit, mean, deviation = distribution(outputs)
        width = -(((self.log_widths - mean) / deviation) ** 2) / 2 - np.log(deviation)
        return self.chosen * np.column_stack([log_expit(np.where(self.simulate, logit, -logit)), width])

    def slopes(self, outputs: Array, old: Array, clip: float) -> Array:
        """The derivative of the clipped objective, the sum of min(r A, clip(r) A), by each output."""
        logit, mean, deviation = distribution(outputs)
        ratios = np.exp(self.log_probabilities(outputs) - self.log_probabilities(old))
        weights = self.chosen * ratios * self.gains * (np.sign(self.gains) * (ratios - 1) < clip)
        normal = (self.log_widths - mean) / deviation
        scores = self.simulate - expit(logit), normal / deviation, (normal**2 - 1) / deviation * expit(outputs[:, 2])
        return weights[:, [0, 1, 1]] * np.column_stack(scores)

    def information(self, outputs: Array) -> Array:
        """The Fisher information of each output."""
        logit, _, deviation = distribution(outputs)
        each = expit(logit) * expit(-logit), 1 / deviation**2, 2 * (expit(outputs[:, 2]) / deviation) ** 2
        return self.chosen[:, [0, 1, 1]] * np.column_stack(each)


@dataclass(frozen=True)
class PPO:
    smoothing: float = 0.5
    """The lambda of the advantages, for each round."""
    clip: float = 0.3
    rate: float = 0.3
    """Of an update, for advantages of unit size. It falls with the square root of the iterations."""
    updates: int = 10
    damping: float = 0.02
    """As a share of the Fisher matrix's trace. Directions that the episodes hardly vary in then hardly move."""
    divergence: float = 0.15
    """The updates end once the KL divergence from the old policy is as large as this, for each round."""

    def update(
        self, actor: Weights, critic: State, groups: Sequence[Sequence[Trajectory]], iteration: int
    ) -> tuple[Weights, State]:
        """The next actor and critic. The episodes of a group share a problem."""
        critic, batch = self.batch(critic, groups)
        if not batch.gains.any():
            return actor, critic
        table, matrix = basis(actor, batch.states), read_out(actor)
        outputs = old = table @ matrix
        information = batch.information(old)
        metrics = [self._inverse_metric(table, column) for column in information.T]
        # The scale comes from all iterations. By its own, a batch with a rare and costly failure would count for less.
        rounds, square = batch.simulate.sum(), np.sum(batch.gains[batch.simulate, 1] ** 2)
        critic["totals"] = totals = critic.get("totals", 0) + np.array([1, rounds, square])
        size = max(np.sqrt(totals[2] / totals[1]), _FLOOR)
        rate = self.rate / size * rounds * totals[0] / totals[1] / np.sqrt(1 + iteration / 4)
        for _ in range(self.updates):
            gradients = (table.T @ batch.slopes(outputs, old, self.clip)).T
            matrix += rate * np.column_stack([metric @ slope for metric, slope in zip(metrics, gradients, strict=True)])
            outputs = table @ matrix
            if np.sum(information * (outputs - old) ** 2) / 2 >= self.divergence * batch.simulate.sum():
                break
        return with_read_out(actor, matrix), critic

    def batch(self, critic: State, groups: Sequence[Sequence[Trajectory]]) -> tuple[State, Batch]:
        critic, values = evaluate(critic, groups)
        episodes = [episode for group in groups for episode in group]
        # Where every try at a problem ends alike, as on one that cannot be solved, no action was better than another.
        telling = [len({e["rewards"].sum() for e in group}) > 1 or len(group) == 1 for group in groups for _ in group]
        estimates = zip(episodes, values, telling, strict=True)
        gains = np.vstack(
            [tells * np.column_stack(advantages(e, value, self.smoothing)) for e, value, tells in estimates]
        )
        states, simulate, forced, log_widths = (
            np.concatenate([dict(episode)[name] for episode in episodes])
            for name in ("states", "simulate", "forced", "log_widths")
        )
        chosen = np.column_stack([~forced, ~np.isnan(log_widths)])
        return critic, Batch(states, simulate, np.nan_to_num(log_widths), chosen, gains)

    def _inverse_metric(self, table: Array, information: Array) -> Array:
        rows = table[information > 0] * np.sqrt(information[information > 0, None])
        fisher = rows.T @ rows
        # One decision's worth is added, so that a policy that has become certain does not leap.
        damping = self.damping * (np.trace(fisher) + np.mean(np.sum(table**2, axis=1)))
        return np.linalg.inv(fisher + damping * np.eye(len(fisher)))
