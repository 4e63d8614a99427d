"""The geometry of a front. A row is a design and a column an objective, and lower is better."""

from collections.abc import Sequence
from typing import NamedTuple

import moocore
import numpy as np

from simwise.methods.auto.front import tuning
from simwise.methods.auto.front.scale import Scale
from simwise.types import Array

_TINY = 1e-300


def nondominated(values: Array) -> Array:
    """The rows that no other beats. Of equal rows, the first."""
    return np.flatnonzero(moocore.is_nondominated(values)) if len(values) > 1 else np.arange(len(values))


def volume(values: Array, reference: Array) -> float:
    inside = values[np.all(values < reference, axis=1)]
    return float(moocore.hypervolume(inside, ref=reference)) if len(inside) else 0.0


def extent(front: Array) -> tuple[Array, Array]:
    """The best corner of the front's worthwhile part, and that part's size.

    A design that gives up very much of one objective for next to nothing of another would set the scale, and leave
    the rest of the front in a corner.
    """
    gaps = front - front.min(axis=0)
    usual = np.median(gaps, axis=0)
    scaled = gaps / np.where(usual > 0, usual, np.maximum(gaps.max(axis=0), _TINY))
    front = front[nondominated(scaled + tuning.LEAST_RETURN * scaled.sum(axis=1, keepdims=True))]
    return front.min(axis=0), np.ptp(front, axis=0)


def normalised(front: Array) -> Array:
    """The worthwhile part then spans the unit cube."""
    best, size = extent(front)
    return (front - best) / np.where(size > 0, size, np.maximum(np.ptp(front, axis=0), _TINY))


def thinned(front: Array, reference: Array, most: int) -> Array:
    """The rows that are left after dropping those that add least volume."""
    rows = np.arange(len(front))
    if len(rows) > 2 * most:
        rows = np.sort(spread_out(normalised(front), rows[:1], 2 * most))
    while (excess := len(rows) - most) > 0:
        shares = moocore.hv_contributions(np.minimum(front[rows], reference), ref=reference)
        rows = np.delete(rows, np.argsort(shares, kind="stable")[: 1 + excess // 8])
    return rows


def spread_out(points: Array, first: Array, count: int) -> Array:
    """The rows `first`, and then again and again the row that is farthest from all that are taken."""
    rows, distances = list(first), np.full(len(points), np.inf)
    for at in range(min(count, len(points))):
        if at == len(rows):
            rows.append(int(np.argmax(distances)))
        distances = np.minimum(distances, np.sum((points - points[rows[at]]) ** 2, axis=1))
        distances[rows[at]] = -1.0
    return np.array(rows, dtype=int)


def balanced(front: Array) -> int:
    """The row that is nearest to the best of every objective, each measured by its range on the front."""
    return int(np.argmin(np.sum(normalised(front) ** 2, axis=1)))


class Floor(NamedTuple):
    """A value that an objective may be unable to pass. Volume beyond it counts only by that `chance`."""

    objective: int
    value: float
    chance: float


class OpenRegion:
    """What lies below `reference` and is not yet dominated by `front`, as disjoint boxes."""

    def __init__(self, front: Array, reference: Array, floors: Sequence[Floor] = ()) -> None:
        self._floors = {floor.objective: floor for floor in floors}
        front = front[np.all(front < reference, axis=1)]
        lower, upper = _boxes(front[nondominated(front)], reference)
        self._edges = [np.unique(column) for column in np.vstack([front, reference]).T]
        # Position 0 stands for minus infinity.
        self._lower, self._upper = (
            [np.searchsorted(edges, column, side="right") for edges, column in zip(self._edges, side.T, strict=True)]
            for side in (lower, upper)
        )

    def __len__(self) -> int:
        return len(self._lower[0])

    def expected_gain(self, medians: Array, deviations: Array, scales: Sequence[Scale] = ()) -> Array:
        """The volume that a point is expected to add, for each row of independent objectives.

        They are normal, on their `scales` if those are given, and the volume is then in the scales' units.
        In a box from l to u an objective y contributes the length (u - y)+ - (l - y)+, and the lengths multiply.
        """
        volumes = np.ones((len(self), len(medians)))
        for column, edges in enumerate(self._edges):
            floor, scale = self._floors.get(column, Floor(column, edges[0], 1.0)), scales[column] if scales else Scale()
            room = scale.expected_room(np.r_[floor.value, edges], medians[:, column], deviations[:, column])
            room[0] *= 1 - floor.chance
            volumes *= room[self._upper[column]] - room[self._lower[column]]
        return np.maximum(volumes.sum(axis=0), 0)


def _boxes(front: Array, reference: Array) -> tuple[Array, Array]:
    """Sweep along the last objective. Each point closes the part of the cross-section that it dominates."""
    lower, upper = np.full((1, len(reference)), -np.inf), reference[None].astype(float)
    closed = []
    for point in front[np.argsort(front[:, -1], kind="stable")]:
        hit = np.all(upper > point, axis=1)
        low, high, rest = lower[hit], upper[hit], [(lower[~hit], upper[~hit])]
        for column, edge in enumerate(point[:-1]):
            cut = low[:, column] < edge
            rest.append((low[cut], high[cut]))
            rest[-1][1][:, column] = edge
            low[cut, column] = edge
        high[:, -1] = point[-1]
        closed.append((low, high))
        lower, upper = (np.vstack(side) for side in zip(*rest, strict=True))
    lowers, uppers = zip(*closed, (lower, upper), strict=True)
    return np.vstack(lowers), np.vstack(uppers)
