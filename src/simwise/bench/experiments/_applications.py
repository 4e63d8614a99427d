"""What the antenna's and the shield's comparisons share: every solver gets the same runs, and fresh samples judge."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.peers.objective import Objective
from simwise.core.problem import Problem
from simwise.study.minimize import minimize
from simwise.types import Array, Point

SOLVERS = ("cma", "optuna-gp", "lgso", "lgso-lazy", "policy", "auto")
_JUDGE_SEED = 2**40  # above every seed that a study or a peer draws from

Cell = dict[str, Any]


def solve(problem: Problem, solver: str, seed: int, runs: int) -> Cell:
    """The answer after `runs` runs, the recommendations on the way there, and the solver's own CPU time."""
    path = [problem.space.to_values(problem.space.start).tolist()]

    def follow(x: Point) -> bool:
        if (values := problem.space.parse(x).tolist()) != path[-1]:
            path.append(values)
        return False

    if solver in PEERS:
        peer, objective = PEERS[solver].load(), Objective(problem, seed, True, follow, runs)
        began = time.process_time()
        objective.drive(peer)
        spent = objective.runs
    else:
        began = time.process_time()
        result = minimize(problem, method=solver, max_runs=runs, seed=seed, callback=lambda now: follow(now.x))
        follow(result.x)
        spent = result.runs
    return {"path": path, "runs": spent, "seconds": round(time.process_time() - began, 2)}


def fresh_run(problem: Problem, values: Sequence[float], samples: int, stream: int = 0) -> tuple[Array, Array]:
    """The outputs and inputs of a run that no solver has seen. Designs that share `stream` share their samples."""
    rng = np.random.default_rng([_JUDGE_SEED, stream])
    inputs = problem.draw_inputs(rng, samples)
    return problem.simulator(None)(problem.space.present(np.array(values)), inputs, rng), inputs


def race(bench: Bench, cell: Callable[..., Cell], solvers: Sequence[str], **key: Any) -> dict[str, list[Cell]]:
    """Each solver's cells, seed by seed. A solver that `--only` leaves incomplete is left out."""
    seeds = range(bench.pick(1, 5))
    # One call, so that each process starts its simulator once.
    done = iter(bench.cells(cell, [{"solver": name, "seed": seed, **key} for name in solvers for seed in seeds]))
    found = {name: [next(done) for _ in seeds] for name in solvers}
    return {name: cells for name, cells in found.items() if None not in cells}


def summarise(cells: Mapping[str, list[Cell]]) -> dict[str, dict[str, Any]]:
    summary = {}
    for solver, seeds in cells.items():
        values = [cell["value"] for cell in seeds]
        summary[solver] = {
            "values": values,
            "mean": float(np.mean(values)),
            "median": float(np.median(values)),
            "runs": max(cell["runs"] for cell in seeds),
            "seconds": float(np.median([cell["seconds"] for cell in seeds])),
        }
    return summary


def label(solver: str) -> str:
    return PEERS[solver].label if solver in PEERS else f"`{solver}`"


def typical(cells: Sequence[Cell]) -> Cell:
    """The seed with the median result, so that a picture flatters nobody."""
    return sorted(cells, key=lambda cell: cell["value"])[len(cells) // 2]
