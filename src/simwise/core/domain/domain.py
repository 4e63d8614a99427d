"""The one way to test, find, draw and project onto allowed designs. All are in normalised coordinates."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simwise.core.domain.functions import Functions, KnownConstraint
from simwise.core.domain.polytope import Polytope
from simwise.core.domain.projection import Projection
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.types import Array

_RANDOM_TRIES = 4096
_TRIES_PER_PROJECTION = 128
_BISECTIONS = 40
_MOST_LISTED = 50_000  # a discrete space up to this size is searched in full when projection fails
_MOST_CURVED_DRAWS = 48  # projections onto curved constraints in one draw: each takes many evaluations
_MOST_PAIRS, _MOST_FORCED = 400, 48
_REMEMBERED_NEIGHBOURHOODS = 64


class NothingAllowedError(ProblemError):
    """No design was found that meets the known constraints."""


class Linearisation(NamedTuple):
    """Values, and a row of derivatives by the normalised coordinates for each."""

    inequalities: Array
    inequality_slopes: Array
    equalities: Array
    equality_slopes: Array


class Domain:
    """Every answer depends on the arguments alone, so that a resumed study equals an uninterrupted one."""

    def __init__(self, space: Space, constraints: Sequence[KnownConstraint] = ()) -> None:
        self.space, self.constraints = space, tuple(constraints)
        self._functions = Functions(space, self.constraints)
        self._projection = Projection(self._functions)
        self._neighbourhoods: dict[bytes, Array] = {}

    def allows(self, u: Array) -> bool:
        """Whether the valid design nearest to `u` meets the known constraints. Round-off is no violation."""
        if not self.constraints:
            return True
        values = self.space.to_values(u)
        return self._projection.holds(values, self._functions(values))

    def inequalities(self, u: Array) -> Array:
        """At the valid design nearest to `u`; each is met when at most 0."""
        return self._split(self._levels(self.space.to_values(u))[1])[0] if self.constraints else np.empty(0)

    def equalities(self, u: Array) -> Array:
        """Each is met at 0. Two opposite inequalities, or a very thin band, count as one equality."""
        return self._split(self._levels(self.space.to_values(u))[1])[1] if self.constraints else np.empty(0)

    def linearise(self, u: Array) -> Linearisation:
        """Both kinds with their slopes, continued smoothly between grid points and past the bounds, for a solver."""
        space = self.space
        if not self.constraints:
            return Linearisation(np.empty(0), np.empty((0, space.dim)), np.empty(0), np.empty((0, space.dim)))
        values = space.to_values(u)
        rows, levels = self._levels(values)
        slopes = self._projection.structure.slopes(values, rows, space.numeric) * space.stretch(space.to_plain(values))
        slopes *= space.numeric
        levels = np.clip(levels, -1e30, 1e30) + slopes @ (u - space.from_values(values))
        (inequalities, equalities), (inequality_slopes, equality_slopes) = self._split(levels), self._split(slopes)
        return Linearisation(inequalities, inequality_slopes, equalities, equality_slopes)

    @cached_property
    def anchor(self) -> Array:
        """An allowed design, as near to the start as could be found."""
        space, start = self.space, self.space.start
        if self.allows(start):
            return start
        if (found := self._project(start)) is not None:
            return found
        rng = np.random.default_rng(0)
        spreads = np.geomspace(0.01, 1 if space.bounded else 1000, _RANDOM_TRIES)[:, None]
        for group in np.split(spreads, _RANDOM_TRIES // _TRIES_PER_PROJECTION):
            tries = space.snap(start + group * rng.normal(size=(len(group), space.dim)))
            allowed = self._allowed_among(tries)
            if (found := allowed[0] if len(allowed) else self._project(tries[-1])) is not None:
                return self._retreat(start, found)
        raise self._nothing_allowed()

    def nearest(self, u: Array) -> Array:
        """`u` on the grid if that is allowed, or else an allowed design near it."""
        if self.allows(u):
            return self.space.snap(u)
        found = self._project(u)
        return self._retreat(u, self.anchor) if found is None else found

    def draw(self, rng: np.random.Generator, count: int, around: Array | None = None) -> Array:
        """Up to `count` different allowed designs, spread over the domain and in random order.

        A parameter with an open side is drawn near `around`, or near the anchor.
        """
        space = self.space
        window = space.window(self.anchor if around is None else around)
        points = space.snap(rng.uniform(*window, (count, space.dim)))
        found = self._allowed_among(points)
        if len(found) < count / 2:
            points = self._spread(rng, points, window)[: count - len(found)]
            fits = self._are_allowed(points)
            most = None if self._projection.structure.linear.all() else _MOST_CURVED_DRAWS
            moved = [self._project(point, closely=False) for point in points[~fits][:most]]
            found = np.vstack([found, space.snap(points[fits]), *(point for point in moved if point is not None)])
        found = found if len(found) else self.anchor[None]
        return found[np.sort(np.unique(found, axis=0, return_index=True)[1])]

    def neighbours(self, u: Array) -> Array:
        """The allowed designs one discrete move from `u`.

        A move is a grid step or a changed choice. Where a constraint forbids it, other parameters make room: a second
        move, as in a swap that keeps a budget, or failing that the least change of all the others.
        """
        singles = self.space.neighbours(u)
        if not self.constraints or not len(singles):
            return singles
        u = self.space.snap(u)
        if (key := u.tobytes()) not in self._neighbourhoods:
            if len(self._neighbourhoods) >= _REMEMBERED_NEIGHBOURHOODS:
                self._neighbourhoods.clear()
            fits = self._are_allowed(singles)
            pairs, paired = self._pairs(u, singles, fits)
            blocked = singles[~fits & (~paired | self.space.continuous.any())]
            forced = [self._forced(u, single) for single in _sample(blocked, _MOST_FORCED, u)]
            found = np.vstack([singles[fits], pairs, *(point for point in forced if point is not None)])
            self._neighbourhoods[key] = np.unique(found, axis=0)
        return self._neighbourhoods[key].copy()

    def signature(self) -> list[float]:
        """The constraints at a few fixed designs. Unlike their code, it shows a changed budget or limit."""
        if not self.constraints:
            return []
        lower, upper = self.space.window(self.space.start)
        shares = np.arange(1, 4)[:, None] * np.sqrt(2 + np.arange(self.space.dim) * np.e) % 1
        rows = self._functions.probe(
            self.space.to_values(np.vstack([self.space.start, lower + shares * (upper - lower)]))
        )
        return [float(number) for number in np.clip(rows, -1e30, 1e30).ravel()]

    def _levels(self, values: Array) -> tuple[Array, Array]:
        """The rows as the functions give them, and as a solver should see them."""
        structure, rows = self._projection.structure, self._functions.probe(values[None])[0]
        return rows, structure.unfolded(values, rows) - structure.middle

    def _split(self, by_row: Array) -> tuple[Array, Array]:
        structure = self._projection.structure
        return by_row[structure.needed & ~structure.equality], by_row[structure.equality]

    def _are_allowed(self, points: Array) -> Array:
        if not self.constraints:
            return np.ones(len(points), dtype=bool)
        designs = self.space.to_values(points)
        return np.array(list(map(self._projection.holds, designs, self._functions.probe(designs))), dtype=bool)

    def _allowed_among(self, points: Array) -> Array:
        return points[self._are_allowed(points)]

    @cached_property
    def _listed(self) -> Array:
        """Every allowed design, if the space is small enough to list."""
        space = self.space
        if space.size > _MOST_LISTED or space.size * space.dim > 100 * _MOST_LISTED:
            return np.empty((0, space.dim))
        return self._allowed_among(space.from_values(space.every_design()))

    def _project(self, u: Array, *, closely: bool = True) -> Array | None:
        space = self.space
        u = np.clip(u, space.lower, space.upper)
        values = space.to_values(u)
        plain = space.to_plain(values)
        between = (u - space.from_values(values)) * space.stretch(plain) * space.numeric  # says which way to round
        found = self._projection.project(values, plain + between, closely=closely)
        if found is not None:
            return space.from_values(found)
        return self._listed[np.argmin(np.linalg.norm(self._listed - u, axis=1))] if len(self._listed) else None

    def _retreat(self, outside: Array, inside: Array) -> Array:
        """An allowed design on the way from `outside` to the allowed `inside`."""
        if self._projection.structure.equality.any():  # the line between them meets an equality only at its end
            shares = (1 / 16, 1 / 4, 1 / 2, 3 / 4)
            attempts = (self._project(outside + share * (inside - outside)) for share in shares)
            return next((found for found in attempts if found is not None), inside)
        for _ in range(_BISECTIONS):
            middle = (outside + inside) / 2
            outside, inside = (outside, middle) if self._are_allowed(middle[None])[0] else (middle, inside)
        return self.space.snap(inside)

    def _spread(self, rng: np.random.Generator, points: Array, window: tuple[Array, Array]) -> Array:
        """`points`, with the numbers that linear constraints tie together drawn within those constraints."""
        space = self.space
        values = space.to_values(self.anchor)
        origin = space.to_plain(values)
        lower, upper = (space.to_plain(space.to_values(side)) for side in window)
        units = np.where(space.numeric & (upper > lower), upper - lower, 1.0)
        slopes, low, high = self._projection.structure.linear_part(origin)
        tied = slopes.any(axis=0) & space.numeric
        region = Polytope(slopes * units, low, high, (lower - origin) / units, (upper - origin) / units)
        walked = region.section(tied, np.zeros(space.dim)).spread(rng, len(points)) if tied.any() else None
        if walked is None:
            return points
        plain = space.to_plain(space.to_values(points))
        plain[:, tied] = origin[tied] + walked * units[tied]
        return space.from_values(space.from_plain(plain))

    def _pairs(self, u: Array, singles: Array, fits: Array) -> tuple[Array, Array]:
        """The allowed sums of two single moves of which one is forbidden alone, and which singles occur in one."""
        space, paired = self.space, np.zeros(len(singles), dtype=bool)
        moves, origin = singles - u, space.to_plain(space.to_values(u))
        slopes, low, high = self._projection.structure.linear_part(origin)
        effects = (space.to_plain(space.to_values(singles)) - origin) @ slopes.T
        slack = 1e-9 * np.abs(effects).max(axis=0, initial=0)
        touched = np.argmax(moves != 0, axis=1)
        for block in space.blocks.values():
            touched[(block.start <= touched) & (touched < block.stop)] = block.start
        candidates = []
        for first in np.flatnonzero(~fits):
            sums = effects[first] + effects
            partners = np.all((sums >= low - slack) & (sums <= high + slack), axis=1) & (touched != touched[first])
            partners &= fits | (np.arange(len(singles)) > first)
            candidates += [(first, second) for second in np.flatnonzero(partners)]
        chosen = _sample(np.array(candidates, dtype=int).reshape(-1, 2), _MOST_PAIRS, u)
        points = space.snap(u + moves[chosen].sum(axis=1))
        allowed = self._are_allowed(points)
        paired[chosen[allowed]] = True
        return points[allowed], paired

    def _forced(self, u: Array, single: Array) -> Array | None:
        """An allowed design near `single` that keeps its move from `u`, or goes further the same way."""
        space, values = self.space, self.space.to_values(single)
        plain = space.to_plain(values)
        box = np.where(single > u, plain, space.plain_lower), np.where(single < u, plain, space.plain_upper)
        found = self._projection.project(values, plain, box, closely=False)
        return None if found is None else space.from_values(found)

    def _nothing_allowed(self) -> NothingAllowedError:
        rows = self._functions(self.space.to_values(self.space.start))
        broken = np.flatnonzero(self._projection.excess(rows))[:4]
        listed = ", ".join(f"known_constraints[{self._functions.owners[row]}] is {rows[row]:.3g}" for row in broken)
        return NothingAllowedError(
            f"Found no design that meets the known constraints within the bounds. At the start, {listed}. "
            "Each must be <= 0 where it is met, and an equality is written sw.Equal(function), with a tolerance if "
            "the parameters' steps cannot meet it exactly. Check their signs, or start at a design that meets them."
        )


def _sample(moves: Array, most: int, u: Array) -> Array:
    """Another sample at each design `u`, so that no move stays out of reach."""
    if len(moves) <= most:
        return moves
    return np.random.default_rng(np.frombuffer(u.tobytes(), np.uint32)).permutation(moves)[:most]
