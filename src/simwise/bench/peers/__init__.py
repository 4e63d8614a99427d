"""Existing optimisers, driven through one objective. Each library loads on demand."""

import importlib
from dataclasses import dataclass

from simwise.bench.peers import solvers
from simwise.bench.peers.objective import Solve


@dataclass(frozen=True)
class Peer:
    label: str
    solve: Solve
    modules: tuple[str, ...]
    random: bool = False
    """Whether its seed matters on a deterministic problem."""

    def load(self) -> Solve:
        """Import the library now, so that no solve is charged for it."""
        for module in self.modules:
            importlib.import_module(module)
        return self.solve


PEERS = {
    "cobyla": Peer("COBYLA", solvers.cobyla, ("scipy.optimize",)),
    "cobyqa": Peer("COBYQA", solvers.cobyqa, ("scipy.optimize",)),
    "bobyqa": Peer("Py-BOBYQA", solvers.bobyqa, ("pybobyqa",)),
    "cma": Peer("CMA-ES", solvers.cma_es, ("cma",), random=True),
    "optuna-gp": Peer("Optuna GP", solvers.optuna_gp, ("optuna", "torch", "scipy.stats"), random=True),
    "bads": Peer("PyBADS", solvers.bads, ("pybads",), random=True),
    "dfols": Peer("DFO-LS", solvers.dfols, ("dfols",)),
}
