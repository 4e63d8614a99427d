"""The flow's differential equation and its training, as one compiled call."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import diffrax
import jax
import jax.numpy as jnp
import optax

from simwise.models import dense
from simwise.models.surrogate import Weights

_MOST_EXACT_OUTPUTS = 4  # the exact divergence costs one pass for each output; Hutchinson's estimate costs one


class Options(Protocol):
    """What training reads of a `FFJORD`."""

    @property
    def hidden(self) -> tuple[int, ...]: ...
    @property
    def solver_steps(self) -> int: ...
    @property
    def steps(self) -> int: ...
    @property
    def rate(self) -> float: ...


def generate(options: Options, weights: Weights, conditions: Any, noise: Any) -> Any:
    carried = _solve(options, functools.partial(_velocity, options, weights, conditions), noise, 0.0, 1.0)
    return conditions @ weights["slope"] + jnp.exp(weights["log_scale"]) * carried


def log_density(options: Options, weights: Weights, conditions: Any, targets: Any, key: Any) -> Any:
    """Carry each target back to its noise, and integrate the divergence on the way (the paper's Eq. 3)."""
    count, outputs = targets.shape
    if outputs <= _MOST_EXACT_OUTPUTS:
        probes = jnp.broadcast_to(jnp.eye(outputs, dtype=targets.dtype)[:, None], (outputs, count, outputs))
    else:
        probes = jax.random.rademacher(key, (1, count, outputs), targets.dtype)

    def motion(time: Any, state: Any) -> Any:
        velocity, push = jax.linearize(functools.partial(_velocity, options, weights, conditions, time), state[:, 1:])
        return jnp.column_stack([jnp.sum(probes * jax.vmap(push)(probes), axis=(0, 2)), velocity])

    carried = (targets - conditions @ weights["slope"]) * jnp.exp(-weights["log_scale"])
    end = _solve(options, motion, jnp.column_stack([jnp.zeros(count, targets.dtype), carried]), 1.0, 0.0)
    normal = -jnp.sum(end[:, 1:] ** 2, axis=1) / 2 - outputs * math.log(2 * math.pi) / 2
    return normal + end[:, 0] - weights["log_scale"].sum()


@functools.partial(jax.jit, static_argnums=0)
def train(options: Options, weights: Weights, conditions: Any, targets: Any, seed: Any) -> Any:
    schedule = optax.cosine_decay_schedule(options.rate, options.steps)
    adam = optax.flatten(optax.chain(optax.clip_by_global_norm(1.0), optax.adam(schedule)))

    def step(index: Any, state: Any) -> Any:
        batch = conditions[index % len(targets)], targets[index % len(targets)]
        key = jax.random.fold_in(jax.random.key(seed), index)
        gradient = jax.grad(lambda own: -log_density(options, own, *batch, key).mean())(state[0])
        updates, moments = adam.update(gradient, state[1])
        return optax.apply_updates(state[0], updates), moments

    return jax.lax.fori_loop(0, options.steps, step, (weights, adam.init(weights)))[0]


def _velocity(options: Options, weights: Weights, conditions: Any, time: Any, values: Any) -> Any:
    clock = jnp.full((len(values), 1), time, values.dtype)
    return dense.apply("field", weights, jnp.hstack([conditions, clock, values]), [jnp.tanh] * len(options.hidden))


def _solve(options: Options, motion: Callable[[Any, Any], Any], state: Any, start: float, end: float) -> Any:
    """Step Diffrax's solver in a plain scan, since a few equal steps need none of `diffeqsolve`'s checkpoints."""
    term = diffrax.ODETerm(lambda time, values, _: motion(time, values))
    solver = diffrax.Bosh3(scan_kind="bounded")
    times = jnp.linspace(start, end, options.solver_steps + 1, dtype=state.dtype)

    def advance(carry: Any, span: Any) -> Any:
        values, _, _, memory, _ = solver.step(term, span[0], span[1], carry[0], None, carry[1], made_jump=False)
        return (values, memory), None

    first = state, solver.init(term, times[0], times[1], state, None)
    return jax.lax.scan(advance, first, (times[:-1], times[1:]))[0][0]
