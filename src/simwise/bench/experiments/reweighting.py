"""What `reweight=True` saves on rare failures with a known answer and on the muon shield, and what it costs."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.bench.experiments._rare_events import CHANCE, PARTS
from simwise.bench.experiments.muon_shield import design
from simwise.bench.harness import Bench
from simwise.study.minimize import minimize
from simwise.types import Array

_SAMPLES, _RUNS, _CONSTRAINED_RUNS = 2000, 12, 36
_WAYS = {
    "plain": (_SAMPLES, False),
    "plain, 3 times the samples": (3 * _SAMPLES, False),
    "reweighted": (_SAMPLES, True),
}
_SHIELD_WAYS = {"CMA-ES": ("cma", False), "`auto`, plain": ("auto", False), "`auto`, reweighted": ("auto", True)}

Cell = dict[str, float]


def run(bench: Bench) -> dict[str, Any]:
    return {"failures": _failures(bench), "constraint": _constraint(bench), "shield": _shield(bench)}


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
    return {"cost": result.value, "chance": chance, "shown": float(result.feasible), "met": float(chance <= 2)}


def _failures(bench: Bench) -> list[dict[str, Any]]:
    rows = []
    for part in bench.pick(list(PARTS)[:1], list(PARTS)):
        for way, (samples, reweight) in _WAYS.items():
            key = {"part": part, "samples": samples, "reweight": reweight}
            if means := _means(bench.cells(safest, [{**key, "seed": seed} for seed in range(bench.pick(2, 40))])):
                rows.append({"failure": part, "draws": way, **means})
    _write(bench, "reweighting", rows)
    return rows


def _constraint(bench: Bench) -> list[dict[str, Any]]:
    rows = []
    for way, (samples, reweight) in bench.pick({}, _WAYS).items():
        keys = [{"samples": samples, "reweight": reweight, "seed": seed} for seed in range(8)]
        if means := _means(bench.cells(cheapest, keys)):
            rows.append({"draws": way, **means})
    _write(bench, "reweighting-constraint", rows)
    return rows


def _shield(bench: Bench) -> list[dict[str, Any]]:
    rows = []
    for way, (solver, reweight) in bench.pick({}, _SHIELD_WAYS).items():
        key = {"solver": solver, "reweight": reweight, "runs": 100, "most": 12_000}
        cells = bench.cells(design, [{**key, "seed": seed} for seed in range(12)])
        if len(losses := np.array([1e6 * cell["value"] for cell in cells if cell])) > 1:
            medians = np.median(np.random.default_rng(0).choice(losses, (2000, len(losses))), axis=1)
            found = {"median": (np.median(losses), medians.std()), "mean": _mean(losses)}
            rows.append({"solver": way, "seeds": len(losses), **found, "best": losses.min(), "worst": losses.max()})
    _write(bench, "reweighting-shield", rows)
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
