"""Runs for the models' sake: in which direction, how far, and on which side."""

import numpy as np
from scipy.linalg import null_space

from simwise.core.domain import Domain
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.exact.region import Region
from simwise.methods.auto.exact.surrogate import Surrogate
from simwise.types import Array

_PARALLEL = 0.99  # a cosine


class Probes:
    """For the region as it is now. Each method gives an allowed design that has not been run, or None."""

    def __init__(self, archive: Archive, domain: Domain, region: Region) -> None:
        self._archive, self._domain, self._region = archive, domain, region
        normals = domain.linearise(region.centre).equality_slopes[:, region.free]
        normals = normals[normals.any(axis=1)]
        self.directions = np.eye(region.dim)
        """Orthonormal columns that span the moves which the known equalities leave."""
        if len(normals):
            self.directions = null_space(normals / np.linalg.norm(normals, axis=1, keepdims=True), 1e-8)

    def unexplored(self, within: float, length: float) -> Array | None:
        """In a direction that no run `within` about that distance has taken; along an axis if possible.

        It asks no model, so it can vouch for one.
        """
        archive, region, among = self._archive, self._region, self.directions
        sound, barred = (self._offsets(archive.points[rows]) for rows in region.runs())
        offsets = np.r_[sound, self._offsets(archive.pending())]
        distances = np.linalg.norm(offsets, axis=1, keepdims=True)
        weighed = (
            offsets / np.maximum(distances, 1e-300) * np.minimum(1, within / np.maximum(distances, 1e-150)) @ among
        )
        coverage, directions = np.linalg.eigh(weighed.T @ weighed)
        if not (missing := among @ directions[:, coverage < tuning.EXPLORED**2]).size:
            return None
        direction = missing @ missing[np.argmax(np.round(np.sum(missing**2, axis=1), 6))]
        direction /= np.linalg.norm(direction)
        along, distances = barred @ direction, np.linalg.norm(barred, axis=1)
        if len(along := along[(np.abs(along) > _PARALLEL * distances) & (distances < 2 * length)]):
            length = -along[-1] * tuning.PROBE ** (2 ** len(along) - 2)  # the other side, and then ever nearer
        return self._place(region.centre, self._move(length * direction))

    def least_known(self, surrogate: Surrogate) -> tuple[Array, float]:
        """The direction, in the metric, in which the slope is least certain; and that uncertainty's share of it."""
        among = np.linalg.qr(surrogate.stretch @ self.directions)[0]
        return surrogate.objective.model.least_known(among, surrogate.offsets(self._archive.pending()))

    def downhill(self, surrogate: Surrogate, base: Array, offset: Array) -> Array | None:
        """At `base` plus or minus `offset`, whichever the model likes better."""
        offset = min(offset, -offset, key=lambda side: surrogate.objective.slope(base + side)[0])
        return self._place(surrogate.design(base), surrogate.design(offset) - surrogate.centre)

    def anywhere(self, rng: np.random.Generator) -> Array | None:
        direction = self.directions @ rng.normal(size=self.directions.shape[1])
        return self._place(self._region.centre, self._move(self._region.radius * direction / np.linalg.norm(direction)))

    def _place(self, base: Array, move: Array) -> Array | None:
        """At `base + move`, or on the other side if that gets much further."""
        taken = self._region.taken()
        for share in (1.0, 0.5, 0.25):
            sides, reach = (
                [self._domain.nearest(base + sign * share * move) for sign in (1, -1)],
                share * np.linalg.norm(move),
            )
            fresh = [np.linalg.norm(taken - side, axis=1).min() > reach / 100 for side in sides]
            ways = [abs((side - base) @ move) * new for side, new in zip(sides, fresh, strict=True)]
            if max(ways) > 0:
                return sides[int(ways[1] > 2 * ways[0])]
        return None

    def _offsets(self, points: Array) -> Array:
        return (points - self._region.centre)[:, self._region.free]

    def _move(self, offset: Array) -> Array:
        move = np.zeros(len(self._region.free))
        move[self._region.free] = offset
        return move
