"""The hypervolume that other optimisers of several objectives reach, run by run. `fronts` uses a copy of its JSON."""

from typing import Any

from simwise.bench.fronts.cases import PEER_RUNS, case_named
from simwise.bench.fronts.peers import PEERS
from simwise.bench.fronts.published import PUBLISHED
from simwise.bench.fronts.sampled import MEASURED
from simwise.bench.harness import Bench


def hypervolumes(problem: str, solver: str, seed: int, runs: int) -> list[float]:
    case = case_named(problem)
    return [float(f"{volume:.8g}") for volume in case.hypervolumes(PEERS[solver](case, seed, runs))]


def run(bench: Bench) -> dict[str, Any]:
    """For each problem and peer, a curve for each seed."""
    keys: list[dict[str, Any]] = [
        {"problem": problem, "solver": solver, "seed": 0, "runs": bench.pick(11, PEER_RUNS)}
        for problem in bench.pick(["cantilever"], [*MEASURED, *PUBLISHED])
        for solver in PEERS
    ]
    curves: dict[str, Any] = {}
    for key, curve in zip(keys, bench.cells(hypervolumes, keys), strict=True):
        if curve is not None:
            curves.setdefault(key["problem"], {}).setdefault(key["solver"], []).append(curve)
    return curves
