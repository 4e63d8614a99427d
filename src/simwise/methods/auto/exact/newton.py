"""Damped Newton iterations inside the unit ball and a box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from simwise.types import Array

Expansion = Callable[[Array], tuple[float, Array, Array]]
"""A function's value, gradient and (approximate) Hessian."""

_SETTLED = 1e-4  # of the gain so far, and of what is left of the value
_RADIUS_TOLERANCE = 1e-3


class Box(NamedTuple):
    """`lower <= axes @ z <= upper`."""

    axes: Array
    lower: Array
    upper: Array


def minimise(expand: Expansion, level: float, box: Box, iterations: int) -> tuple[Array, float, bool]:
    """The point, the change from `level` there, and whether the iterations have settled."""
    point, damping = np.zeros(box.axes.shape[1]), 0.0
    value, gradient, hessian = expand(point)
    for _ in range(iterations):
        if not np.isfinite(gradient).all() or not np.isfinite(hessian).all():
            break
        damped = hessian + damping * np.eye(len(point))
        trial = _within_box(gradient - damped @ point, damped, box, point)
        move = trial - point
        promise = -(gradient @ move + move @ hessian @ move / 2)
        if not promise > max(_SETTLED * min(-value, abs(level + value)), 0.0):
            return point, value, True
        found = expand(trial)
        if found[0] < value:
            damping /= 4 if value - found[0] > promise / 2 else 1
            point, (value, gradient, hessian) = trial, found
        else:
            damping = max(4 * damping, float(promise / (move @ move)))
    return point, value, False


def in_ball(gradient: Array, hessian: Array, radius: float) -> Array:
    """The minimum of a quadratic, by Newton's method on the secular equation.

    Moré and Sorensen, "Computing a trust region step".
    """
    size = max(np.abs(hessian).max(), np.abs(gradient).max()) or 1.0
    curvatures, directions = np.linalg.eigh(hessian / size)
    slopes, least = directions.T @ gradient / size, max(0.0, -curvatures[0]) + 1e-15
    shift = max(least, np.max(np.abs(slopes) / radius - curvatures))
    while (length := np.linalg.norm(move := slopes / (curvatures + shift))) > radius * (1 + _RADIUS_TOLERANCE):
        shift += max((length / radius - 1) * length**2 / np.sum(move**2 / (curvatures + shift)), 1e-15 * shift)
    if curvatures[0] < -1e-12 and length < radius * (1 - _RADIUS_TOLERANCE) and shift == least:  # at a saddle
        move[0] = np.copysign(np.sqrt(radius**2 - move[1:] @ move[1:]), move[0])
    return -directions @ move


def _within_box(gradient: Array, hessian: Array, box: Box, inside: Array) -> Array:
    """Hold each bound that is met first on the way from `inside`, and solve again in the directions left."""
    point, held, start = in_ball(gradient, hessian, 1.0), dict[int, float](), box.axes @ inside
    while True:
        reached = box.axes @ point
        edges = np.clip(reached, box.lower, box.upper)
        crossed = [int(axis) for axis in np.flatnonzero(edges != reached) if axis not in held]
        if not crossed:
            return point
        first = min(crossed, key=lambda axis: (edges[axis] - start[axis]) / ((reached[axis] - start[axis]) or 1e-300))
        held[first] = edges[first]
        left, sizes, right = np.linalg.svd(box.axes[list(held)])
        base, rest = right[: len(held)].T @ (left.T @ list(held.values()) / sizes), right[len(held) :].T
        if (room := 1 - base @ base) <= 0:
            return inside
        if not rest.size:
            return base
        point = base + rest @ in_ball(rest.T @ (gradient + hessian @ base), rest.T @ hessian @ rest, np.sqrt(room))
