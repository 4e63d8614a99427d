"""The options of L-GSO and of its lazy form."""

import math
from dataclasses import dataclass, field

from simwise.checks import is_number, positive_number, whole_number
from simwise.errors import ProblemError
from simwise.methods.lgso.descent import Descent
from simwise.methods.lgso.rules import TrustRegion
from simwise.methods.protocol import Context, Feature, Method, Settings
from simwise.models.ensemble import Ensemble
from simwise.models.surrogate import Surrogate


@dataclass(frozen=True, kw_only=True)
class DescentSettings(Settings):
    """Lengths are in normalised coordinates, where a bounded parameter spans 1."""

    radius: float = 0.1
    """The papers' epsilon: half the side of the box that a round samples, and the longest step."""
    rate: float = 0.02
    """Adam's learning rate: about how far each parameter moves in a step."""
    points: int | None = None
    """Runs in a round, the centre included. By default it grows with the number of parameters."""
    gradient_samples: int = 256
    surrogate: Surrogate = field(default_factory=Ensemble)
    stall_rounds: int | None = None
    """Stop after so many rounds that bring no better recommendation."""
    max_steps: int | None = None

    features = frozenset({Feature.UNBOUNDED, Feature.STATISTICS})

    def __post_init__(self) -> None:
        positive_number("radius", self.radius)
        positive_number("rate", self.rate)
        self._whole("gradient_samples", 8)
        for name, fewest in (("points", 2), ("stall_rounds", 1), ("max_steps", 1)):
            if getattr(self, name) is not None:
                self._whole(name, fewest)
        if not isinstance(self.surrogate, Surrogate):
            raise ProblemError(f"surrogate must be a model's options, such as Ensemble(), not {self.surrogate!r}.")

    def round_size(self, dim: int) -> int:
        """The papers use 5 runs for 2 parameters, 16 for 10, and 21 for 40 or more."""
        return self.points or 1 + min(max(4, round(1.5 * dim)), max(20, dim // 2))

    def _whole(self, name: str, fewest: int) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), fewest))


@dataclass(frozen=True, kw_only=True)
class LGSO(DescentSettings):
    """Algorithm 1 of "Black-Box Optimization with Local Generative Surrogates": a round before every step."""

    name = "lgso"

    def start(self, context: Context) -> Method:
        return Descent(self, context, TrustRegion(self.radius))


@dataclass(frozen=True, kw_only=True)
class LazyLGSO(DescentSettings):
    """The TrustRegion heuristic: a round only when the design leaves the box of the last one."""

    patience: int = 30
    """The most steps on one surrogate."""
    reach: float = 1.0
    """How many radii the design may move from the last round. With infinity, a round comes every `patience` steps."""

    name = "lgso-lazy"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._whole("patience", 1)
        if not (is_number(self.reach) and self.reach == math.inf):
            positive_number("reach", self.reach)

    def start(self, context: Context) -> Method:
        return Descent(self, context, TrustRegion(self.radius, self.patience, self.reach))
