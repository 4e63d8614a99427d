"""Adam on central differences."""

from dataclasses import dataclass

import numpy as np

from simwise.core.run import Proposal, Run
from simwise.methods.descent import DESCENT_FEATURES, Descent, check_settings
from simwise.methods.protocol import Context, Settings
from simwise.types import Array


@dataclass(frozen=True)
class FiniteDifference(Settings):
    """Two runs for each parameter a step, all on one seed. Lengths are shares of a parameter's range."""

    learning_rate: float = 0.03
    spacing: float = 0.02
    """How far each run is from the centre."""

    name = "finite-difference"
    features = DESCENT_FEATURES

    def __post_init__(self) -> None:
        check_settings(self, ["learning_rate", "spacing"])

    def start(self, context: Context) -> "_FiniteDifference":
        return _FiniteDifference(context, self)


class _FiniteDifference(Descent):
    def __init__(self, context: Context, settings: FiniteDifference) -> None:
        super().__init__(context)
        self.settings = settings

    def plan(self) -> list[Proposal]:
        return mirrored(self.centre, self.settings.spacing * np.eye(self.dim), self.stream, "difference")

    def step(self, runs: list[Run]) -> None:
        self.descend(fitted_gradient(runs), self.settings.learning_rate, runs)


def mirrored(centre: Array, offsets: Array, stream: int, tag: str) -> list[Proposal]:
    """A pair of runs for each offset, one on either side of the centre."""
    return [Proposal(centre + side * offset, stream=stream, tag=tag) for offset in offsets for side in (1, -1)]


def fitted_gradient(runs: list[Run]) -> Array:
    """The slope of the least-squares plane through the successful runs.

    On an intact stencil that is the central difference. It stays right when a bound or a known constraint has moved
    a run, and when one side of a pair has failed.
    """
    points = np.array([run.u for run in runs if run.ok])
    values = np.array([run.objective for run in runs if run.ok])
    return np.linalg.lstsq(points - points.mean(axis=0), values - values.mean(), rcond=1e-6)[0]
