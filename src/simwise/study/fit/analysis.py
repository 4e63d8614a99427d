"""What the concluding runs have shown, whether the model is deterministic or not."""

from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from simwise.study.fit.linear import Linear
from simwise.study.fit.weighing import Weighing
from simwise.types import Array


class Standing(Enum):
    MINIMUM = auto()
    UNCHECKED = auto()
    """The runs ran out before the answer was shown to be a minimum."""
    STUCK = auto()
    """The slopes promise a better fit, and steps toward it fail or do not deliver."""


@dataclass(frozen=True)
class End:
    """One end of a parameter's interval."""

    value: float
    open: bool = False
    """The misfit has not risen enough by here: this is a bound, or infinite."""
    settled: bool = True


@dataclass(frozen=True, eq=False)
class Analysis:
    model: Linear
    """At the answer, and whitened."""
    row: Array
    """The prediction at every point, the missing ones too."""
    weighing: Weighing
    standing: Standing
    covariance: Array | None
    """Of the model's `t`. None if the runs gave no slopes."""
    noise: Array | None = None
    """The variance of a Monte Carlo model's prediction."""
    ends: dict[tuple[int, int], End] = field(default_factory=dict)
    """By parameter and side, -1 or 1, where they follow the profile."""
    notes: tuple[str, ...] = ()
    curved: bool = False
    """The model is not linear over the intervals."""
    jitter: float = 0.0
    """By how much numerical noise changes the misfit from run to run."""
    at_round_off: bool = False
    """The data have no noise, and the model matches them."""
    rivals: tuple[Array, ...] = ()
    """The designs that were run and whose misfit is within the 95 % rise, the best first."""

    @property
    def weights(self) -> Array:
        return self.weighing.misfit.weights(self.model.predicted)

    def parameter_covariance(self) -> Array:
        """Without the flat directions."""
        directions = self.model.directions
        if self.covariance is None:
            return np.full((directions.shape[1],) * 2, np.nan)
        return directions.T @ self.covariance @ directions

    def factors(self) -> Array:
        """For each parameter, the standard errors in half its interval."""
        whitened = self.model.changes * self.weights
        return np.array([self.weighing.factor(whitened, direction) for direction in self.model.directions.T])
