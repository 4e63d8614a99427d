"""Scout-Nd, from "Multi-fidelity Constrained Optimization for Stochastic Black-Box Simulators"."""

from simwise.methods.scout.settings import Scout

__all__ = ["Scout"]
