"""The options of the learned policy, and what its prior holds."""

import functools
from dataclasses import asdict, dataclass, field, replace
from importlib import resources

import numpy as np

from simwise.core.prior import Prior, load_prior
from simwise.errors import ProblemError
from simwise.methods.lgso.descent import SurrogateDescent
from simwise.methods.lgso.options import DescentSettings
from simwise.methods.policy import features
from simwise.methods.policy.rule import LearnedRule
from simwise.methods.policy.training_options import PolicyTraining
from simwise.methods.policy.warm import WarmDescent, check_memory
from simwise.methods.protocol import Context, Feature
from simwise.models.actor_critic import new_actor
from simwise.models.ensemble import Ensemble
from simwise.models.surrogate import Weights, alike
from simwise.types import State

_INHERITED = ("radius", "rate", "points", "gradient_samples")
_TRAINED_AS = ("kind", "state", "uncertainty")


@dataclass(frozen=True, kw_only=True, repr=False)
class Policy(DescentSettings):
    """The policies of "Simulating, Fast and Slow". Without a prior, the general policy that ships with simwise.

    Where `radius`, `rate`, `points` or `gradient_samples` has its default, it takes the value that trained the prior.
    """

    stall_rounds: int | None = 15
    training: PolicyTraining = field(default_factory=PolicyTraining)
    """Read by `train` alone: in use, the prior says which policy it is."""

    name = "policy"
    features = DescentSettings.features | {Feature.PRIOR}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.training, PolicyTraining):
            raise ProblemError(f"training must be a PolicyTraining(...), not {self.training!r}.")
        if self.training.kind == "warm" and not isinstance(self.surrogate, Ensemble):
            raise ProblemError("Only an Ensemble can be warm-started. Use it as the surrogate, or another kind.")

    def start(self, context: Context) -> SurrogateDescent:
        policy, defaults = _checked(context.prior or general_policy(), context.problem.space.dim), Policy()
        inherited = {name: policy[name] for name in _INHERITED if getattr(self, name) == getattr(defaults, name)}
        settings = replace(self, **inherited)
        if self.adapt is None and self.adapts:
            settings = replace(settings, adapt=bool(policy.get("adapt")))
        rule = LearnedRule(policy, context.problem.space.start)
        if policy["kind"] != "warm":
            return SurrogateDescent(settings, context, rule)
        return WarmDescent(replace(settings, surrogate=Ensemble(**policy["ensemble"])), context, rule, policy["memory"])

    def prior_data(self, actor: Weights, memory: State) -> State:
        """What `start` reads."""
        data = {name: getattr(self, name) for name in _INHERITED}
        data |= {name: getattr(self.training, name) for name in _TRAINED_AS}
        warm = {"memory": memory, "ensemble": asdict(self.surrogate)} if self.training.kind == "warm" else {}
        return {"version": features.VERSION, "actor": actor, "adapt": self.adapts, **data, **warm}


@functools.cache
def general_policy() -> Prior:
    with resources.as_file(resources.files(__package__) / "general.prior") as path:
        return load_prior(path)


def _checked(prior: Prior, dim: int) -> State:
    if prior.method != Policy.name:
        raise ProblemError(
            f"The prior was trained for method {prior.method!r}, not 'policy'. Use that method, or train a policy."
        )
    if prior.data.get("version") != features.VERSION:
        raise ProblemError("The policy was trained by another version of simwise. Upgrade, or train it again.")
    data = prior.data
    try:
        options = PolicyTraining(**{name: data[name] for name in _TRAINED_AS})
        Policy(**{name: data[name] for name in _INHERITED})
        expected = new_actor(*features.first_logit(options.state, dim), np.random.default_rng(0))
        if not alike(data["actor"], expected):
            raise ValueError("the actor's weights do not fit")
        if options.kind == "warm":
            check_memory(data["memory"], Ensemble(**data["ensemble"]), dim)
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise ProblemError(f"The policy in the prior is damaged ({error!r}). Train it again.") from error
    return data
