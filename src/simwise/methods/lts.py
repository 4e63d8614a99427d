"""The policy gradient of "Learning to simulate": REINFORCE on a Gaussian of fixed width."""

from dataclasses import dataclass

import numpy as np

from simwise.core.run import Proposal, Run
from simwise.methods.descent import DESCENT_FEATURES, Descent, check_settings
from simwise.methods.protocol import Context, Settings
from simwise.methods.score import score_gradient


@dataclass(frozen=True)
class LTS(Settings):
    """A round shares one seed and a leave-one-out baseline. Lengths are shares of a parameter's range."""

    learning_rate: float = 0.03
    spread: float = 0.03
    """The Gaussian's standard deviation."""
    points: int = 6
    """Runs a step."""

    name = "lts"
    features = DESCENT_FEATURES

    def __post_init__(self) -> None:
        check_settings(self, ["learning_rate", "spread"], points=2)

    def start(self, context: Context) -> "_LTS":
        return _LTS(context, self)


class _LTS(Descent):
    saved = ("noise",)

    def __init__(self, context: Context, settings: LTS) -> None:
        super().__init__(context)
        self.settings, self.noise = settings, np.empty((0, self.dim))

    def plan(self) -> list[Proposal]:
        self.noise = self.context.rng.normal(size=(self.settings.points, self.dim))
        return [Proposal(u, stream=self.stream, tag="probe") for u in self.centre + self.settings.spread * self.noise]

    def step(self, runs: list[Run]) -> None:
        values = np.array([run.objective for run in runs if run.ok])
        gradient = score_gradient(self.noise[[run.ok for run in runs]], values, sobol=False)[: self.dim]
        self.descend(gradient, self.settings.learning_rate, runs)
