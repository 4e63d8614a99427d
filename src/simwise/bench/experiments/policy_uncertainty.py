"""Whether the ensemble's spread, the papers' sigma, tells when a walk on the surrogate has stopped descending."""

from typing import Any

import numpy as np
from scipy.stats import mannwhitneyu

from simwise.bench.experiments._curves import RATE, one_round
from simwise.bench.experiments._policy_episodes import RADII, mean_and_error, plus_minus
from simwise.bench.harness import Bench
from simwise.catalog.hump import three_hump
from simwise.methods.adam import Adam
from simwise.methods.lgso import LGSO, Ensemble
from simwise.methods.lgso.local_model import LocalModel

_PRESETS = {"paper": Ensemble.paper(), "default": Ensemble()}
_STEPS, _GRADIENT_SAMPLES, _RESAMPLES = 24, 100, 200  # the paper takes sigma from 100 samples


def run(bench: Bench) -> dict[str, Any]:
    summary, rows = {}, []
    for preset in bench.pick(["default"], list(_PRESETS)):
        cells = bench.cells(walk, [{"preset": preset, "place": place} for place in range(bench.pick(6, 20))])
        if None in cells:
            continue
        sigma, rises = (np.array([cell[name] for cell in cells]) for name in ("sigma", "rises"))
        steps = np.broadcast_to(np.arange(_STEPS), sigma.shape)
        # Each step's sigma ranked among the walks leaves what it knows beyond the count of steps.
        signs = {"sigma": sigma, "steps since the round": steps, "sigma at equal steps": sigma.argsort(0).argsort(0)}
        resamples = np.random.default_rng(0).integers(len(cells), size=(_RESAMPLES, len(cells)))
        summary[preset] = {
            name: [_area(sign, rises), float(np.std([_area(sign[walks], rises[walks]) for walks in resamples]))]
            for name, sign in signs.items()
        }
        share = plus_minus(mean_and_error(rises.mean(axis=1)), 0, 100)
        rows.append([preset, share, *(plus_minus(area, 2) for area in summary[preset].values())])
    bench.write_table(
        ["ensemble", "steps that rise, %", "area: sigma", "steps since the round", "sigma at equal steps"], rows
    )
    return summary


def walk(preset: str, place: int) -> dict[str, Any]:
    """After one round at a random place of the three hump: sigma before each step, and whether the step truly rose."""
    known, rng, adam = three_hump(), np.random.default_rng(place), Adam()
    u = known.space.encode(rng.uniform(-2, 2, 2))
    model = LocalModel.fit(known, _PRESETS[preset], one_round(known, u, RADII["hump"], LGSO().round_size(2), rng), rng)
    sigma, truths = [], [known.truth(known.space.decode(u))]
    for _ in range(_STEPS):
        reading = model.read(known, _PRESETS[preset], u, _GRADIENT_SAMPLES, rng)
        u = u - RATE * adam.direction(reading.gradient)
        sigma.append(reading.output_spread)
        truths.append(known.truth(known.space.decode(u)))
    return {"sigma": sigma, "rises": np.diff(truths) > 0}


def _area(sign: Any, rises: Any) -> float:
    """Under the ROC curve: the chance that the sign is higher before a step that rises than before one that falls."""
    return float(mannwhitneyu(sign[rises], sign[~rises], method="asymptotic").statistic / rises.sum() / (~rises).sum())
