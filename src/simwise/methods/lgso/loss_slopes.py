"""Differentiate the user's NumPy loss numerically, and tell when that would mislead."""

import functools

import numpy as np

from simwise.core.outputs import Layout
from simwise.core.problem import Problem
from simwise.types import Array

_STEP = 0.03
"""In standard deviations of an output: wide enough that a small jump in the loss still shows as a slope."""
_TINY_STEP = 1e-6
_MOST_OUTPUTS = 16


def losses_and_slopes(
    problem: Problem, outputs: Array, inputs: Array, scale: Array, layout: Layout, step: float = _STEP
) -> tuple[Array, Array]:
    """Each row's signed loss (n,), and its derivative (n, m) by outputs in units of `scale`. NaN where undefined."""
    count, columns = outputs.shape
    shifts = _stencil(columns) * (step * scale)
    shifted = layout.like((outputs + shifts[:, None]).reshape(-1, columns))
    with np.errstate(all="ignore"):
        try:
            losses = problem.signed_losses(shifted, np.concatenate([inputs] * len(shifts))).reshape(len(shifts), count)
        except Exception:  # the user's loss owes nothing to outputs that the simulator never gave
            losses = np.full((len(shifts), count), np.nan)
        return losses[0], (losses[1 : columns + 1] - losses[columns + 1 :]).T / (2 * step)


@functools.cache
def _stencil(columns: int) -> Array:
    return np.vstack([np.zeros(columns), np.eye(columns), -np.eye(columns)])


def is_differentiable(problem: Problem, outputs: Array, inputs: Array, layout: Layout) -> bool:
    """Whether gradients can pass through the loss, judged on real samples. If not, model the loss itself."""
    if outputs.shape[1] > _MOST_OUTPUTS or not np.isfinite(outputs).all():
        return False
    scale = outputs.std(axis=0)
    losses, wide = losses_and_slopes(problem, outputs, inputs, scale, layout, 10 * _STEP)
    _, narrow = losses_and_slopes(problem, outputs, inputs, scale, layout, _TINY_STEP)
    if not np.isfinite(wide).all() or not np.isfinite(narrow).all():
        return False
    # A tiny step misses every jump, except under an output that sits on one, where it gives a huge slope instead.
    smooth, total = np.abs(narrow).mean(), np.abs(wide).mean()
    return bool(0.5 * total < smooth < 100 * total and np.ptp(losses) > 0)
