"""Runs to fit CUTEst's least-squares problems, against the better of DFO-LS and SciPy's least_squares."""

from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.comparison import chosen_sets, describe_ratio, overall, row_of, solve
from simwise.bench.effort import Effort
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.standings import LEAST_SQUARES, Standings, read_counts
from simwise.bench.suite.cutest import CutestProblem
from simwise.bench.suite.selection import FIRST
from simwise.core.calibration import Calibration

_FORMS = {"calibration": "sw.Calibration", "problem": "sw.Problem"}
_FIRST = [f"fit-{name}" for name in FIRST["fit"].split()]


def fit_solve(problem: str, form: str, solver: str, seed: int) -> Effort:
    return solve(suite.load(problem), solver, seed, pose=_calibration if form == "calibration" else None)


def run(bench: Bench) -> dict[str, Any]:
    sets = chosen_sets(bench) if bench.size == "full" else {"tuning": _FIRST[:1]}
    tuning, held_out = (
        [n for n in sets.get(side, []) if suite.ENTRIES[n].kind == "fit"] for side in ("tuning", "held-out")
    )
    further = [name for name in tuning if name not in _FIRST]
    groups = {
        "the first 18": [name for name in tuning if name in _FIRST],
        "further tuning": further,
        "held out": held_out,
        "all beyond the first 18": further + held_out if further and held_out else [],
    }
    counts, names = read_counts(bench.output), tuning + held_out
    rows: dict[str, dict[str, Any]] = {}
    for form in _FORMS:
        efforts = bench.cells(fit_solve, [{"problem": n, "form": form, "solver": "auto", "seed": 0} for n in names])
        found = zip(names, efforts, strict=True)
        rows[form] = {
            name: row_of(Standings(counts, name), [effort], LEAST_SQUARES) for name, effort in found if effort
        }
    lines = []
    summary: dict[str, Any] = {"rows": rows}
    for label, members in groups.items():
        for form, shown in _FORMS.items():
            if chosen := [rows[form][name] for name in members if name in rows[form]]:
                summary.setdefault(label, {})[form] = total = overall(chosen)
                solved = [total["solved"], total["solved_by_some_peer"]]
                lines.append([label, shown, len(chosen), describe_ratio(total), *solved, total["behind"]])
    header = ["fits", "posed as", "problems", "better peer / auto (95 %)", "solved by auto", "by either peer"]
    bench.write_table([*header, "over 1.5 times the better peer's runs"], lines)
    by_problem = [
        [
            name,
            *(rows[form].get(name, {}).get("shown") for form in _FORMS),
            *map(Standings(counts, name).describe, LEAST_SQUARES),
        ]
        for name in names
    ]
    bench.write_table(
        ["problem", *_FORMS.values(), *(PEERS[p].label for p in LEAST_SQUARES)], by_problem, "fits-problems"
    )
    return summary


def _calibration(known: CutestProblem) -> Calibration:
    """The residuals are the model, and every measurement is 0. With no point to spare, sigma cannot be estimated."""
    source, rng = known.source, np.random.default_rng(0)
    return Calibration(
        lambda x: known.simulator(None)(x, np.empty((1, 0)), rng)[0],
        np.zeros(len(source.first)),
        source.x0,
        list(zip(source.low, source.high, strict=True)),
        sigma=None if len(source.first) > len(source.x0) else 1.0,
    )
