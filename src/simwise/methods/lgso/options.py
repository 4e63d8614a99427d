"""The options that L-GSO, its lazy form and the learned policies share."""

from dataclasses import dataclass, field, fields

from simwise.checks import positive_number, whole_number
from simwise.errors import ProblemError
from simwise.methods.protocol import Feature, Settings
from simwise.models.ensemble import Ensemble
from simwise.models.surrogate import Surrogate

_SHOWN_IF_SET = ("adapt", "share_seed")


@dataclass(frozen=True, kw_only=True, repr=False)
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
    adapt: bool | None = None
    """Whether `radius` and `rate` follow the evidence. By default they do, unless you change either."""
    share_seed: bool = False
    """Whether a round's runs have the same seed and inputs. In the papers each has its own."""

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
        if not isinstance(self.share_seed, bool) or not isinstance(self.adapt, bool | None):
            raise ProblemError(f"adapt and share_seed take True or False, not {self.adapt!r} and {self.share_seed!r}.")

    def __repr__(self) -> str:
        """Study files and checkpoints know their settings by this text, and older ones lack some options."""
        shown = [f for f in fields(self) if f.name not in _SHOWN_IF_SET or getattr(self, f.name) != f.default]
        return f"{type(self).__qualname__}({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in shown)})"

    @property
    def adapts(self) -> bool:
        unaided = (self.radius, self.rate) == (DescentSettings.radius, DescentSettings.rate)
        return unaided if self.adapt is None else self.adapt

    def round_size(self, dim: int) -> int:
        """The papers use 5 runs for 2 parameters, 16 for 10, and 21 for 40 or more."""
        return self.points or 1 + min(max(4, round(1.5 * dim)), max(20, dim // 2))

    def _whole(self, name: str, fewest: int) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), fewest))
