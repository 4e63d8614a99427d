"""A quadratic through the objectives of the runs in and around a box.

A box has too few designs to show a network how the landscape bends, so a walk on the network runs past the minimum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from simwise.core.run import Run
from simwise.methods.lgso.incumbent import speaks_for_itself
from simwise.methods.lgso.local_model import Reading
from simwise.types import Array

_LEVEL, _BENDS = 10.0, (0.02, 0.3, 3.0)
"""The prior variances of the constant, and of the quadratic part to choose from, against a linear part of 1."""
_SIZES = np.geomspace(1e-3, 1e3, 19)
_UNKNOWN_NOISES = np.geomspace(1e-6, 1, 7)
"""Variances, like `_SIZES` as shares of the variance of the runs' objectives."""
_FADING = 0.1


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Data only, so `vars` is its snapshot."""

    centre: Array
    unit: float
    offsets: Array
    """Of the runs from the centre, in units."""
    level: float
    slope: Array
    bends: Array
    """The curvature along each offset."""
    bowl: float
    """The curvature that all directions share."""
    smoothed: Array
    """Each run's objective without its noise."""
    error: float
    """The noise's deviation in one run."""

    @classmethod
    def fit(cls, runs: Sequence[Run], centre: Array, radius: float) -> Self:
        """Bayesian regression with the prior that the evidence favours. The runs come nearest first, and differ."""
        unit = radius * np.sqrt(len(centre) / 3)  # the usual distance of a run in the box
        offsets, values = (np.array([run.u for run in runs]) - centre) / unit, np.array([run.objective for run in runs])
        level, size = values.mean(), np.ptp(values)
        spread = size * np.std(values / size)  # squaring the values themselves may overflow
        values = (values - level) / spread
        errors = [run.error / spread for run in runs[: len(centre) + 4] if speaks_for_itself(run)]
        noises = np.array([np.mean(np.square(errors)) + 1e-10]) if errors else _UNKNOWN_NOISES
        products, squares = offsets @ offsets.T, np.vecdot(offsets, offsets)
        choices = []
        for bend in _BENDS:
            # What a quadratic leaves out grows with the distance, so that far runs fade.
            rest = np.diag(_FADING * bend**2 / (1 + bend) * squares**3)
            scales, vectors = np.linalg.eigh(
                _LEVEL + products + bend * (products**2 + np.outer(squares, squares)) + rest
            )
            projected = values @ vectors
            variances = _SIZES[:, None, None] * np.maximum(scales, 0) + noises[:, None]
            costs = np.sum(projected**2 / variances + np.log(variances), axis=-1)
            i, j = np.unravel_index(costs.argmin(), costs.shape)
            choices.append((costs[i, j], bend, _SIZES[i], noises[j], vectors @ (projected / variances[i, j])))
        _, bend, prior, noise, solved = min(choices, key=lambda choice: choice[0])
        weights = spread * prior * solved
        return cls(
            centre=centre,
            unit=unit,
            offsets=offsets,
            level=level + _LEVEL * weights.sum(),
            slope=weights @ offsets,
            bends=bend * weights,
            bowl=bend * weights @ squares,
            smoothed=level + spread * (values - noise * solved),
            error=spread * np.sqrt(noise),
        )

    def read(self, u: Array) -> Reading:
        """As a surrogate of one member, which has no disagreement to show."""
        offset = (u - self.centre) / self.unit
        half = (self.bends * (self.offsets @ offset)) @ self.offsets + self.bowl * offset
        value, gradient = self.level + offset @ (self.slope + half), (self.slope + 2 * half) / self.unit
        return Reading(np.array([value]), gradient[None], np.zeros((1, 1, 1)))
