"""Proximal policy optimisation, with the stops on KL divergence and on the critic's error of appendix C.1."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.nn import log_sigmoid, sigmoid
from jax.scipy.stats import norm

from simwise.learning.policy.trajectory import Trajectory, advantages, discounted_sums
from simwise.models.actor_critic import act, value
from simwise.models.surrogate import Weights
from simwise.types import Array, State

_FEWEST_ROWS = 1024


@dataclass(frozen=True)
class PPO:
    """The defaults are the papers'. A *learner* is data only: a network's weights and its Adam moments."""

    discount: float = 1.0
    smoothing: float = 0.95
    clip: float = 0.2
    actor_rate: float = 3e-4
    actor_updates: int = 20
    call_divergence: float = 3e-3
    width_divergence: float = 1e-2
    critic_rate: float = 1e-4
    critic_updates: int = 10
    critic_error: float = 30.0
    value_scale: float = 1000.0

    def update(self, actor: State, critic: State, trajectories: Sequence[Trajectory]) -> tuple[State, State]:
        """One iteration: the next learners."""
        batch = self._batch(critic["weights"], trajectories)
        old = act(actor["weights"], batch["states"])
        for _ in range(self.actor_updates):
            actor, (call, width) = _actor_step(self, actor, old, batch)
            if call >= self.call_divergence or width >= self.width_divergence:
                break
        for _ in range(self.critic_updates):
            stepped, error = _critic_step(self, critic, batch)
            if error <= self.critic_error:
                break
            critic = stepped
        return jax.device_get((actor, critic))

    def _batch(self, critic: Weights, trajectories: Sequence[Trajectory]) -> dict[str, Array]:
        def gains_of(episode: Trajectory) -> Array:
            values = value(critic, episode["critic_states"], self.value_scale)
            return advantages(episode["rewards"], values, self.discount, self.smoothing)

        gains = np.concatenate([gains_of(episode) for episode in trajectories])
        log_widths = np.concatenate([episode["log_widths"] for episode in trajectories])
        columns = {
            "states": np.concatenate([episode["states"] for episode in trajectories]),
            "critic_states": np.concatenate([episode["critic_states"] for episode in trajectories]),
            "simulate": np.concatenate([episode["simulate"] for episode in trajectories]),
            "free": ~np.concatenate([episode["forced"] for episode in trajectories]),
            "sized": ~np.isnan(log_widths),
            "log_widths": np.nan_to_num(log_widths),
            "advantages": (gains - gains.mean()) / (gains.std() + 1e-8),
            "returns": np.concatenate([discounted_sums(episode["rewards"], self.discount) for episode in trajectories]),
            "real": np.ones(len(gains)),
        }
        rows = _FEWEST_ROWS
        while rows < len(gains):  # few sizes, so few compilations
            rows *= 4
        return {
            name: np.concatenate([column, np.zeros((rows - len(gains), *column.shape[1:]))]).astype(np.float32)
            for name, column in columns.items()
        }


def new_learner(weights: Weights) -> State:
    zeros = {name: np.zeros_like(array) for name, array in weights.items()}
    return {"weights": weights, "count": np.int32(0), "mu": zeros, "nu": zeros}


def log_probability(distribution: Any, batch: Any) -> Any:
    """Of each action. The log-normal's Jacobian is left out, since it cancels in a ratio."""
    logit, mean, deviation = distribution
    call = log_sigmoid(jnp.where(batch["simulate"] > 0, logit, -logit))
    return batch["free"] * call + batch["sized"] * norm.logpdf(batch["log_widths"], mean, deviation)


def clipped_objective(ratios: Any, gains: Any, clip: float) -> Any:
    return jnp.minimum(ratios * gains, jnp.clip(ratios, 1 - clip, 1 + clip) * gains)


def divergences(old: Any, new: Any, batch: Any) -> tuple[Any, Any]:
    """KL(old || new) of the call and of the width, each averaged over the states in which it was chosen."""
    (old_logit, old_mean, old_deviation), (logit, mean, deviation) = old, new
    call = sum(sigmoid(s * old_logit) * (log_sigmoid(s * old_logit) - log_sigmoid(s * logit)) for s in (1, -1))
    width = jnp.log(deviation / old_deviation) + (old_deviation**2 + (old_mean - mean) ** 2) / (2 * deviation**2) - 0.5
    return _mean(call, batch["free"]), _mean(width, batch["sized"])


@functools.partial(jax.jit, static_argnums=0)
def _actor_step(options: PPO, actor: State, old: Any, batch: Any) -> tuple[State, tuple[Any, Any]]:
    def loss(weights: Weights) -> Any:
        ratios = jnp.exp(log_probability(act(weights, batch["states"]), batch) - log_probability(old, batch))
        return -_mean(clipped_objective(ratios, batch["advantages"], options.clip), batch["real"])

    actor = _adam_step(actor, jax.grad(loss)(actor["weights"]), options.actor_rate)
    return actor, divergences(old, act(actor["weights"], batch["states"]), batch)


@functools.partial(jax.jit, static_argnums=0)
def _critic_step(options: PPO, critic: State, batch: Any) -> tuple[State, Any]:
    """The stepped critic, and the error before the step."""

    def loss(weights: Weights) -> Any:
        misses = value(weights, batch["critic_states"], options.value_scale) - batch["returns"]
        return _mean(misses**2, batch["real"])

    error, gradient = jax.value_and_grad(loss)(critic["weights"])
    return _adam_step(critic, gradient, options.critic_rate), error


def _adam_step(learner: State, gradient: Any, rate: float) -> State:
    moments = optax.ScaleByAdamState(learner["count"], learner["mu"], learner["nu"])
    direction, moments = optax.scale_by_adam().update(gradient, moments)
    return {"weights": jax.tree.map(lambda w, d: w - rate * d, learner["weights"], direction), **moments._asdict()}


def _mean(values: Any, mask: Any) -> Any:
    return jnp.sum(values * mask) / jnp.maximum(jnp.sum(mask), 1)
