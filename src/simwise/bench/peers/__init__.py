"""Existing optimisers, driven through one objective. Each library loads on demand."""

import importlib
from dataclasses import dataclass
from functools import partial

from simwise.bench.peers import bayesian, solvers
from simwise.bench.peers.objective import Solve
from simwise.core.problem import Problem

_TWO_STEPS = ("tenth", "wide")


@dataclass(frozen=True)
class Peer:
    label: str
    solve: Solve
    modules: tuple[str, ...] = ("scipy.optimize",)
    random: bool = False
    """Whether its seed matters on a deterministic problem."""
    steps: tuple[str, ...] = ("tenth",)
    """The first steps that it is tried with; see `Objective.radius`."""
    constraints: bool = False
    """Whether it is set up for constraints."""
    residuals: bool = False
    """Whether it needs residuals."""
    differences: bool = False
    """Whether it takes finite differences, which fresh noise makes useless."""
    slow: bool = False
    """Whether it fits a Gaussian process, at a tenth of a second or more a run."""

    def load(self) -> Solve:
        """Import the library now, so that no solve is charged for it."""
        for module in self.modules:
            importlib.import_module(module)
        return self.solve

    def takes(self, problem: Problem) -> bool:
        constrained = bool(problem.constraints or problem.known_constraints)
        has_residuals = getattr(problem, "residuals", None) is not None
        return (self.constraints or not constrained) and (has_residuals or not self.residuals)


PEERS = {
    "least-squares": Peer("least_squares", solvers.least_squares, residuals=True, differences=True),
    "dfols": Peer("DFO-LS", solvers.dfols, ("dfols",), steps=("fine", *_TWO_STEPS), residuals=True),
    "l-bfgs-b": Peer("L-BFGS-B", solvers.l_bfgs_b, differences=True),
    "slsqp": Peer("SLSQP", solvers.slsqp, constraints=True, differences=True),
    "nelder-mead": Peer("Nelder-Mead", solvers.nelder_mead, steps=("fine", *_TWO_STEPS)),
    "direct": Peer("DIRECT", partial(solvers.direct, locally_biased=False)),
    "direct-l": Peer("DIRECT-L", partial(solvers.direct, locally_biased=True)),
    "cma": Peer("CMA-ES", solvers.cma_es, ("cma",), random=True, steps=(*_TWO_STEPS, "broad")),
    "cobyla": Peer("COBYLA", solvers.cobyla, steps=_TWO_STEPS, constraints=True),
    "cobyqa": Peer("COBYQA", solvers.cobyqa, steps=_TWO_STEPS, constraints=True),
    "bobyqa": Peer("Py-BOBYQA", solvers.bobyqa, ("pybobyqa",), steps=_TWO_STEPS),
    "bads": Peer("PyBADS", solvers.bads, ("pybads",), random=True, slow=True),
    "optuna-gp": Peer(
        "Optuna GP", solvers.optuna_gp, ("optuna", "torch", "scipy.stats"), random=True, constraints=True, slow=True
    ),
    "botorch": Peer("BoTorch log EI", bayesian.log_ei, ("botorch",), random=True, slow=True),
    "turbo": Peer("TuRBO", bayesian.turbo, ("botorch",), random=True, slow=True),
}
"""Cheapest first."""
