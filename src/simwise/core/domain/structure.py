"""What a few probes show of the known constraints: which are linear, and which are equalities in disguise.

This only guides the search for allowed designs. Whether a design is allowed is always asked of the functions.
"""

import numpy as np

from simwise.core.domain.functions import Functions
from simwise.types import Array

_PROBES = 16
_WIDE, _NARROW = 1e-2, 1e-5  # reaches of differences: for a linear row, whose slope holds everywhere, and for others
_AGREEMENT = 1e-9
_THIN = 1e-4  # a band narrower than this share of a row's variation is searched as an equality
_COORDINATE_ROUND_OFF = 4e-12  # normalised coordinates keep twelve decimals
_ARITHMETIC_ROUND_OFF = 16 * np.finfo(float).eps


class Structure:
    def __init__(self, functions: Functions) -> None:
        self._functions, self._space = functions, functions.space
        self.low, self.high = (side.copy() for side in functions.ranges)
        """The range of each row, with the two sides of a band joined in one row."""
        self.needed = np.ones(len(self.low), dtype=bool)
        """False for a row that only gives the other side of a band."""
        self._folds = np.full(len(self.low), np.nan)  # for a row abs(linear) - width: -2 width
        space = self._space
        designs = space.to_values(np.random.default_rng(0).uniform(*space.window(space.start), (_PROBES, space.dim)))
        rows = functions.probe(designs)
        sizes = np.where(np.isfinite(rows), np.abs(rows), 0.0)
        self._typical = np.array([np.median(size[size > 0]) if size.any() else 0.0 for size in sizes.T])
        base = np.argmax((sizes / np.where(self._typical > 0, self._typical, 1)).min(axis=1, initial=np.inf))
        self._origin, self._offsets = space.to_plain(designs[base]), np.nan_to_num(rows[base], posinf=0, neginf=0)
        self._slopes = functions.slopes(designs[base], rows[base], np.ones(space.dim, dtype=bool), _WIDE)
        self.linear = self._find_linear(designs, rows)
        self._join_opposites(rows)
        self.equality = np.isfinite(self.low)

    @property
    def middle(self) -> Array:
        """The value that each equality aims at; 0 for the other rows."""
        return np.where(self.equality, (self.low + self.high) / 2, 0.0)

    def predict(self, plain: Array) -> Array:
        """The rows at plain coordinates. Only the linear ones are right."""
        return self._offsets + (plain - self._origin) @ self._slopes.T

    def unfolded(self, values: Array, rows: Array) -> Array:
        """`rows`, with each abs(linear) - width continued straight through its kink."""
        if np.isnan(self._folds).all():
            return rows
        beyond = self.predict(self._space.to_plain(values)) < self._folds / 2
        return np.where(beyond, self._folds - rows, rows)

    def slopes(self, values: Array, rows: Array, free: Array, *, afresh: bool = False) -> Array:
        """Along the plain coordinates; right for the `free` ones."""
        if self.linear.all() and not afresh:
            return self._slopes
        local = self._functions.slopes(values, rows, free, _NARROW)
        return local if afresh else np.where(self.linear[:, None], self._slopes, local)

    def linear_part(self, plain: Array) -> tuple[Array, Array, Array]:
        """The slopes of the linear rows, and the least and greatest change from `plain` that each allows."""
        kept, rows = self.linear & self.needed, self.predict(plain)
        return self._slopes[kept], (self.low - rows)[kept], (self.high - rows)[kept]

    def is_round_off(self, values: Array, rows: Array, excess: Array) -> bool:
        """Whether the last digits of the design and of the arithmetic explain each row's `excess`."""
        if np.any(excess > 1e-6 * self._typical):
            return False
        space, plain = self._space, self._space.to_plain(values)
        stretch = space.stretch(plain)
        wobble = _COORDINATE_ROUND_OFF * stretch * space.continuous + _ARITHMETIC_ROUND_OFF * (np.abs(plain) + stretch)
        straight = self.linear[excess > 0].all()
        slopes = self._slopes if straight else self.slopes(values, rows, np.ones(space.dim, dtype=bool))
        return bool(np.all(excess <= np.abs(slopes) @ wobble))

    def _find_linear(self, designs: Array, rows: Array) -> Array:
        space = self._space
        # Random designs may all lie on one side of a kink; the corner where a row is least lies on the other.
        lower, upper = space.window(space.start)
        corners = space.to_values(np.where(self._slopes[:_PROBES] > 0, lower, upper))
        rows = np.r_[rows, self._functions.probe(corners)]
        predicted = self.predict(space.to_plain(np.r_[designs, corners]))
        slack = _AGREEMENT * np.abs(predicted).max(axis=0)
        straight = np.abs(rows - predicted) <= slack
        linear = straight.all(axis=0)
        for row in np.flatnonzero(~linear & np.isfinite(rows).all(axis=0) & np.isinf(self.low)):
            sums = (rows + predicted)[~straight[:, row], row]
            fold = sums[0] if sums[0] < -slack[row] else 0.0
            misses = np.abs(np.abs(predicted[:, row] - fold / 2) + fold / 2 - rows[:, row])
            if -fold <= _THIN * np.ptp(predicted[:, row]) and misses.max() <= 2 * slack[row]:
                linear[row], self._folds[row], self.low[row] = True, fold, fold
        return linear

    def _join_opposites(self, rows: Array) -> None:
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) < _PROBES // 2:
            return
        means = rows.mean(axis=0)
        sizes = np.linalg.norm(rows - means, axis=0)
        shapes = (rows - means) / np.where(sizes > 0, sizes, np.inf) * np.isinf(self.low)
        for first, second in np.argwhere(np.triu(shapes.T @ shapes < -1 + 1e-12)):
            floor = means[first] + means[second] * sizes[first] / sizes[second]
            slack = 1e-12 * self._typical[first]
            opposite = np.abs(shapes[:, first] + shapes[:, second]).max() <= _AGREEMENT
            thin = -_THIN * sizes[first] <= floor <= slack
            if opposite and thin and self.needed[[first, second]].all() and np.isinf(self.low[first]):
                self.low[first], self.needed[second] = floor if floor < -slack else 0.0, False
