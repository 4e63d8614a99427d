"""The only place where responses become one number: an exact penalty function."""

import numpy as np

from simwise.methods.auto.archive import Archive
from simwise.types import Array, State

_FEASIBILITY_FIRST = 1e3


class Merit:
    def __init__(self, archive: Archive) -> None:
        self._archive, self._responses, self._columns = archive, archive.responses, archive.responses.sides[0]
        self._prices: Array | None = None
        """For violating each side of a constraint. Until a step prices them, feasibility comes first."""

    def snapshot(self) -> State:
        return {"prices": self._prices}

    def restore(self, state: State) -> None:
        self._prices = state["prices"]

    def __call__(self, values: Array, margins: Array | float = 0.0) -> Array:
        return self.of(self._responses.objective(values), self._responses.excess(values) + margins)

    def of(self, objective: Array | float, excess: Array) -> Array:
        prices = self._prices
        if prices is None:
            prices = _FEASIBILITY_FIRST * self._rates(
                np.abs(self._archive.values[self._archive.ok]).max(axis=0, initial=0)
            )
        return objective + np.maximum(excess, 0) @ prices

    def reprice(self, multipliers: Array, spreads: Array, floor: float) -> None:
        """Keep each price above its multiplier, and above `floor` in units of the `spreads`. It falls only slowly."""
        earlier = np.zeros(len(self._columns)) if self._prices is None else self._prices
        self._prices = np.max([2 * multipliers[: len(earlier)], earlier / 2, floor * self._rates(spreads)], axis=0)

    def _rates(self, sizes: Array) -> Array:
        """Of exchange, at which the given sizes of the objective and of each constraint are worth the same."""
        sides = sizes[self._columns]
        return (self._responses.objective(sizes) or 1.0) / np.where(sides > 1e-300, sides, np.inf)
