"""Limits for a parameter that has no slope at the answer, and yet matters further away.

A width that is added in quadrature has no slope at zero, and the place of an edge has none between two points.
"""

import math

import numpy as np

from simwise.study.fit.analysis import Analysis, End
from simwise.study.fit.laboratory import Laboratory, Steps, together
from simwise.study.fit.linear import best_step

_MOST_RUNS = 10  # for one end
_STRIDE, _CLOSE_ENOUGH = 8.0, 1.1  # ratios of distances


def plateau_ends(lab: Laboratory, analysis: Analysis) -> Steps[dict[tuple[int, int], End]]:
    """Those ends that lie inside the bounds."""
    lone = [int(np.flatnonzero(row)[0]) for row in analysis.model.flat if np.count_nonzero(row) == 1]
    ends = [(index, side) for index in lone for side in (-1, 1)]
    found = yield from together([_end(lab, analysis, *end) for end in ends])
    return {key: end for key, end in zip(ends, found, strict=True) if end is not None}


def _end(lab: Laboratory, analysis: Analysis, index: int, side: int) -> Steps[End | None]:
    """It closes in from outside, so an end that the runs do not suffice for errs on the safe side."""
    model, region, misfit = analysis.model, lab.region, analysis.weighing.misfit
    value, bound = model.values[index], (region.high if side > 0 else region.low)[index]
    limit = misfit.total(model.predicted) + analysis.factors().max() ** 2 * analysis.weighing.rise
    inside, outside = 0.0, math.inf
    distance = min(abs(bound - value), region.reach(model.values)[index])
    for _ in range(_MOST_RUNS if distance else 0):
        (trial,) = yield from lab.run([model.values + side * distance * np.eye(len(model.values))[index]], "profile")
        if trial is None:
            break
        # The other parameters make up for what they can.
        there = model.moved(trial.values, trial.predicted)
        if best_step(there, misfit, region).misfit > limit:
            outside = distance
        elif outside < math.inf:
            inside = distance
        elif misfit.total(trial.predicted) <= limit:  # otherwise the slopes may have promised too much, so far away
            break
        if outside < _CLOSE_ENOUGH * inside:
            break
        distance = math.sqrt(inside * outside) if inside else distance / _STRIDE
    return End(float(value + side * outside)) if outside < math.inf else None
