"""Runs that measure the slope, for when noise would hide the outcome of a step.

A step lands where the objective is flat and says least. The run that says most lies far outside the trust region,
and often opposite an earlier one, since such a pair cancels the curvature.
"""

import numpy as np

from simwise.methods.auto.landscape import Landscape
from simwise.methods.auto.region import SURVEY, wide_radius
from simwise.methods.auto.step import TOWARDS_BOUND
from simwise.methods.protocol import Context
from simwise.types import Array

_HIDDEN = 2.5  # a gain below so many standard deviations of a difference between runs
_PATIENCE = 2
_MOST_IN_A_ROW = 2  # only steps move the centre
_CANDIDATES = 200
_NEAREST, _FARTHEST = 0.1, 1.5  # of the first radius
_ATTEMPTS = 8


def is_survey_due(context: Context, landscape: Landscape, hope: float, stall: int) -> bool:
    """`hope` is the change in the objective that a step expects, and `stall` the runs since the last gain."""
    recent = [*context.runs[-_MOST_IN_A_ROW:], *context.pending.values()][-_MOST_IN_A_ROW:]
    if stall < _PATIENCE or len(landscape.rows) < 3 or all(run.tag == SURVEY for run in recent):
        return False
    if context.deterministic is not False or landscape.is_flat or landscape.failure_surface is not None:
        return False
    if landscape.follows_samples:  # the noise below is that of the objective's own model
        return False
    return abs(hope) < _HIDDEN * landscape.paired_noise(*landscape.rows[-2:])


def survey(context: Context, landscape: Landscape, radius: float, taken: Array) -> Array | None:
    """The most telling design that is allowed and not `taken`. Integers and choices stay as at the centre."""
    space, centre = context.problem.space, landscape.centre
    wide = wide_radius(space.dim)
    lengths = np.geomspace(min(radius, _NEAREST * wide), _FARTHEST * wide, _CANDIDATES)
    directions = context.rng.normal(size=(_CANDIDATES, space.dim))
    directions *= (lengths / np.linalg.norm(directions, axis=1))[:, None]
    mirrored = centre - landscape.points
    mirrored = mirrored[np.linalg.norm(mirrored @ landscape.shape, axis=1) <= 1.1 * lengths[-1]]
    moves = np.r_[np.linalg.solve(landscape.shape, directions.T).T, mirrored] * space.continuous
    points = centre + np.clip(moves, TOWARDS_BOUND * (space.lower - centre), TOWARDS_BOUND * (space.upper - centre))
    information = landscape.slope_information(points)
    for run in context.pending.values():  # the models do not know yet what these will tell
        information *= 1 - _cosines((points - centre) @ landscape.shape, (run.u - centre) @ landscape.shape) ** 2
    for point in points[np.argsort(-information)[:_ATTEMPTS]]:
        if context.problem.allows(point) and np.all(np.abs(taken - point).max(axis=1) > 0):
            return point
    return None


def _cosines(moves: Array, other: Array) -> Array:
    return moves @ other / np.maximum(np.linalg.norm(moves, axis=1) * np.linalg.norm(other), 1e-300)
