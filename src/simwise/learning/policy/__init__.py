"""Training the policies of "Simulating, Fast and Slow"."""

from simwise.learning.policy.trainer import train_policy

__all__ = ["train_policy"]
