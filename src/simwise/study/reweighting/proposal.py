"""Draw a run's inputs unevenly, if the runs so far show that it pays."""

from collections.abc import Sequence

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Drawn, Run
from simwise.study.reweighting import strata
from simwise.study.reweighting.network import RateNetworks
from simwise.study.reweighting.pool import Pool, pooled
from simwise.types import Array

_CANDIDATES_A_SAMPLE, _FEWEST_A_SAMPLE = 60, 4
_MOST_CANDIDATES, _MOST_NUMBERS = 250_000, 20_000_000
_FOLDS = 3
_PLAIN_SHARE = 2 / 3  # its inverse is the largest weight, which bounds a wrong model's harm and the interval's width
_POWERS = (0.5, 1.0)  # the root is best for a model that is right; the blur makes it too broad
_WORTHWHILE = 1.1


def reweighted(problem: Problem, runs: Sequence[Run], run: Run, rng: np.random.Generator) -> Drawn | None:
    """The inputs and weights for `run`, or None if plain draws would do about as well."""
    pool = pooled(problem.responses, runs, run.u, rng)
    if pool is None:
        return None
    blocks = int(np.clip(_MOST_CANDIDATES // run.samples, 2 * _FEWEST_A_SAMPLE, _CANDIDATES_A_SAMPLE))
    blocks = min(blocks, _MOST_NUMBERS // (run.samples * max(pool.inputs.shape[1], 1)))
    # Dealt out in order of importance, so that each fold has its share of the few rows that matter.
    folds = np.argsort(np.argsort(-pool.importance, kind="stable")) % _FOLDS
    if blocks < _FEWEST_A_SAMPLE or np.count_nonzero(pool.importance) < _FOLDS:
        return None
    candidates = np.vstack([problem.draw_inputs(rng, run.samples) for _ in range(blocks)])
    networks = RateNetworks(pool.inputs, pool.importance, rng, folds != np.arange(_FOLDS)[:, None])
    rates, held_out = networks(candidates), networks(pool.inputs)[folds, np.arange(len(folds))]
    gains = {}
    for power in _POWERS:
        favour = held_out**power / np.mean(rates**power, axis=1)[folds]
        gains[power] = _gain(pool, np.minimum(_PLAIN_SHARE + (1 - _PLAIN_SHARE) * favour, blocks))
    power = max(gains, key=gains.__getitem__)
    if not gains[power] >= _WORTHWHILE:
        return None
    favour = np.mean(rates**power / np.mean(rates**power, axis=1, keepdims=True), axis=0)
    chosen, weights = strata.choose(_PLAIN_SHARE + (1 - _PLAIN_SHARE) * favour, run.samples, rng)
    return Drawn(candidates[chosen], weights)


def _gain(pool: Pool, density: Array) -> float:
    """By what factor this density, relative to the inputs' own, cuts the variances: their geometric mean."""
    ratios = (pool.weights @ pool.variances) / ((pool.weights / density) @ pool.variances)
    return float(np.exp(np.mean(np.log(ratios))))
