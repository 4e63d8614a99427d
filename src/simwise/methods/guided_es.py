"""The search of "Guided evolutionary strategies: augmenting random search with surrogate gradients"."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from simwise.checks import is_number
from simwise.core.run import Proposal, Run
from simwise.errors import ProblemError
from simwise.methods.descent import DESCENT_FEATURES, Descent, check_settings
from simwise.methods.finite_difference import fitted_gradient, mirrored
from simwise.methods.protocol import Context, Settings
from simwise.types import Array


@dataclass(frozen=True)
class GuidedES(Settings):
    """Mirrored random probes on one seed, stretched along recent gradients. Lengths are shares of a range."""

    learning_rate: float = 0.03
    spread: float = 0.02
    """The typical length of a probe."""
    pairs: int = 3
    exploration: float = 0.5
    """The share of the probes' variance that ignores the guides: the paper's alpha."""
    guides: int = 20
    """How many of the latest guiding gradients span the subspace."""
    guide_every: int = 20
    """A guide is a full central difference, so only one step in so many takes one."""

    name = "guided-es"
    features = DESCENT_FEATURES

    def __post_init__(self) -> None:
        check_settings(self, ["learning_rate", "spread"], pairs=1, guides=1, guide_every=2)
        if not is_number(self.exploration) or not 0 <= self.exploration <= 1:
            raise ProblemError(f"GuidedES's exploration is a share from 0 to 1, not {self.exploration!r}.")

    def start(self, context: Context) -> "_GuidedES":
        return _GuidedES(context, self)


class _GuidedES(Descent):
    saved = ("guides",)

    def __init__(self, context: Context, settings: GuidedES) -> None:
        super().__init__(context)
        self.settings, self.guides = settings, np.empty((0, self.dim))

    def plan(self) -> list[Proposal]:
        settings = self.settings
        if self.steps % settings.guide_every == 0:
            return mirrored(self.centre, settings.spread * np.eye(self.dim), self.stream, "guide")
        offsets = guided_offsets(self.context.rng, settings.pairs, self.guides, settings.exploration)
        return mirrored(self.centre, settings.spread * offsets, self.stream, "probe")

    def step(self, runs: list[Run]) -> None:
        # The plane through the probes is the paper's estimate without its chance weighting of their directions,
        # and is on the same scale as a guide, so that both can feed one Adam.
        gradient = fitted_gradient(runs)
        if runs[0].tag == "guide" and gradient.any():
            self.guides = np.vstack([self.guides, gradient / np.linalg.norm(gradient)])[-self.settings.guides :]
        self.descend(gradient, self.settings.learning_rate, runs)


def guided_offsets(rng: np.random.Generator, count: int, guides: Array, exploration: float) -> Array:
    """Gaussian rows with covariance (a / d) I + ((1 - a) / k) U U', where U spans the guides."""
    dim = guides.shape[1]
    free = rng.normal(size=(count, dim)) / np.sqrt(dim)
    if not len(guides):
        return free
    basis = orth(guides.T)
    guided = rng.normal(size=(count, basis.shape[1])) @ basis.T / np.sqrt(basis.shape[1])
    return np.sqrt(exploration) * free + np.sqrt(1 - exploration) * guided
