"""Meta-GLIS: search the low-dimensional manifold on which a family's optima lie."""

from dataclasses import dataclass, field

from simwise.checks import is_number, unknown_name, whole_number
from simwise.errors import ProblemError
from simwise.methods.embedded import Embedded
from simwise.methods.glis import GLIS
from simwise.methods.protocol import Context, Feature, Method, Settings
from simwise.methods.registry import as_settings
from simwise.models.decoder import Decoder

_DECODERS = ("nonlinear", "linear")
_REMEDY = "Make one with sw.train(family, method='meta-glis')."


@dataclass(frozen=True)
class MetaGLIS(Settings):
    """`search` applies when minimising, and the other options when training."""

    search: str | Settings = field(default_factory=lambda: GLIS(delta=0.1, transform="log"))
    """The method that searches the latent box: a name or a settings object."""
    latent: int = 3
    """The embedding's size, or the number of parameters if that is less."""
    decoder: str = "nonlinear"
    """Or "linear". Both end in a sigmoid that keeps designs within the bounds."""
    rank_decay: float = 0.5
    """A problem's k-th best design has this to the power k as its weight."""
    steps: int = 4000
    """Of the autoencoder's training."""
    solver: str | Settings = "auto"
    """The method that solves the training problems."""
    runs_each: int | None = None
    """The budget of one training problem. None derives it from the number of parameters."""

    name = "meta-glis"

    def __post_init__(self) -> None:
        for name in ("latent", "steps", *(["runs_each"] if self.runs_each is not None else [])):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        if self.decoder not in _DECODERS:
            raise unknown_name("decoder", self.decoder, _DECODERS)
        if not is_number(self.rank_decay) or not 0 <= self.rank_decay < 1:
            raise ProblemError(f"rank_decay must be at least 0 and below 1, not {self.rank_decay!r}.")
        for name in ("search", "solver"):
            method = getattr(self, name)
            if method != "auto" and as_settings(method).name == self.name:
                raise ProblemError(f"meta-glis cannot be its own {name}. Choose another, such as 'glis' or 'auto'.")

    @property
    def features(self) -> frozenset[Feature]:  # type: ignore[override]
        return as_settings(self.search).features - {Feature.UNBOUNDED, Feature.DISCRETE} | {Feature.PRIOR}

    def start(self, context: Context) -> Method:
        prior = context.prior
        if prior is None:
            raise ProblemError(f"Method 'meta-glis' needs a prior. {_REMEDY}")
        if prior.method != self.name:
            raise ProblemError(f"The prior was trained for {prior.method!r}, not for 'meta-glis'. {_REMEDY}")
        try:
            decoder = Decoder.from_state(prior.data["decoder"], context.problem.space.dim)
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise ProblemError(f"The prior's decoder is damaged ({error}). {_REMEDY}") from error
        return Embedded(as_settings(self.search).start, decoder, context)
