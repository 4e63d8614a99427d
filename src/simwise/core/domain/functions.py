"""The user's known constraints as one vector function of a design, and its slopes."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from simwise.core.equal import Equal
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.limits import MOST_KNOWN_CONSTRAINTS, check_size
from simwise.types import Array, Point

KnownConstraint = Callable[[Point], Any]

_PENALTY = 1e20  # from here on a value says "not here", and nothing about the slope


class Functions:
    """A row for each number that a constraint returns. They only ever see designs within the bounds and on the grid."""

    def __init__(self, space: Space, constraints: Sequence[KnownConstraint]) -> None:
        self.space, self._constraints = space, constraints

    @cached_property
    def owners(self) -> Array:
        """The position in `known_constraints` of each row."""
        start = self.space.to_values(self.space.start)
        sizes = [len(self._call(index, start)) for index in range(len(self._constraints))]
        check_size("known constraints", sum(sizes), MOST_KNOWN_CONSTRAINTS, "Return the largest of each group.")
        return np.repeat(np.arange(len(sizes)), sizes)

    @cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The least and the greatest allowed value of each row."""
        pairs = [
            (-(each.tolerance or 0.0), each.tolerance or 0.0) if isinstance(each, Equal) else (-np.inf, 0.0)
            for each in self._constraints
        ]
        low, high = np.array(pairs).reshape(-1, 2)[self.owners].T
        return low, high

    def __call__(self, values: Array) -> Array:
        """The rows at one design. NaN counts as a violation."""
        rows = np.concatenate([self._call(index, values) for index in range(len(self._constraints))])
        if len(rows) != len(self.owners):
            raise ProblemError(
                f"The known constraints gave {len(self.owners)} numbers at the start and {len(rows)} at "
                f"{self.space.present(values)}. Return equally many at every design."
            )
        rows[np.isnan(rows)] = np.inf
        return rows

    def probe(self, designs: Array) -> Array:
        """The rows at designs that no method asked for. A formula that fails at one only rules that design out."""
        rows = np.full((len(designs), len(self.owners)), np.inf)
        with np.errstate(all="ignore"):
            for index, values in enumerate(designs):
                try:
                    rows[index] = self(values)
                except ProblemError:
                    continue
        return rows

    def slopes(self, values: Array, rows: Array, free: Array, reach: float) -> Array:
        """Central differences along the `free` plain coordinates, over `reach` of a range or at least one grid step.

        The slope along an option is the change on choosing it.
        """
        space = self.space
        here, columns = space.to_plain(values), np.flatnonzero(free)
        lengths, grid = reach * space.stretch(here), space.plain_steps > 0
        lengths[grid] = np.ceil(lengths[grid] / space.plain_steps[grid]) * space.plain_steps[grid]
        rises, runs = np.zeros((len(columns), len(rows))), np.zeros((len(columns), len(rows)))
        for sign in (1, -1):
            ends = np.clip(here + sign * lengths, space.plain_lower, space.plain_upper)
            moves = np.flatnonzero(((ends != here) & (space.numeric | (sign > 0)))[columns])
            moved = columns[moves]
            points = np.tile(here, (len(moves), 1))
            points[np.arange(len(moves)), moved] = np.where(space.numeric, ends, 2.0)[moved]  # 2 outbids the option
            found = self.probe(space.from_plain(points))
            usable = (np.abs(found) < _PENALTY) & (np.abs(rows) < _PENALTY)
            rises[moves] += sign * (np.where(usable, found, 0) - np.where(usable, rows, 0))
            runs[moves] += usable * np.abs(ends - here)[moved, None]
        slopes = np.zeros((len(rows), space.dim))
        slopes[:, columns] = (rises / np.where(runs > 0, runs, 1.0)).T
        return slopes

    def _call(self, index: int, values: Array) -> Array:
        try:
            returned = np.asarray(self._constraints[index](self.space.present(values)))
        except Exception as error:
            raise ProblemError(f"known_constraints[{index}] must give a number, but raised {error!r}.") from error
        if returned.dtype == bool:
            raise ProblemError(
                f"known_constraints[{index}] returned True or False. Return a number that is at most 0 where "
                "the design is allowed: for a < b, return a - b. For a = b, wrap that function in sw.Equal."
            )
        try:
            if returned.dtype.kind == "c" or (returned.dtype == object and None in returned):
                raise TypeError
            return returned.astype(float).ravel()
        except (TypeError, ValueError):
            raise ProblemError(
                f"known_constraints[{index}] must give a real number or a list of them, not {returned.tolist()!r}."
            ) from None
