"""The Cramér GAN's networks and their training, as one compiled call."""

import functools
from typing import Any, Protocol

import jax
import jax.numpy as jnp
import optax

from simwise.models import dense
from simwise.models.surrogate import Weights

_PENALTY = 10.0
_AVERAGED_SHARE = 0.15  # the two players circle the solution, so the answer averages the generator's last steps


class Options(Protocol):
    """What training reads of a `CramerGAN`."""

    @property
    def generator(self) -> tuple[int, ...]: ...
    @property
    def critic(self) -> tuple[int, ...]: ...
    @property
    def steps(self) -> int: ...
    @property
    def rate(self) -> float: ...
    @property
    def anneal(self) -> bool: ...
    def noise_size(self, outputs: int) -> int: ...


def generate(options: Options, weights: Weights, conditions: Any, noise: Any) -> Any:
    return dense.apply("generator", weights, jnp.hstack([conditions, noise]), _activations(options.generator))


@functools.partial(jax.jit, static_argnums=0)
def train(options: Options, generator: Weights, critic: Weights, conditions: Any, targets: Any, seed: Any) -> Any:
    schedule = optax.linear_schedule(options.rate, options.rate * (0.1 if options.anneal else 1), options.steps)
    adam = optax.flatten(optax.adam(schedule, b1=0.5))

    def game(players: tuple[Weights, Weights], given: Any, real: Any, key: Any) -> tuple[Any, Any]:
        """The generator's loss and the critic's, as in the paper's Algorithm 1, with a one-sided gradient penalty."""
        noise_key, mix_key = jax.random.split(key)
        noise = jax.random.normal(noise_key, (2 * len(real), options.noise_size(real.shape[1])))
        fake, other = jnp.split(generate(options, players[0], jnp.tile(given, (2, 1)), noise), 2)

        def features(values: Any) -> Any:
            return dense.apply("critic", players[1], jnp.hstack([given, values]), _activations(options.critic))

        def witness(values: Any, reference: Any) -> Any:
            seen = features(values)
            return _norm(seen - reference) - _norm(seen)

        reference = features(other)
        between = real + jax.random.uniform(mix_key, (len(real), 1)) * (fake - real)
        slopes = jax.grad(lambda values: witness(values, reference).sum())(between)
        penalty = jnp.mean(jnp.maximum(_norm(slopes) - 1, 0) ** 2)
        energy = _norm(features(real) - features(fake)) + _norm(features(real) - reference)
        energy = jnp.mean(energy - _norm(features(fake) - reference))
        return energy, _PENALTY * penalty - jnp.mean(witness(real, reference) - witness(fake, reference))

    def step(index: Any, state: Any) -> Any:
        players, moments, average = state
        batch = conditions[index % len(targets)], targets[index % len(targets)]
        key = jax.random.fold_in(jax.random.key(seed), index)
        gradients = (
            jax.grad(lambda own: game((own, players[1]), *batch, key)[0])(players[0]),
            jax.grad(lambda own: game((players[0], own), *batch, key)[1])(players[1]),
        )
        updates, moments = adam.update(gradients, moments)
        players = optax.apply_updates(players, updates)
        weight = 1 / jnp.maximum(1, _AVERAGED_SHARE * (index + 1))
        return players, moments, optax.incremental_update(players[0], average, weight.astype(jnp.float32))

    return jax.lax.fori_loop(0, options.steps, step, ((generator, critic), adam.init((generator, critic)), generator))[
        2
    ]


def _activations(hidden: tuple[int, ...]) -> list[Any]:
    return [jnp.tanh] * (len(hidden) - 1) + [jax.nn.leaky_relu]


def _norm(rows: Any) -> Any:
    return jnp.sqrt(jnp.sum(rows**2, axis=-1) + 1e-8)
