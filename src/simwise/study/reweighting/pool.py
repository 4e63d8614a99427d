"""What the runs around a design say about which inputs matter there."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from simwise.core.response import Responses
from simwise.core.run import Purpose, Run, Samples
from simwise.core.statistics import is_concentrated
from simwise.study.reweighting.importance import Importance
from simwise.types import Array

_RUNS_A_DRAW, _MOST_RUNS = 6, 48
_FEWEST_ROWS, _ENOUGH_ROWS = 100, 20_000
_NUMBERS_A_RUN = 100_000
_ACTUAL_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Pool:
    """A row for each distinct input, pooled over the designs that were run on it."""

    inputs: Array
    weights: Array
    importance: Array
    """What to learn: events and near misses, of the responses that rest on few samples."""
    variances: Array
    """What to judge by: a column for each response that varies, with each row's part in its variance."""


def pooled(responses: Responses, runs: Sequence[Run], design: Array, rng: np.random.Generator) -> Pool | None:
    """None if there are too few samples, or if no response rests on few of them."""
    draws = list(_nearest_draws(runs, design))
    if sum(len(draw[0].inputs) for draw in draws) < _FEWEST_ROWS:
        return None
    weights = np.concatenate([np.ones(len(d[0].inputs)) if d[0].weights is None else d[0].weights for d in draws])
    importance, variances = np.zeros(len(weights)), []
    for column, response in enumerate(responses):
        found = [[Importance(response, data, responses.of_samples(data)[:, column]) for data in draw] for draw in draws]
        nearest = found[0][0]
        rare = is_concentrated(nearest.actual, draws[0][0].weights)
        blur = nearest.best_blur(rng) if rare else 0.0
        actual, near, stray = np.hstack(
            [_mean_over_designs(each, draw[0], blur, rng) for each, draw in zip(found, draws, strict=True)]
        )
        if rare:
            importance += _ACTUAL_SHARE * actual + (1 - _ACTUAL_SHARE) * near + stray
        if near.any():
            variances.append((actual if actual.any() else near) + stray)
    if not importance.any() or not np.isfinite(importance).all():
        return None
    return Pool(np.vstack([draw[0].inputs for draw in draws]), weights, importance, np.column_stack(variances))


def _mean_over_designs(runs: Sequence[Importance], draw: Samples, blur: float, rng: np.random.Generator) -> Array:
    """The actual, the blurred and the stray importance. Runs count alike, or the worst would drown the rest."""
    total = np.zeros((3, len(draw.inputs)))
    for run in runs:
        near = run.blurred(blur, rng)
        stray = run.stray(near, rng) if blur else np.zeros(len(near))
        total += np.array([run.actual, near, stray]) / (np.average(near, weights=draw.weights) or np.inf)
    return total / len(runs)


def _nearest_draws(runs: Sequence[Run], design: Array) -> Iterator[list[Samples]]:
    """For each set of inputs, the nearest first, the samples of a few runs on it, the nearest first."""
    usable = [run for run in reversed(runs) if run.ok and run.samples > 1]
    by_draw, rows, loaded = defaultdict(list), 0, 0
    for run in sorted(usable, key=lambda run: float(np.sum((run.u - design) ** 2))):
        by_draw[(run.id,) if run.purpose is Purpose.IMPORT else (run.seed, run.samples)].append(run)
    for members in by_draw.values():
        # The very nearest hardly differ, so they are spread over the nearer half.
        spread = members[:: max(1, len(members) // (2 * _RUNS_A_DRAW))][:_RUNS_A_DRAW]
        draw = [_excerpt(data) for run in spread if (data := run.data()) is not None]
        if not draw:
            continue
        yield [data for data in draw if np.array_equal(data.inputs, draw[0].inputs, equal_nan=True)]
        rows, loaded = rows + len(draw[0].inputs), loaded + len(draw)
        if rows >= _ENOUGH_ROWS or loaded >= _MOST_RUNS:
            return


def _excerpt(data: Samples) -> Samples:
    rows = max(_FEWEST_ROWS, _NUMBERS_A_RUN // data.matrix.shape[1])
    return data if len(data.inputs) <= rows else data.take(np.arange(rows))
