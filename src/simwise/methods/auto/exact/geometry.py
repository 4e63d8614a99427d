"""Runs for the models' sake: in which direction, and on which side."""

import numpy as np
from scipy.linalg import null_space

from simwise.core.domain import Domain
from simwise.methods.auto import tuning
from simwise.types import Array


def open_directions(domain: Domain, centre: Array, free: Array) -> Array:
    """Orthonormal columns that span the moves of the `free` coordinates which the known equalities leave."""
    normals = domain.linearise(centre).equality_slopes[:, free]
    sizes = np.linalg.norm(normals, axis=1)
    return null_space(normals[sizes > 0] / sizes[sizes > 0, None], 1e-8) if sizes.any() else np.eye(free.sum())


def unexplored(offsets: Array, among: Array, distance: float) -> Array | None:
    """A direction in the span of `among` that no run within about `distance` has taken; an axis if possible.

    It asks no model, so it can vouch for one.
    """
    lengths = np.linalg.norm(offsets, axis=1)
    weighed = offsets[lengths > 0] * (np.minimum(1, distance / lengths[lengths > 0]) / lengths[lengths > 0])[:, None]
    coverage, directions = np.linalg.eigh(among.T @ weighed.T @ weighed @ among)
    missing = among @ directions[:, coverage < tuning.EXPLORED**2]
    if not missing.size:
        return None
    direction = missing @ missing[np.argmax(np.round(np.sum(missing**2, axis=1), 6))]
    return direction / np.linalg.norm(direction)


def probe(domain: Domain, centre: Array, move: Array, taken: Array) -> Array | None:
    """The allowed design at `centre + move`, or on the other side if that gets much further, or has been run."""
    for share in (1.0, 0.5, 0.25):
        sides = [domain.nearest(centre + sign * share * move) for sign in (1, -1)]
        reach = share * np.linalg.norm(move)
        fresh = [np.linalg.norm(taken - side, axis=1).min(initial=np.inf) > 1e-2 * reach for side in sides]
        ways = [abs((side - centre) @ move) * new for side, new in zip(sides, fresh, strict=True)]
        if max(ways) > 0:
            return sides[int(ways[1] > 2 * ways[0])]
    return None
