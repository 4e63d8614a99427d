"""The default method: a trust region on Gaussian processes of the loss and of every sample's outputs."""

from dataclasses import dataclass, field

from simwise.checks import unknown_name
from simwise.core.problem import Job
from simwise.methods.auto.parts import PARTS
from simwise.methods.protocol import Context, Feature, Method, Settings


@dataclass(frozen=True)
class Auto(Settings):
    """It has no settings."""

    _without: tuple[str, ...] = field(default=(), repr=False, kw_only=True)
    """Parts to switch off, for the benchmark that measures what each earns."""

    features = frozenset(Feature)
    state_version = 3

    def __post_init__(self) -> None:
        for part in self._without:
            if part not in PARTS:
                raise unknown_name("part", part, PARTS)

    @property
    def name(self) -> str:
        return "auto"

    def start(self, context: Context) -> Method:
        # These load SciPy's optimisers, which `import simwise` should not wait for.
        from simwise.methods.auto.prior import start_from_prior
        from simwise.methods.auto.search import AutoSearch

        if context.problem.job is Job.FRONT:
            from simwise.methods.auto.front.search import FrontSearch

            return FrontSearch(context)
        parts = frozenset(PARTS) - set(self._without)
        return AutoSearch(context, parts) if context.prior is None else start_from_prior(context, parts)
