"""The box around a design: the runs to make in it, and the samples to reuse from it."""

from collections.abc import Sequence

import numpy as np

from simwise.core.run import Run, Samples
from simwise.core.space import Space
from simwise.methods.lgso.local_model import Batch
from simwise.types import Array

MOST_ROWS = 2**16
"""A fit sees no more samples than this, so its time and memory do not grow with the history."""
_MOST_RUNS, _MOST_SURROUNDING = 2048, 400
_SURROUNDING_RADII = 6


def latin_box(space: Space, centre: Array, radius: float, count: int, rng: np.random.Generator) -> Array:
    """A Latin hypercube in the part of the box that lies within the bounds."""
    low, high = np.maximum(centre - radius, space.lower), np.minimum(centre + radius, space.upper)
    cells = rng.permuted(np.tile(np.arange(count), (len(centre), 1)), axis=1).T
    return low + (high - low) * (cells + rng.random(cells.shape)) / count


def inside(points: Array, centre: Array, radius: float) -> Array:
    return np.asarray(np.abs(points - centre).max(axis=-1) <= radius + 1e-9)


def training_runs(runs: Sequence[Run], round_start: int, centre: Array, radius: float) -> list[Run]:
    """The successful runs of this round, and then the newest earlier ones in the box (Algorithm 1, line 7).

    The round's own count wherever they are, since a known constraint may have moved them out of the box.
    """
    chosen = [run for run in runs[round_start:] if run.ok and run.fidelity is None]
    rows = sum(run.samples for run in chosen)
    if round_start:
        for index in np.flatnonzero(inside(np.array([run.u for run in runs[:round_start]]), centre, radius))[::-1]:
            if rows >= 2 * MOST_ROWS or len(chosen) >= _MOST_RUNS:
                break
            if runs[index].ok and runs[index].fidelity is None:
                chosen.append(runs[index])
                rows += runs[index].samples
    return chosen


def surrounding_runs(runs: Sequence[Run], centre: Array, radius: float) -> list[Run]:
    """The successful runs within a few radii, nearest first, and no more than a quadratic has use for."""
    usable = [run for run in runs[-_MOST_RUNS:] if run.ok and run.fidelity is None]
    distances = np.abs(np.array([run.u for run in usable]).reshape(-1, len(centre)) - centre).max(axis=1)
    nearest = np.argsort(distances, kind="stable")[: min(80 + 3 * len(centre), _MOST_SURROUNDING)]
    return [usable[index] for index in nearest if distances[index] <= _SURROUNDING_RADII * radius]


def load_batches(runs: Sequence[Run], rng: np.random.Generator) -> list[Batch]:
    """The same share of each run's samples, read one run at a time. Runs imported as bare values have none."""
    share = MOST_ROWS / max(sum(run.samples for run in runs), MOST_ROWS)
    return [(run.u, thinned(data, share, rng)) for run in runs if (data := run.data()) is not None]


def thinned(samples: Samples, share: float, rng: np.random.Generator) -> Samples:
    """Evenly spaced rows from a random start, which stay fair if the simulator returns its rows sorted."""
    total = len(samples.losses)
    count = max(1, int(share * total))
    if count >= total:
        return samples
    rows = ((np.arange(count) + rng.random()) * (total / count)).astype(int)
    return samples.take(np.minimum(rows, total - 1))
