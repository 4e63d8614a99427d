"""The standard errors of fits to NIST's nonlinear regression problems, against the textbook covariance."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from simwise.bench.harness import Bench
from simwise.bench.suite.s2mpj import GroupSums
from simwise.core.calibration import Calibration, Fit
from simwise.core.run import Purpose
from simwise.study.minimize import minimize
from simwise.types import Array

_PROBLEMS = """MISRA1A CHWIRUT2 CHWIRUT1 LANCZOS3 GAUSS1 GAUSS2 DANIWOOD MISRA1B KIRBY2 HAHN1 NELSON MGH17 LANCZOS1
    LANCZOS2 GAUSS3 MISRA1C MISRA1D ROSZMAN1 ENSO MGH09 THURBER BOXBOD RAT42 MGH10 ECKERLE4 RAT43 BENNETT5"""
_TOLERANCE = 0.05

Residuals = Callable[[Array], Array]


def compare(problem: str) -> dict[str, Any]:
    """From the first, and farther, of NIST's two starts, without bounds and in the default budget."""
    source = GroupSums(f"{problem}LS")
    residuals = _lanczos1 if problem == "LANCZOS1" else source.sums
    result = minimize(Calibration(residuals, np.zeros(len(residuals(source.x0))), source.x0))
    assert isinstance(result.fit, Fit)
    nearby, from_start = (_solve(residuals, start) for start in (result.x, source.x0))
    # The terms of a sum of exponentials may come in any order, so the optimum near the answer wins a tie.
    best = nearby if nearby.cost <= from_start.cost * (1 + 1e-2) else from_start
    textbook = _textbook_errors(residuals, best.x)
    return {
        "parameters": len(source.x0),
        "runs": result.runs,
        "concluding": sum(run.purpose is Purpose.CONFIRM for run in result.history),
        "stop": result.stop_reason.value,
        "distance": float(np.max(np.abs(result.x - best.x) / textbook)),
        "deviation": float(np.max(np.abs(np.nan_to_num(result.fit.errors / textbook, nan=np.inf) - 1))),
        "profiled": result.fit.profiled,
        "notes": result.fit.notes,
    }


def run(bench: Bench) -> dict[str, Any]:
    names = _PROBLEMS.split()[: bench.pick(1, None)]
    cells = bench.cells(compare, [{"problem": name} for name in names])
    found = {name: cell for name, cell in zip(names, cells, strict=True) if cell is not None}
    header = ["problem", "parameters", "runs", "of them concluding", "stop", "x off by (errors)", "errors off by"]
    columns = ("parameters", "runs", "concluding", "stop", "distance")
    rows = [[name, *map(cell.get, columns), f"{100 * cell['deviation']:.2f} %"] for name, cell in found.items()]
    bench.write_table(header, rows)
    return {"within": sum(cell["deviation"] <= _TOLERANCE for cell in found.values()), "problems": found}


def _lanczos1(x: Array) -> Array:
    """NIST's data have 13 digits. CUTEst does not round them, so its residuals are only the machine's round-off."""

    def curve(terms: Array) -> Array:
        with np.errstate(all="ignore"):
            return terms[::2] @ np.exp(-np.outer(terms[1::2], np.arange(24) / 20))

    return curve(x) - np.array([float(f"{y:.12e}") for y in curve(np.array([0.0951, 1, 0.8607, 3, 1.5576, 5]))])


def _solve(residuals: Residuals, start: Array) -> Any:
    def finite(x: Array) -> Array:
        return np.clip(np.nan_to_num(residuals(x), nan=1e100), -1e100, 1e100)

    return optimize.least_squares(
        finite, start, lambda x: _jacobian(finite, x), x_scale="jac", ftol=1e-14, xtol=1e-14, gtol=None, max_nfev=500
    )


def _jacobian(residuals: Residuals, x: Array) -> Array:
    """Central differences of fourth order."""

    def difference(step: Array) -> Array:
        return (residuals(x + step) - residuals(x - step)) / (2 * step.sum())

    steps = np.diag(1e-4 * np.where(x == 0, 1, np.abs(x)))
    return np.column_stack([(4 * difference(step) - difference(2 * step)) / 3 for step in steps])


def _textbook_errors(residuals: Residuals, x: Array) -> Array:
    """The roots of the diagonal of s² (JᵀJ)⁻¹."""
    jacobian, at_optimum = _jacobian(residuals, x), residuals(x)
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-300)
    scatter = np.linalg.norm(at_optimum) / np.sqrt(len(at_optimum) - len(x))
    return scatter * np.linalg.norm(np.linalg.pinv(jacobian / lengths), axis=1) / lengths
