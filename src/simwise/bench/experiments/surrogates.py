"""L-GSO's Figure 3, the gradient's bias and variance, and the three surrogates side by side."""

import time
from typing import Any

import numpy as np

from simwise.bench.experiments._curves import PROBLEMS, RATE, one_round
from simwise.bench.experiments._figures import panels
from simwise.bench.harness import Bench
from simwise.learning.known import KnownProblem
from simwise.methods.adam import Adam
from simwise.methods.lgso.local_model import LocalModel
from simwise.models.ensemble import Ensemble
from simwise.models.flow import FFJORD
from simwise.models.gan import CramerGAN
from simwise.types import Array

_SURROGATES = {"ensemble": Ensemble(), "gan": CramerGAN(), "flow": FFJORD()}
_STEPS: dict[str, tuple[int, ...]] = {"rosenbrock": (0, 4, 8, 12, 20, 30), "three-hump": (0, 6, 12)}
_QUICK_STEPS: dict[str, tuple[int, ...]] = {"rosenbrock": (0,)}
_GRADIENT_SAMPLES, _SPACING = 4096, 1e-5


def gradients(problem: str, surrogate: str, step: int, repeats: int) -> dict[str, Any]:
    """Estimates from independent rounds at one step of a descent on the true gradient, in the problem's own units."""
    make, radius, points = PROBLEMS[problem]
    known = make()
    u, adam = known.space.start, Adam()
    for _ in range(step):
        move = RATE * adam.direction(_true_gradient(known, u))
        u = u - move * min(1.0, radius / float(np.linalg.norm(move)))
    width = known.space.decode(u + 1) - known.space.decode(u)
    estimates, seconds = [], []
    for repeat in range(repeats):
        rng = np.random.default_rng([step, repeat])  # every surrogate sees the same samples
        batches, began = one_round(known, u, radius, points, rng), time.process_time()
        model = LocalModel.fit(known, _SURROGATES[surrogate], batches, rng)
        seconds.append(time.process_time() - began)
        reading = model.read(known, _SURROGATES[surrogate], u, _GRADIENT_SAMPLES, rng)
        estimates.append(reading.gradients.mean(axis=0) / width)
    return {"truth": _true_gradient(known, u) / width, "estimates": estimates, "seconds": seconds}


def run(bench: Bench) -> dict[str, Any]:
    summary: dict[str, dict[str, Any]] = {}
    for problem, steps in bench.pick(_QUICK_STEPS, _STEPS).items():
        summary[problem] = {}
        for name in _SURROGATES:
            key = {"problem": problem, "surrogate": name, "repeats": bench.pick(2, 3)}
            if None not in (cells := [bench.cell(gradients, step=step, **key) for step in steps]):
                summary[problem][name] = {"steps": steps, **_judge(cells)}
    columns = ("cosine", "relative_error", "fit_seconds", "slowest_fit_seconds")
    rows = [[p, name, *(row[c] for c in columns)] for p, found in summary.items() for name, row in found.items()]
    header = ["problem", "surrogate", "cosine with the true gradient", "relative error", "fit, s", "first fit, s"]
    bench.write_table(header, rows)
    if found := summary["rosenbrock"]:
        with panels(bench.path(f"{bench.name}.svg"), len(found)) as axes:
            for panel, (name, row) in zip(axes, found.items(), strict=True):
                panel.axhline(0, color="0.4", linewidth=0.8)
                panel.plot(row["steps"], row["bias"], "o-", label="bias, mean over the parameters")
                band = row["bias"] - row["deviation"], row["bias"] + row["deviation"]
                panel.fill_between(row["steps"], *band, alpha=0.2, label="one standard deviation")
                panel.set(title=name, xlabel="step", ylabel="estimated minus true gradient")
                if panel is not axes[0]:
                    panel.sharey(axes[0])
                    panel.autoscale()
    return summary


def _judge(cells: list[dict[str, Any]]) -> dict[str, Any]:
    estimates = np.array([cell["estimates"] for cell in cells])
    truths, seconds = np.array([[cell["truth"]] for cell in cells]), [cell["seconds"] for cell in cells]
    sizes = np.linalg.norm(truths, axis=-1)
    bias, deviation = (estimates - truths).mean(axis=(1, 2)), estimates.std(axis=1, ddof=1).mean(axis=1)
    return {
        "cosine": np.mean(np.sum(estimates * truths, axis=-1) / sizes / np.linalg.norm(estimates, axis=-1)),
        "relative_error": np.median(np.linalg.norm(estimates - truths, axis=-1) / sizes),
        "fit_seconds": np.median(seconds),
        "slowest_fit_seconds": np.max(seconds),  # the one that compiled
        "bias": bias,
        "deviation": deviation,
        "true_gradient_rms": np.sqrt(np.mean(truths**2, axis=(1, 2))),
        "steps_with_bias_within_one_deviation": int(np.sum(np.abs(bias) <= deviation)),
    }


def _true_gradient(known: KnownProblem, u: Array) -> Array:
    ends = [
        [known.truth(known.space.decode(u + side * _SPACING * axis)) for side in (-1, 1)] for axis in np.eye(len(u))
    ]
    return np.diff(ends)[:, 0] / (2 * _SPACING)
