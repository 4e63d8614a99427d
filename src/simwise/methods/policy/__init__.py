"""L-GSO under a learned rule for when and how wide to simulate."""

from simwise.methods.policy.settings import Policy
from simwise.methods.policy.training_options import PolicyTraining

__all__ = ["Policy", "PolicyTraining"]
