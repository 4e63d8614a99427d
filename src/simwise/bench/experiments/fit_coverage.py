"""How often a fit's 95 % intervals hold the true parameters, over many simulated data sets."""

from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.core.calibration import Calibration, Fit
from simwise.study.minimize import minimize
from simwise.types import Array

_TIMES, _EDGES = np.linspace(0, 4, 25), np.linspace(-4, 6, 31)
_CENTRES = (_EDGES[1:] + _EDGES[:-1]) / 2
_EVENTS = 1000
_MONTE_CARLO_RUNS = 60  # of the default 150, so that the model's own noise stays a part of the errors
# No such note is true of these data.
_ALARMS = ("is expected", "correlated", "cannot determine", "scatter more", "about as well")

Case = tuple[Calibration, list[float]]


def _gaussian(rng: np.random.Generator) -> Case:
    """A decay on an offset, with sigma estimated."""

    def decay(x: Any) -> Array:
        return x[0] * np.exp(-x[1] * _TIMES) + x[2]

    truth = [2.0, 0.9, 0.3]
    return Calibration(decay, rng.normal(decay(truth), 0.1), [1, 2, 0], [(0, 5), (0.01, 5), (-2, 2)]), truth


def _poisson(rng: np.random.Generator) -> Case:
    """A peak of 60 counts on a background that leaves many bins empty."""

    def spectrum(x: Any) -> Array:
        return x[0] * np.exp(-0.5 * ((_CENTRES - x[1]) / 0.8) ** 2) + x[2]

    truth, bounds = [10.0, 1.0, 0.5], [(0, 50), (-2, 4), (0, 5)]
    return Calibration(spectrum, rng.poisson(spectrum(truth)), [5, 0.3, 1], bounds, misfit="poisson"), truth


def _monte_carlo(rng: np.random.Generator) -> Case:
    """A histogram of a normal variable. The model's random numbers do not stay in step from design to design."""

    def histogram(x: Any, rng: np.random.Generator) -> Array:
        rng = np.random.default_rng([int(rng.integers(2**62)), *np.array(x, dtype=float).view(np.uint64).tolist()])
        return np.histogram(rng.normal(x[0], x[1], rng.poisson(_EVENTS)), _EDGES)[0]

    truth = [1.0, 1.2]
    return Calibration(histogram, histogram(truth, rng), [0, 2], [(-3, 3), (0.3, 4)], misfit="poisson"), truth


_CASES = {"gaussian": _gaussian, "poisson": _poisson, "monte-carlo": _monte_carlo}


def one_fit(case: str, seed: int) -> dict[str, Any]:
    problem, truth = _CASES[case](np.random.default_rng([seed, 7]))
    result = minimize(problem, seed=seed, max_runs=_MONTE_CARLO_RUNS if problem.may_be_noisy else None)
    fit = result.fit
    assert isinstance(fit, Fit)
    low, high = fit.ends.T
    # An interval over the whole range holds the truth and says nothing, so it counts as a miss.
    covered = (low <= truth) & (truth <= high) & np.isfinite(fit.errors)
    pulls = (result.x - truth) / fit.errors
    return {
        "covered": covered,
        "pulls": pulls,
        "runs": result.runs,
        "stop": result.stop_reason.value,
        "notes": fit.notes,
    }


def run(bench: Bench) -> dict[str, Any]:
    rows, summary = [], {}
    for case in _CASES:
        keys = [{"case": case, "seed": seed} for seed in range(bench.pick(1, 200))]
        if fits := [fit for fit in bench.cells(one_fit, keys) if fit is not None]:
            covered, pulls, runs = (np.array([fit[part] for fit in fits]) for part in ("covered", "pulls", "runs"))
            summary[case] = found = {
                "fits": len(fits),
                "coverage": covered.mean(axis=0).tolist(),
                "pull": np.sqrt(np.nanmean(pulls**2, axis=0)).tolist(),
                "runs": float(np.median(runs)),
                "false_alarms": sum(any(word in " ".join(fit["notes"]) for word in _ALARMS) for fit in fits),
                "converged": sum(fit["stop"] == "converged" for fit in fits),
            }
            shares = ", ".join(f"{100 * share:.1f}" for share in covered.mean(axis=0))
            spreads = ", ".join(f"{pull:.2f}" for pull in np.sqrt(np.nanmean(pulls**2, axis=0)))
            rows.append([case, len(fits), shares, spreads, found["runs"], found["converged"], found["false_alarms"]])
    header = [
        "case",
        "fits",
        "covered, % by parameter",
        "miss / error, rms",
        "median runs",
        "converged",
        "false alarms",
    ]
    bench.write_table(header, rows)
    return summary
