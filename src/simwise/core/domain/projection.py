"""Move a design to where the known constraints hold: Newton's method, with a linear or integer problem each step."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from simwise.core.domain.functions import Functions
from simwise.core.domain.polytope import Polytope
from simwise.core.domain.structure import Structure
from simwise.types import Array

Box = tuple[Array, Array]

_MOST_STEPS = 40
_MOST_STALLS = 3
_MOST_PULLS = 3
_INSIDE = 1e-9  # aim this far inside an inequality, so that the simulator's own check of it passes too


class Projection:
    """Designs come and go as `values`; targets and boxes are in plain coordinates."""

    def __init__(self, functions: Functions) -> None:
        self._functions, self._space = functions, functions.space

    @cached_property
    def structure(self) -> Structure:
        return Structure(self._functions)

    def holds(self, values: Array, rows: Array) -> bool:
        """Whether the design `values`, at which the constraints are `rows`, is allowed."""
        low, high = self._functions.ranges
        if np.all((low <= rows) & (rows <= high)):
            return True
        return self.structure.is_round_off(values, rows, self.excess(rows))

    def excess(self, rows: Array) -> Array:
        low, high = self._functions.ranges
        rows = np.maximum(rows, -np.finfo(float).max)
        return np.maximum(0, np.maximum(low - rows, rows - high))

    def project(self, values: Array, target: Array, box: Box | None = None, *, closely: bool = True) -> Array | None:
        """An allowed design near `target`, searched from `values`. Integers and choices move only if they must."""
        space = self._space
        box = box or (space.plain_lower, space.plain_upper)
        stages = [space.continuous] if space.continuous.any() else []
        stages += [] if space.continuous.all() else [np.ones(space.dim, dtype=bool)]
        for free in stages:
            found = self._restore(values, target, free, box)
            if found is not None:
                return self._pull(found, target, free, box) if closely and not self.structure.linear.all() else found
        return None

    def _pull(self, found: Array, target: Array, free: Array, box: Box) -> Array:
        """Newton's method reaches a curved boundary, but not at its nearest point: aim at the target again."""
        units = self._space.stretch(self._space.to_plain(found))

        def distance(values: Array) -> float:
            return float(np.linalg.norm(((self._space.to_plain(values) - target) / units)[free]))

        for _ in range(_MOST_PULLS):
            nearer = self._restore(found, target, free, box) if distance(found) > 1e-3 else None
            if nearer is None or distance(nearer) > 0.999 * distance(found):
                break
            found = nearer
        return found

    def _restore(self, values: Array, target: Array, free: Array, box: Box) -> Array | None:
        space, probe = self._space, self._functions.probe
        rows, least, stalls = probe(values[None])[0], np.inf, 0
        for count in range(_MOST_STEPS):
            # Two exact steps settle linear rows. If they have not, a row bends where no probe looked.
            afresh = count >= 2 and bool(self.structure.linear.all())
            aim = self._step(values, rows, target, free, box, afresh) if np.all(rows < np.inf) else None
            if aim is None:
                return None
            here = space.to_plain(values)
            for share in (1, 1 / 2, 1 / 4, 1 / 16):  # back out of where a formula has no value
                values = space.to_values(space.from_values(space.from_plain(here + share * (aim - here))))
                if np.all((rows := probe(values[None])[0]) < np.inf):
                    break
            if self.holds(values, rows):
                return values
            target = space.to_plain(values)
            length = np.linalg.norm((target - here) / space.stretch(here))
            excess = self.excess(rows).sum()
            least, stalls = min(least, excess), stalls + (excess > 0.97 * least)
            if stalls > _MOST_STALLS or (length == 0 and count >= 2):
                break
        return None

    def _step(self, values: Array, rows: Array, target: Array, free: Array, box: Box, afresh: bool) -> Array | None:
        """The point nearest to `target` that meets the constraints as linearised at `values`."""
        space, structure = self._space, self.structure
        here = space.to_plain(values)
        units, needed = space.stretch(here), structure.needed & (rows > -np.inf)
        matrix = (structure.slopes(values, rows, free, afresh=afresh) * units)[needed]
        moving = free & matrix.any(axis=0)
        for block in space.blocks.values():
            moving[block] = moving[block].any()
        level = (rows if afresh else structure.unfolded(values, rows))[needed]
        low, high = structure.low[needed] - level, structure.high[needed] - level
        region = Polytope(matrix, low, high, (box[0] - here) / units, (box[1] - here) / units)
        wish, equality = (target - here) / units * moving, structure.equality[needed]
        if not moving.any():
            return None
        # Far from a curved boundary its tangent may miss the box: then mend a part of the violation.
        for share in (1,) if structure.linear.all() else (1, 1 / 2, 1 / 8):
            eased = replace(region, low=np.minimum(low, share * low), high=np.maximum(high, share * high))
            move = self._solve(eased, wish, moving, units, equality)
            if move is not None:
                return np.where(moving | ~space.continuous, here + move * units, np.clip(target, *box))
        return None

    def _solve(self, region: Polytope, wish: Array, moving: Array, units: Array, equality: Array) -> Array | None:
        space, move = self._space, np.zeros(len(wish))
        smooth = moving & space.continuous
        if on_grid := bool((moving & ~smooth).any()):
            groups = [block for block in space.blocks.values() if moving[block.start]]
            part = region.with_fixed_sums(groups).section(moving, move)
            counted = part.nearest_on_grid(wish[moving], (space.plain_steps / units)[moving])
            if counted is None:
                return None
            move[moving] = counted
        if not smooth.any():
            return move
        part = region.section(smooth, move)
        middle, margin = (part.low + part.high) / 2, _INSIDE * np.linalg.norm(part.matrix, axis=1)
        best = replace(
            part, low=np.where(equality, middle, part.low), high=np.where(equality, middle, part.high - margin)
        )
        for attempt in (best, part):
            if (placed := attempt.nearest(wish[smooth])) is not None:
                move[smooth] = placed
                return move
        return move if on_grid else None
