"""Runs that `auto` needs for the hypervolume that the best other optimiser of several objectives reaches."""

import json
import math
import time
from importlib import resources
from typing import Any

import numpy as np

from simwise.bench.fronts.cases import PEER_RUNS, case_named
from simwise.bench.fronts.published import PUBLISHED
from simwise.bench.fronts.sampled import MEASURED
from simwise.bench.harness import Bench
from simwise.study.study import Study
from simwise.types import Array

_MOST_RUNS = 3 * PEER_RUNS // 2


def runs_to_reach(problem: str, solver: str, seed: int, volume: float) -> dict[str, float]:
    """As for the peers, every design that was run counts at its true values. No run is kept back to confirm any."""
    case = case_named(problem)
    study = Study(case.problem(), method=solver, max_runs=10 * _MOST_RUNS, seed=seed)
    truths, seconds = list[Array](), 0.0
    while len(truths) < _MOST_RUNS:
        began = time.process_time()
        request = study.ask()
        seconds += time.process_time() - began
        outputs = case.simulate(np.asarray(request.x), request.inputs, np.random.default_rng(request.seed))
        began = time.process_time()
        study.tell(request, outputs)
        seconds += time.process_time() - began
        truths.append(case.truth(study.problem.space.encode(request.x)))
        if case.hypervolume(truths) >= volume:
            return {"runs": len(truths), "seconds": seconds / len(truths)}
    return {"runs": math.inf, "seconds": seconds / len(truths)}


def run(bench: Bench) -> dict[str, Any]:
    peers = json.loads(resources.files("simwise.bench.fronts").joinpath("front-peers.json").read_text())
    names, seeds = bench.pick(["dose"], [*MEASURED, *PUBLISHED]), range(bench.pick(1, 3))
    marks = {name: _mark(peers[name]) for name in names if name in peers}
    keys = [{"problem": n, "solver": "auto", "seed": s, "volume": marks[n]["volume"]} for s in seeds for n in marks]
    cells, rows, summary = bench.cells(runs_to_reach, keys), [], {}
    for name, mark in marks.items():
        if found := [cell for key, cell in zip(keys, cells, strict=True) if cell and key["problem"] == name]:
            runs, seconds = sorted(cell["runs"] for cell in found), float(np.mean([cell["seconds"] for cell in found]))
            ratio = mark["runs"] / float(np.median(runs))
            summary[name] = {"best_peer": mark, "runs": runs, "ratio": ratio, "seconds_a_run": seconds}
            each = ", ".join(f"{count:.0f}" if count < math.inf else f"over {_MOST_RUNS}" for count in runs)
            kind = "samples" if name in MEASURED else "published"
            shown = f"{ratio:.2f}" if ratio else f"under {mark['runs'] / _MOST_RUNS:.2f}"
            rows.append([name, kind, mark["peer"], mark["runs"], each, shown, f"{seconds:.2f}"])
    bench.write_table(["problem", "kind", "best peer", "its runs", "auto's runs", "times fewer", "s a run"], rows)
    return summary


def _mark(curves: dict[str, list[list[float]]]) -> dict[str, Any]:
    """The peer whose hypervolume ends highest, that volume, and when it first got there."""
    means = {peer: np.mean(seeds, axis=0) for peer, seeds in curves.items()}
    peer = max(means, key=lambda name: means[name][-1])
    return {"peer": peer, "volume": float(means[peer][-1]), "runs": int(np.argmax(means[peer] >= means[peer][-1])) + 1}
