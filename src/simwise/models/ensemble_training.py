"""The ensemble's networks and their training, as one compiled call."""

import functools
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree

from simwise.models.surrogate import Weights
from simwise.types import Array

if TYPE_CHECKING:
    from simwise.models.ensemble import Ensemble

_FIXED = ("slope", "spread")
_NOISE_ROWS = 2**14


def generate(weights: Weights, conditions: Any, noise: Any) -> Any:
    residuals = jax.vmap(_network, (0, None, None))(_layers(weights), conditions, noise)
    return conditions @ weights["slope"] + weights["spread"] * residuals


def energy_score(first: Any, second: Any, targets: Any) -> Any:
    """An unbiased estimate of E|Y - y| - E|Y - Y'| / 2 from two draws, least when Y has the law of y."""

    def distance(a: Any, b: Any) -> Any:
        return jnp.sqrt(jnp.sum((a - b) ** 2, axis=-1) + 1e-8)

    return jnp.mean(distance(first, targets) + distance(second, targets) - distance(first, second)) / 2


def train(
    options: "Ensemble",
    weights: Weights,
    conditions: Array,
    targets: Array,
    energy: bool,
    steps: int,
    most_steps: int,
    rng: np.random.Generator,
) -> Weights:
    """The rows come shuffled. No shape depends on `steps`, so a longer history compiles nothing."""
    batches, batch = len(targets) // options.batch, options.batch
    # Each member reads the batches in order from its own place, and its noise from anywhere in a fixed pool.
    row_starts = (np.arange(options.members)[:, None] * batches // options.members + np.arange(most_steps)) % batches
    noise_starts = rng.integers(_NOISE_ROWS, size=row_starts.shape)
    starts = np.stack([batch * row_starts, noise_starts], axis=-1).astype(np.int32)
    pool = _noise_pool(_NOISE_ROWS + 2 * batch, options.noise_size(targets.shape[1]))
    trained = _train(options, energy, _layers(weights), conditions, targets, pool, starts, steps)
    return weights | {name: np.array(array) for name, array in trained.items()}


@functools.partial(jax.jit, static_argnums=(0, 1))
def _train(
    options: "Ensemble", energy: bool, layers: Any, conditions: Any, targets: Any, pool: Any, starts: Any, steps: Any
) -> Any:
    batch, take = options.batch, jax.lax.dynamic_slice_in_dim
    adam = optax.scale_by_adam()
    # One vector of weights for each member makes Adam one fused loop.
    unravel = ravel_pytree({name: array[0] for name, array in layers.items()})[1]
    vectors = jax.vmap(lambda member: ravel_pytree(member)[0])(layers)

    def score(vector: Any, start: Any) -> Any:
        given, wanted = take(conditions, start[0], batch), take(targets, start[0], batch)
        if not energy:
            return jnp.mean((_network(unravel(vector), given, take(pool, start[1], batch)) - wanted) ** 2)
        drawn = _network(unravel(vector), jnp.vstack([given, given]), take(pool, start[1], 2 * batch))
        return energy_score(drawn[:batch], drawn[batch:], wanted)

    def step(index: Any, state: Any) -> Any:
        vectors, moments = state
        direction, moments = adam.update(jax.vmap(jax.grad(score))(vectors, starts[:, index]), moments)
        share = jnp.minimum(1, 2 * (1 - index / steps)) if options.anneal else 1
        return vectors - jnp.float32(options.rate * share) * direction, moments

    return jax.vmap(unravel)(jax.lax.fori_loop(0, steps, step, (vectors, adam.init(vectors)))[0])


def _network(layers: Weights, conditions: Any, noise: Any) -> Any:
    values = jnp.hstack([conditions, noise]) @ layers["w0"] + layers["b0"]
    for layer in range(1, len(layers) // 2):
        values = jax.nn.relu(values) @ layers[f"w{layer}"] + layers[f"b{layer}"]
    return values


def _layers(weights: Weights) -> Weights:
    return {name: array for name, array in weights.items() if name not in _FIXED}


@functools.lru_cache(maxsize=4)
def _noise_pool(rows: int, size: int) -> Any:
    """Drawing noise inside the loop would take longer than the networks do."""
    return jnp.asarray(np.random.default_rng(0).standard_normal((rows, size), dtype=np.float32))
