"""Scout-Nd's Figure 1: how much the baseline and Sobol points reduce the variance of the gradient."""

from typing import Any

import numpy as np

from simwise.bench.experiments._figures import panels
from simwise.bench.harness import Bench
from simwise.catalog.sphere import DIMENSIONS, sphere
from simwise.methods.score import draw_noise, score_gradient, scores

_POINTS, _SPREAD = 128, np.e  # the paper's mean of 1 and log spread of 1
_ESTIMATORS = {"plain": (False, False), "baseline": (True, False), "Sobol": (False, True), "both": (True, True)}


def variance(estimator: str, dim: int, repeats: int) -> float:
    """The mean squared error of a component of the gradient, against the closed form, so bias would count too."""
    (baseline, sobol), rng, problem = _ESTIMATORS[estimator], np.random.default_rng(dim), sphere(dim)
    # E|x|^2 = |mean|^2 + sum(spread^2), differentiated by the mean and by the log spread.
    exact, unwhiten = np.repeat([2, 2 * _SPREAD**2], dim), np.repeat([1 / _SPREAD, 1], dim)
    errors = []
    for _ in range(repeats):
        noise = draw_noise(rng, _POINTS, dim, sobol=sobol)
        values = np.array([problem.truth(x) for x in 1 + _SPREAD * noise]) + np.sqrt(0.1) * rng.normal(size=_POINTS)
        gradient = score_gradient(noise, values, sobol=sobol) if baseline else values @ scores(noise) / _POINTS
        errors.append(gradient * unwhiten - exact)
    return float(np.mean(np.square(errors)))


def run(bench: Bench) -> dict[str, Any]:
    repeats = bench.pick(10, 200)
    found = {
        name: np.array([bench.cell(variance, estimator=name, dim=dim, repeats=repeats) for dim in DIMENSIONS], float)
        for name in _ESTIMATORS
    }
    gains = {name: found["plain"] / values for name, values in found.items() if name != "plain"}
    header = ["dimension", "variance, plain", *(f"times less, {name}" for name in gains)]
    bench.write_table(header, zip(DIMENSIONS, found["plain"], *gains.values(), strict=True))
    with panels(bench.path(f"{bench.name}.svg")) as (axes,):
        for name, values in found.items():
            axes.loglog(DIMENSIONS, values, "o-", label=name)
        axes.set(xlabel="dimension", ylabel="mean squared error of the gradient")
        axes.set_xticks(DIMENSIONS, DIMENSIONS)
        axes.minorticks_off()
    return {"dimensions": DIMENSIONS, "variance": found, "reduction": gains}
