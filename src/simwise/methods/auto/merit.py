"""The only place where responses become one number: an exact penalty function."""

import numpy as np

from simwise.methods.auto.archive import Archive
from simwise.methods.auto.local_models import LocalModels
from simwise.methods.protocol import Context
from simwise.types import Array


class Merit:
    def __init__(self, context: Context, archive: Archive, prices: Array | None = None) -> None:
        self._context, self._archive, self._responses = context, archive, archive.responses
        self._columns = self._responses.sides[0]
        self.prices = prices
        """For violating each side of a constraint. Until a step prices them, feasibility comes first."""

    def __call__(self, values: Array, margins: Array | float = 0.0) -> Array:
        return self.of(self._responses.objective(values), self._responses.excess(values) + margins)

    def of(self, objective: Array | float, excess: Array) -> Array:
        prices = self.prices
        if prices is None:
            sizes = np.abs(self._archive.values[self._archive.ok]).max(axis=0, initial=0)
            sides = sizes[self._columns]
            prices = 1e3 * (self._responses.objective(sizes) or 1.0) / np.where(sides > 0, sides, 1.0)
        return objective + np.maximum(excess, 0) @ prices

    def reprice(self, models: LocalModels, multipliers: Array) -> None:
        """Keep each price above its constraint's multiplier, and let it fall only slowly."""
        spreads = np.ptp(models.values, axis=0)
        earlier, sides = np.zeros(len(self._columns)) if self.prices is None else self.prices, spreads[self._columns]
        floor = 0.3 * (self._responses.objective(spreads) or 1.0) / np.where(sides > 0, sides, np.inf)
        self.prices = np.max([2 * multipliers[: len(earlier)], 0.5 * earlier, floor], axis=0)

    def margins(self, models: LocalModels | None) -> Array:
        """How far inside each side of a constraint to stay for the confirming runs to show that it holds."""
        if models is None:
            return np.zeros(len(self._columns))
        # The interval's half-width, plus room for the errors of the confirming samples and of the search's own.
        confirming = 1 / self._context.confirming_samples
        deviations = 2 * np.sqrt(confirming) + 1.6 * np.sqrt(confirming + 1 / models.distinct_samples)
        return deviations * models.sample_noise[self._columns]
