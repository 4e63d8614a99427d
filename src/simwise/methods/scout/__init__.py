"""Scout-Nd, from "Multi-fidelity Constrained Optimization for Stochastic Black-Box Simulators"."""

from dataclasses import dataclass

from simwise.methods.protocol import Context, Method
from simwise.methods.scout.search import ScoutSearch
from simwise.methods.scout.settings import ScoutOptions


@dataclass(frozen=True)
class Scout(ScoutOptions):
    """Variational optimisation with a Gaussian."""

    def start(self, context: Context) -> Method:
        return ScoutSearch(context, self)
