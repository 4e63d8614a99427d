"""Runs that measure the slope, for when noise would hide the outcome of a step.

A step lands where the objective is flat and says least. The run that says most lies far outside the trust region,
and often opposite an earlier one, since such a pair cancels the curvature.
"""

import numpy as np

from simwise.methods.auto import tuning
from simwise.methods.auto.moves import Tag
from simwise.methods.auto.noisy.local_models import LocalModels
from simwise.methods.protocol import Context
from simwise.types import Array

_CANDIDATES = 200
_ATTEMPTS = 8


def is_survey_due(context: Context, models: LocalModels, hope: float, stall: int) -> bool:
    """`hope` is the change in the objective that a step expects, and `stall` the runs since the last gain."""
    recent = [*context.runs[-tuning.SURVEY_PATIENCE :], *context.pending.values()][-tuning.SURVEY_PATIENCE :]
    if stall < tuning.SURVEY_PATIENCE or len(models.rows) < 3 or all(run.tag == Tag.SURVEY for run in recent):
        return False
    if context.deterministic is not False or models.is_flat or models.failure is not None:
        return False
    if models.follows_outputs:  # the noise below is that of the objective's own model
        return False
    return abs(hope) < tuning.SURVEY_HIDDEN * models.paired_noise(*models.rows[-2:])


def survey(context: Context, models: LocalModels, radius: float, reach: float, taken: Array) -> Array | None:
    """The most telling design that is allowed and not `taken`. Integers and choices stay as at the centre."""
    space, centre = context.problem.space, models.centre
    lengths = np.geomspace(min(radius, tuning.SURVEY_NEAREST * reach), tuning.SURVEY_FARTHEST * reach, _CANDIDATES)
    directions = context.rng.normal(size=(_CANDIDATES, space.dim))
    directions *= (lengths / np.linalg.norm(directions, axis=1))[:, None]
    mirrored = centre - models.points
    mirrored = mirrored[np.linalg.norm(mirrored @ models.shape, axis=1) <= 1.1 * lengths[-1]]
    moves = np.r_[np.linalg.solve(models.shape, directions.T).T, mirrored] * space.continuous
    points = centre + np.clip(
        moves, tuning.TOWARDS_BOUND * (space.lower - centre), tuning.TOWARDS_BOUND * (space.upper - centre)
    )
    information = models.slope_information(points)
    for run in context.pending.values():  # the models do not know yet what these will tell
        information *= 1 - _cosines((points - centre) @ models.shape, (run.u - centre) @ models.shape) ** 2
    for point in points[np.argsort(-information)[:_ATTEMPTS]]:
        point = context.problem.domain.nearest(point) if context.problem.known_constraints else point
        if np.all(np.abs(taken - point).max(axis=1) > 0):
            return point
    return None


def _cosines(moves: Array, other: Array) -> Array:
    return moves @ other / np.maximum(np.linalg.norm(moves, axis=1) * np.linalg.norm(other), 1e-300)
