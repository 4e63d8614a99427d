"""The rank-weighted autoencoder of "Learning Low-Dimensional Embeddings for Black-Box Optimization", section 3.2."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from scipy.special import logit

from simwise.models.decoder import Decoder
from simwise.types import Array

_HIDDEN = (128, 64)
_BATCH, _STEPS_BETWEEN_CHECKS, _RATE = 64, 100, 3e-3
_VALIDATION_SHARE, _FEWEST_TO_VALIDATE = 0.1, 50
_NEGLIGIBLE_WEIGHT = 1e-3
_MARGIN = 0.1  # the latent box reaches this far past the codes of the training optima, in their own span

Layers = list[tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Fit:
    decoder: Decoder
    error: float
    """Root mean square error of a coordinate, weighted by rank, on held-out problems if there were enough."""
    spread: float
    """The same for the constant guess."""


def rank_weighted(ranked: Sequence[Array], decay: float) -> tuple[Array, Array]:
    """All designs that matter, and their weights decay^rank (eq. 5) summing to one. Each problem's best come first."""
    weights = np.concatenate([decay ** np.arange(len(designs), dtype=float) for designs in ranked])
    kept = weights >= _NEGLIGIBLE_WEIGHT
    return np.vstack(ranked)[kept], weights[kept] / weights[kept].sum()


def fit_autoencoder(
    ranked: Sequence[Array], latent: int, rng: np.random.Generator, *, linear: bool, decay: float, steps: int
) -> Fit:
    """`ranked` holds each problem's designs in the unit box, the best first."""
    held = int(_VALIDATION_SHARE * len(ranked)) if len(ranked) >= _FEWEST_TO_VALIDATE else 0
    shuffled = [ranked[index] for index in rng.permutation(len(ranked))]
    points, weights = rank_weighted(shuffled[held:], decay)
    checked, check_weights = rank_weighted(shuffled[:held] or shuffled, decay)
    mean, dim = weights @ points, points.shape[1]
    # The networks see designs about their mean, in units of their spread, so that a tight cluster trains as well.
    spread = max(float(np.sqrt(weights @ np.mean((points - mean) ** 2, axis=1))), 1e-6)
    frame = mean, spread, logit(np.clip(mean, 0.01, 0.99))
    widths = (dim, *_HIDDEN, latent)
    networks = _initial(rng, widths), _initial(rng, (latent, dim) if linear else widths[::-1])

    rounds = -(-steps // _STEPS_BETWEEN_CHECKS)
    rates = _RATE * (0.505 + 0.495 * np.cos(np.pi * np.arange(rounds) / rounds))
    moments, best, least = optax.scale_by_adam().init(networks), networks, np.inf
    for rate in rates:
        # Drawing by weight gives the gradient of eq. 4 without spending a batch on designs that hardly count.
        batches = points[rng.choice(len(points), (_STEPS_BETWEEN_CHECKS, _BATCH), p=weights)]
        networks, moments = _descend(networks, moments, batches, frame, rate)
        if (loss := float(check_weights @ np.asarray(_errors(networks, checked, frame)))) < least:
            best, least = networks, loss

    codes = np.asarray(jax.jit(_encode)(best, np.array([designs[0] for designs in ranked]), frame), dtype=float)
    baseline = check_weights @ np.mean((checked - mean) ** 2, axis=1)
    return Fit(_as_decoder(best[1], frame, codes), spread * float(np.sqrt(least)), float(np.sqrt(baseline)))


def _initial(rng: np.random.Generator, widths: Sequence[int]) -> Layers:
    shapes = list(pairwise(widths))
    gains = [np.sqrt(2)] * (len(shapes) - 1) + [0.3]
    return [
        (np.float32(gain * rng.normal(size=shape) / np.sqrt(shape[0])), np.zeros(shape[1], np.float32))
        for shape, gain in zip(shapes, gains, strict=True)
    ]


def _apply(layers: Layers, x: Any) -> Any:
    for weights, bias in layers[:-1]:
        x = jax.nn.relu(x @ weights + bias)
    return x @ layers[-1][0] + layers[-1][1]


def _encode(networks: tuple[Layers, Layers], designs: Any, frame: Any) -> Any:
    """A sigmoid bounds the code (remark 2); it is written as a tanh, so that the decoder's input is centred."""
    mean, spread, _ = frame
    return 2 * jnp.tanh(_apply(networks[0], (designs - mean) / spread) / 2)


@jax.jit
def _errors(networks: tuple[Layers, Layers], designs: Any, frame: Any) -> Any:
    _, spread, offset = frame
    decoded = jax.nn.sigmoid(offset + 4 * spread * _apply(networks[1], _encode(networks, designs, frame)))
    return jnp.mean(((decoded - designs) / spread) ** 2, axis=-1)


@jax.jit
def _descend(networks: Any, moments: Any, batches: Any, frame: Any, rate: float) -> Any:
    def step(carry: Any, batch: Any) -> Any:
        gradient = jax.grad(lambda trial: _errors(trial, batch, frame).mean())(carry[0])
        direction, updated = optax.scale_by_adam().update(gradient, carry[1])
        return (jax.tree.map(lambda weight, move: weight - rate * move, carry[0], direction), updated), None

    return jax.lax.scan(step, (networks, moments), batches)[0]


def _as_decoder(trained: Layers, frame: Any, codes: Array) -> Decoder:
    """Fold the scalings into the outer layers, so that the unit box just covers the codes of the optima."""
    _, spread, offset = frame
    layers = jax.tree.map(partial(np.asarray, dtype=float), trained)
    span = np.maximum(np.ptp(codes, axis=0), 0.1)
    low, width = (codes.min(axis=0) + codes.max(axis=0)) / 2 - (0.5 + _MARGIN) * span, (1 + 2 * _MARGIN) * span
    layers[0] = width[:, None] * layers[0][0], low @ layers[0][0] + layers[0][1]
    layers[-1] = 4 * spread * layers[-1][0], offset + 4 * spread * layers[-1][1]
    single = [(weights.astype(np.float32), bias.astype(np.float32)) for weights, bias in layers]
    return Decoder(single, (np.median(codes, axis=0) - low) / width)
