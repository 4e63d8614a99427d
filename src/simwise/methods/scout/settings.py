"""Scout's options."""

from dataclasses import dataclass

from simwise.errors import ProblemError
from simwise.methods.descent import DESCENT_FEATURES, check_settings
from simwise.methods.protocol import Feature, Settings


@dataclass(frozen=True)
class ScoutOptions(Settings):
    """Lengths are shares of a parameter's range."""

    spread: float = 0.08
    """The Gaussian's first standard deviation."""
    learning_rate: float = 0.4
    """The length of a step in standard deviations: today's with `natural_gradient`, and otherwise the first."""
    natural_gradient: bool = True
    points: int | tuple[int, int] = (8, 256)
    """Points a round on the cheapest level, or `(fewest, most)` to follow the gradient's noise."""
    tolerance: float = 1e-4
    """The search has converged when the Gaussian is this narrow and its mean is feasible."""

    name = "scout"
    features = DESCENT_FEATURES | {Feature.CONSTRAINTS, Feature.FIDELITIES}

    def __post_init__(self) -> None:
        check_settings(self, ["spread", "learning_rate", "tolerance"])
        pair = tuple(self.points) if isinstance(self.points, tuple | list) else (self.points, self.points)
        if len(pair) != 2 or not all(isinstance(count, int) for count in pair) or not 2 <= pair[0] <= pair[1]:
            raise ProblemError(f"Scout's points is a whole number from 2 up, or (fewest, most), not {self.points!r}.")
        object.__setattr__(self, "points", self.points if isinstance(self.points, int) else pair)
        if not isinstance(self.natural_gradient, bool):
            raise ProblemError(f"Scout's natural_gradient is True or False, not {self.natural_gradient!r}.")
        if self.tolerance >= self.spread:
            raise ProblemError("Scout's tolerance must be below its spread, or the search ends before it begins.")

    @property
    def point_range(self) -> tuple[int, int]:
        return (self.points, self.points) if isinstance(self.points, int) else self.points
