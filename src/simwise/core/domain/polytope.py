"""Geometry of linear constraints: the nearest point, the nearest point on a grid, and a spread of points."""

from dataclasses import dataclass, replace

import numpy as np
import scipy  # its submodules load on first use

from simwise.types import Array

_SLACK = 1e-9
_NEARBY = 1000
_MOST_NODES = 2000  # of branch and bound; a limit on time would make studies unrepeatable


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points p with `low <= matrix @ p <= high` and `lower <= p <= upper`."""

    matrix: Array
    low: Array
    high: Array
    lower: Array
    upper: Array

    def section(self, free: Array, point: Array) -> "Polytope":
        """In the `free` coordinates alone, with the others held at `point`."""
        held = self.matrix[:, ~free] @ point[~free]
        return Polytope(self.matrix[:, free], self.low - held, self.high - held, self.lower[free], self.upper[free])

    def with_fixed_sums(self, groups: list[slice]) -> "Polytope":
        """The coordinates of each group also sum to zero, as the changes to a one-hot block do."""
        sums, zeros = np.zeros((len(groups), len(self.lower))), np.zeros(len(groups))
        for row, group in zip(sums, groups, strict=True):
            row[group] = 1
        return replace(self, matrix=np.r_[self.matrix, sums], low=np.r_[self.low, zeros], high=np.r_[self.high, zeros])

    def excess(self, rows: Array) -> Array:
        """How far the values `rows` of `matrix @ p` lie outside their ranges."""
        return np.maximum(0, np.maximum(self.low - rows, rows - self.high))

    def nearest(self, target: Array) -> Array | None:
        """The point nearest to `target`, or None if there is none. Rows that are all zero are ignored."""
        lengths = np.linalg.norm(self.matrix, axis=1)
        live = lengths > 0
        matrix = np.r_[self.matrix[live] / lengths[live, None], np.eye(len(target))]
        low = np.r_[self.low[live] / lengths[live], self.lower]
        high = np.r_[self.high[live] / lengths[live], self.upper]
        point, basis, exact = target, np.eye(len(target)), low == high
        if exact.any():
            left, sizes, right = np.linalg.svd(matrix[exact])
            rank = int(np.sum(sizes > _SLACK))
            point = target + right[:rank].T @ (left[:, :rank].T @ (low - matrix @ target)[exact] / sizes[:rank])
            basis = right[rank:].T
        normals, needs = np.r_[matrix, -matrix], np.r_[low - matrix @ point, matrix @ point - high]
        open_sides = np.isfinite(needs) & ~np.r_[exact, exact]
        move = basis @ _shortest(normals[open_sides] @ basis, needs[open_sides])
        inside = np.all(normals @ move >= needs - _SLACK * (1 + np.abs(move).max(initial=0)))
        return np.clip(point + move, self.lower, self.upper) if inside else None

    def nearest_on_grid(self, target: Array, steps: Array) -> Array | None:
        """A point near `target` whose coordinates are multiples of `steps`, where those are not 0."""
        relaxed = self.nearest(target)
        if relaxed is None:
            return None
        units = np.where(steps > 0, steps, 1.0)
        matrix = self.matrix * units
        sizes = np.abs(matrix).max(axis=1, initial=0)
        sizes[sizes == 0] = 1.0
        lower, upper = (np.where(steps > 0, np.round(side / units), side) for side in (self.lower, self.upper))
        counted = Polytope(matrix / sizes[:, None], self.low / sizes, self.high / sizes, lower, upper)
        counts = counted._rounded(relaxed / units, units) if steps.all() else None
        if counts is None:
            counts = counted._branched(relaxed / units, units, steps > 0)
        return None if counts is None else counts * units

    def spread(self, rng: np.random.Generator, count: int) -> Array | None:
        """Roughly uniform points of a bounded polytope, by hit-and-run.

        Each walker moves along the difference of two others. That keeps every equality, also one that the rows only
        imply, and suits the steps to a thin region.
        """
        dim = len(self.lower)
        found = [self.nearest(target) for target in rng.uniform(self.lower, self.upper, (min(2 * dim + 4, 64), dim))]
        corners = np.array([point for point in found if point is not None])
        if not len(corners):
            return None
        walkers = rng.dirichlet(np.full(len(corners), 0.3), max(count, len(corners))) @ corners
        matrix, low, high = np.r_[self.matrix, np.eye(dim)], np.r_[self.low, self.lower], np.r_[self.high, self.upper]
        floor = 1e-9 * np.linalg.norm(matrix, axis=1)
        for _ in range(min(20 + 10 * dim, 200)):
            directions = rng.permutation(walkers) - rng.permutation(walkers)
            rows, rates = walkers @ matrix.T, directions @ matrix.T
            rates[np.abs(rates) <= floor] = np.nan
            ends = np.minimum(low - rows, 0) / rates, np.maximum(high - rows, 0) / rates
            back, forth = np.fmax.reduce(np.minimum(*ends), axis=1), np.fmin.reduce(np.maximum(*ends), axis=1)
            walkers += np.nan_to_num(back + (forth - back) * rng.random(len(walkers)))[:, None] * directions
        return walkers[:count]

    def _rounded(self, target: Array, weights: Array) -> Array | None:
        """Round, then mend by the single steps that help most and cost least. This settles a plain budget."""
        point = np.clip(np.floor(target + 0.5 + _SLACK), self.lower, self.upper)
        moves = np.r_[np.eye(len(target)), -np.eye(len(target))]
        effects = moves @ self.matrix.T
        for _ in range(len(target) + 1):
            rows, moved = self.matrix @ point, point + moves
            if (excess := self.excess(rows).sum()) <= _SLACK:
                return point
            within = np.all((moved >= self.lower) & (moved <= self.upper), axis=1)
            left = np.where(within, self.excess(rows + effects).sum(axis=1), np.inf)
            if left.min() >= excess - _SLACK:
                return self._searched_around(point, target, weights)
            best = moved[left <= left.min() + _SLACK]
            point = best[np.argmin(np.linalg.norm((best - target) * weights, axis=1))]
        return None

    def _searched_around(self, point: Array, target: Array, weights: Array) -> Array | None:
        """Try a fixed sample of small moves at once. That settles most budgets with unequal prices, and quickly."""
        spread = np.linspace(0.3, 3, _NEARBY)[:, None] / np.sqrt(len(point))
        moves = np.round(spread * np.random.default_rng(0).normal(size=(_NEARBY, len(point))))
        points = np.clip(point + moves, self.lower, self.upper)
        points = points[self.excess(points @ self.matrix.T).sum(axis=1) <= _SLACK]
        return points[np.argmin(np.linalg.norm((points - target) * weights, axis=1))] if len(points) else None

    def _branched(self, target: Array, weights: Array, whole: Array) -> Array | None:
        """Least weighted absolute distance, as a mixed-integer programme in the point and its distances."""
        dim, optimize = len(target), scipy.optimize
        one = scipy.sparse.eye_array(dim)
        rows = scipy.sparse.block_array([[scipy.sparse.csr_array(self.matrix), None], [one, one], [-one, one]])
        solution = optimize.milp(
            np.r_[np.zeros(dim), weights / weights.max()],
            integrality=np.r_[whole, np.zeros(dim)],
            bounds=optimize.Bounds(np.r_[self.lower, np.zeros(dim)], np.r_[self.upper, np.full(dim, np.inf)]),
            constraints=(rows, np.r_[self.low, target, -target], np.r_[self.high, np.full(2 * dim, np.inf)]),
            options={"node_limit": _MOST_NODES, "mip_rel_gap": 0.2},
        )
        return None if solution.x is None else np.where(whole, np.round(solution.x[:dim]), solution.x[:dim])


def _shortest(normals: Array, needs: Array) -> Array:
    """The shortest z with `normals @ z >= needs`, from the dual non-negative least squares; zero if there is none."""
    needs = needs - 1e-13  # two sides that touch must not cross by round-off
    scale, nothing = needs.max(initial=0), np.zeros(normals.shape[1])
    if scale <= 0 or not len(nothing):
        return nothing
    system, last = np.r_[normals.T, needs[None] / scale], np.r_[nothing, 1.0]
    try:
        residual = system @ scipy.optimize.nnls(system, last, maxiter=10 * sum(system.shape))[0] - last
    except RuntimeError:  # it cycles on some degenerate systems
        return nothing
    return -scale * residual[:-1] / residual[-1] if residual[-1] < -1e-14 else nothing
