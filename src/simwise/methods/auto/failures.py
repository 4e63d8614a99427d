"""Keep steps on the side where the simulator works."""

import numpy as np
from scipy.optimize import nnls

from simwise.methods.auto import tuning
from simwise.types import Array

_TOUCHING = 1e-6


def wall(good: Array, failed: Array) -> tuple[Array, float] | None:
    """A unit normal and a distance, such that offsets with `normal @ offset <= distance` should work.

    The plane is the one that separates the two kinds of run most widely, moved towards the good ones. Each run near
    it then narrows the gap, as in bisection. Where no plane separates them, the furthest failures are left out:
    they may belong to another edge, or be accidents.
    """
    failed = failed[np.argsort(np.linalg.norm(failed, axis=1))]
    while len(failed):
        reach = np.linalg.norm(failed[-1])
        near = good[np.linalg.norm(good, axis=1) <= 3 * reach] / (reach or 1.0)
        gap = _between_hulls(np.r_[near, np.zeros((1, good.shape[1]))], failed / (reach or 1.0))
        if (width := np.linalg.norm(gap)) > _TOUCHING:
            normal = gap / width
            edge = max((near @ normal).max(initial=0), 0)
            return normal, float(reach * (edge + tuning.TOWARDS_FAILURE * width))
        failed = failed[: len(failed) // 2]
    return None


def _between_hulls(first: Array, second: Array) -> Array:
    """The shortest vector from the convex hull of the first points to that of the second."""
    points, heavy = np.r_[-first, second], 1e3
    sums = heavy * np.array([np.arange(len(points)) < len(first), np.arange(len(points)) >= len(first)])
    try:
        shares = nnls(np.r_[points.T, sums], np.r_[np.zeros(points.shape[1]), heavy, heavy])[0]
    except RuntimeError:  # too many iterations, when the hulls all but touch
        return np.zeros(points.shape[1])
    return shares @ points
