"""The muon shield in Geant4: each solver's loss after the same number of muons."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.bench.experiments._application_pictures import draw_shields
from simwise.bench.experiments._applications import SOLVERS, Cell, fresh_run, label, solve, summarise, typical
from simwise.bench.harness import Bench
from simwise.catalog.muon_shield import iron_mass, muon_shield
from simwise.catalog.muon_shield.layout import PARAMETERS
from simwise.types import Array

_MUONS_A_RUN = 400
_JUDGING_BLOCK = 4000
_JUDGING_PRECISION = 0.1
_PER = 1e6
_PLAIN = "auto-plain"
_SEEDS = dict.fromkeys(SOLVERS, 5) | dict.fromkeys(("cma", "auto", _PLAIN), 12)


def run(bench: Bench) -> dict[str, Any]:
    runs, most = bench.pick((10, 1000), (100, 40_000))
    problem = muon_shield()
    start = problem.space.to_values(problem.space.start).tolist()
    first = bench.cell(judged_loss, values=start, most=most, cuts="coarse")
    cells = _race(bench, runs, most)
    found = summarise(cells)
    rows = [["start", None, f"{_PER * first['value']:.0f}", None, None, None, _tonnes(start), None]]
    for name, result in found.items():
        result["tonnes"] = float(np.median([_tonnes(cell["path"][-1]) for cell in cells[name]]))
        losses = _PER * np.array(result["values"])
        medians, ratio = _resampled_medians(losses, 0), None
        if name != "cma" and "cma" in found:
            peer = _PER * np.array(found["cma"]["values"])
            ratio = f"{np.median(losses) / np.median(peer):.2f} ± {np.std(medians / _resampled_medians(peer, 1)):.2f}"
        median = f"{np.median(losses):.0f} ± {medians.std():.0f}"
        spread = f"{losses.mean():.0f}", f"{losses.min():.0f} to {losses.max():.0f}"
        title = "`auto`, `reweight=False`" if name == _PLAIN else label(name)
        rows.append([title, len(losses), median, ratio, *spread, result["tonnes"], result["seconds"]])
    header = ["solver", "seeds", "loss per million muons, median", "over CMA-ES's", "mean", "range", "tonnes", "CPU s"]
    bench.write_table(header, rows)

    summary = {"runs": runs, "muons_a_run": _MUONS_A_RUN, "start": first, "solvers": found}
    if "auto" in cells:
        designs = {"start": start, "auto": typical(cells["auto"])["path"][-1]}
        shown = {name: fresh_run(problem, values, bench.pick(300, 6000)) for name, values in designs.items()}
        named = {name: dict(zip(PARAMETERS, values, strict=True)) for name, values in designs.items()}
        draw_shields(bench.path("muon-shield.png"), named, shown)
        if bench.size == "full":
            keys = [{"values": values, "most": most // 2, "cuts": "fine"} for values in designs.values()]
            summary["fine_cuts"] = dict(zip(designs, bench.cells(judged_loss, keys), strict=True))
    return summary


def _race(bench: Bench, runs: int, most: int) -> dict[str, list[Cell]]:
    """Each solver's cells. One that `--only` leaves incomplete is left out. Only `auto` searches on weighted draws."""
    found = {}
    for name, seeds in bench.pick({"cma": 1, "auto": 1}, _SEEDS).items():
        key = {"solver": "auto" if name == _PLAIN else name, "reweight": name == "auto", "runs": runs, "most": most}
        found[name] = bench.cells(design, [{**key, "seed": seed} for seed in range(seeds)])
    return {name: cells for name, cells in found.items() if None not in cells}


def _resampled_medians(losses: Array, seed: int) -> Array:
    return np.asarray(np.median(np.random.default_rng(seed).choice(losses, (2000, len(losses))), axis=1))


def design(solver: str, seed: int, runs: int, most: int, reweight: bool) -> Cell:
    cell = solve(muon_shield(samples=_MUONS_A_RUN, reweight=reweight), solver, seed, runs)
    return {**judged_loss(cell["path"][-1], most, "coarse"), **cell, "path": cell["path"][-1:]}


def judged_loss(values: Sequence[float], most: int, cuts: str) -> Cell:
    """Track fresh muons until the loss is known to a tenth, or `most` are spent. Rarer hits take more."""
    problem, losses = muon_shield(cuts=cuts), np.empty(0)
    for stream, done in enumerate(range(0, most, _JUDGING_BLOCK)):
        block = fresh_run(problem, values, min(_JUDGING_BLOCK, most - done), stream)
        losses = np.r_[losses, problem.signed_losses(*block)]
        error = losses.std() / np.sqrt(len(losses))
        if error < _JUDGING_PRECISION * losses.mean():
            break
    return {"value": float(losses.mean()), "error": float(error), "muons": len(losses)}


def _tonnes(values: Sequence[float]) -> float:
    return iron_mass(dict(zip(PARAMETERS, values, strict=True)))
