"""What `reweight=True` saves on rare failures with a known answer, and what it costs."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.bench.experiments._rare_events import CHANCE, PARTS
from simwise.bench.harness import Bench
from simwise.study.minimize import minimize
from simwise.types import Array

_SAMPLES, _MANY_SAMPLES, _RUNS, _CONSTRAINED_RUNS = 2000, 10_000, 12, 36
_CASES = [*((part, _SAMPLES) for part in PARTS), ("one cause", _MANY_SAMPLES)]
_WAYS = (("plain", 1), ("plain", 3), ("reweighted", 1))
"""How the inputs are drawn, and how many times the samples."""

Cell = dict[str, float]


def run(bench: Bench) -> dict[str, Any]:
    return {"failures": _failures(bench), "constraint": _constraint(bench)}


def safest(part: str, samples: int, reweight: bool, seed: int) -> Cell:
    began = time.process_time()
    result = minimize(PARTS[part].safest(samples, reweight), max_runs=_RUNS, seed=seed)
    truth, (low, high) = PARTS[part].chance(result.x), result.interval
    return {
        "chance": truth / CHANCE,
        "squared error": (result.value / truth - 1) ** 2,
        "width": (high - low) / truth,
        "covered": float(low <= truth <= high),
        "seconds": time.process_time() - began,
    }


def cheapest(samples: int, reweight: bool, seed: int) -> Cell:
    part = PARTS["one cause"]
    result = minimize(part.cheapest(samples, reweight), max_runs=_CONSTRAINED_RUNS, seed=seed)
    chance = part.chance(result.x) / CHANCE
    shown = {"shown to hold": float(result.feasible), "wrongly": float(result.feasible and chance > 2)}
    return {"cost": result.value, "chance": chance, **shown}


def _failures(bench: Bench) -> list[dict[str, Any]]:
    rows = []
    for part, samples in bench.pick(_CASES[:1], _CASES):
        for way, times in _WAYS:
            key = {"part": part, "samples": times * samples, "reweight": way == "reweighted"}
            if means := _means(bench.cells(safest, [{**key, "seed": seed} for seed in range(bench.pick(2, 30))])):
                rows.append({"failure": part, "samples": key["samples"], "draws": way, **means})
    _write(bench, "reweighting", rows)
    return rows


def _constraint(bench: Bench) -> list[dict[str, Any]]:
    rows = []
    for way, times in bench.pick((), _WAYS):
        keys = [{"samples": times * _SAMPLES, "reweight": way == "reweighted", "seed": seed} for seed in range(10)]
        if means := _means(bench.cells(cheapest, keys)):
            rows.append({"samples": times * _SAMPLES, "draws": way, **means})
    _write(bench, "reweighting-constraint", rows)
    return rows


def _means(cells: Sequence[Cell | None]) -> dict[str, Any]:
    if len(done := [cell for cell in cells if cell]) < 2:
        return {}
    return {"seeds": len(done)} | {name: _mean(np.array([cell[name] for cell in done])) for name in done[0]}


def _mean(values: Array) -> tuple[float, float]:
    return float(values.mean()), float(values.std(ddof=1) / np.sqrt(len(values)))


def _write(bench: Bench, name: str, rows: Sequence[dict[str, Any]]) -> None:
    def entry(value: Any) -> Any:
        if not isinstance(value, tuple):
            return value
        return "{:.0f} ± {:.0f}".format(*value) if value[0] >= 100 else "{:.3g} ± {:.2g}".format(*value)

    if rows:
        bench.write_table(list(rows[0]), [[entry(value) for value in row.values()] for row in rows], name)
