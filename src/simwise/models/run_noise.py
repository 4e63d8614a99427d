"""The errors of runs' values: those that their samples show, and those that must be learned across runs."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from simwise.core.response import Response, Responses
from simwise.core.run import Run, Samples
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.kernel import Term, nuisance
from simwise.types import Array

FEW_SAMPLES = 12
"""Below this a run's samples say too little about its noise, so the noise is learned across runs too."""
MOST_NOISE_SAMPLES = 2000
# Typical weights of the errors, relative to the function's variance.
_QUIET = 1e-7
_SEED_OFFSET = 1e-2
_SEED_TREND = 3e-3

_CLIFF = 1e5  # the ratio of one gap above the best value to the next smaller
_RIDGE = 1e-12


def measured_noise(
    runs: Sequence[Run], responses: Responses, response: Response, load: Callable[[Run], Samples | None] = Run.data
) -> tuple[Array, Array]:
    """The covariance of the runs' errors in one response; and its part to filter out.

    Runs on one seed err together, and their samples show how. What the other runs' errors explain of a run's
    error is smooth in the design: it only shifts the function that this seed defines, and a model that tried to
    take it out would use its shape to explain away the function itself. The rest is noise. So common random
    numbers that work, a simulator that ignores its seed, and everything between need no separate treatment.
    """
    whole, filtered, groups = np.zeros((len(runs), len(runs))), np.zeros(len(runs)), defaultdict(list)
    for row, run in enumerate(runs):
        data = None if np.isnan(run.error) else load(run)  # one sample, or a set of scenarios, shows no noise
        if data is not None:
            values = responses.of_samples(data)[:MOST_NOISE_SAMPLES, list(responses).index(response)]
            groups[run.seed, run.samples].append((row, values, data.weights))
        elif response is responses.objectives[0] and run.error > 0:
            whole[row, row] = filtered[row] = run.error**2
    for (_, count), members in groups.items():
        rows, values = (np.array([member[part] for member in members]) for part in (0, 1))
        weights = None if (first := members[0][2]) is None else first[: values.shape[1]]
        influences = response.statistic.influence(values, weights) * (np.ptp(values, axis=1) > 0)[:, None]
        freedom = values.shape[1] - 1
        covariance = influences @ influences.T / (freedom * count)
        whole[np.ix_(rows, rows)] = covariance
        if count < FEW_SAMPLES:
            continue
        filtered[rows] = _unexplained(covariance, freedom)
    # Samples that all agree in one run, and not in another, have only missed a rare event.
    unanimous = (whole.diagonal() == 0) & [run.samples >= FEW_SAMPLES for run in runs]
    filtered[unanimous] = filtered[filtered > 0].min() if filtered.any() else 0.0
    return whole, filtered


def _unexplained(covariance: Array, freedom: int) -> Array:
    """The variance of each run's error given those of the runs around it, as many as the samples can support."""
    variances, own = covariance.diagonal(), np.zeros(len(covariance))
    noisy = np.flatnonzero(variances > 0)
    for rows in np.array_split(noisy, -(-len(noisy) // max(2 * freedom // 3, 1))) if len(noisy) else ():
        spreads = np.sqrt(variances[rows])
        correlations = covariance[np.ix_(rows, rows)] / np.outer(spreads, spreads)
        shares = 1 / np.linalg.inv(correlations + _RIDGE * np.eye(len(rows))).diagonal()
        shares = np.minimum(shares * freedom / (freedom - len(rows) + 1), 1.0)
        own[rows] = variances[rows] * np.where(shares > 100 * _RIDGE, shares, 0.0)
    return own


def without_cliffs(values: Array) -> Array:
    """Lower values that stand far above all others, such as a penalty of 1e30, to where they hide nothing."""
    gaps = np.unique(values - values.min())[2:]
    cliffs = np.flatnonzero(gaps[1:] > _CLIFF * gaps[:-1])
    cliffs = cliffs[cliffs >= len(gaps) // 3]
    return np.minimum(values, values.min() + 3 * gaps[cliffs[0]]) if len(cliffs) else values


def error_terms(runs: Sequence[Run], seeds_do_nothing: bool) -> dict[str, Term]:
    """The errors that cannot be measured within a run."""
    counts = np.array([run.samples for run in runs])
    terms = {"white": Term(counts.min() / counts, _QUIET, 7.0)}
    seeds = np.array([run.seed if run.stream is not None else -1 - run.id for run in runs])
    if not seeds_do_nothing and len(runs) > len(set(seeds)) > 1:
        same, largest = seeds[:, None] == seeds, counts == counts.max()
        terms["seed offset"] = Term(same * (counts.min() / counts), _SEED_OFFSET, 3.0)
        # The function is that of the largest samples. Were they given an error of their own too, the model could
        # put all that it sees down to the seeds.
        if not largest.all():
            terms["coarse trend"] = Term(same * ~largest * (counts.min() / counts), 0.05, 2.0, smooth=True)
        if len(set(seeds[largest])) > 1:
            terms["seed trend"] = Term(1.0 * same * largest, _SEED_TREND, 2.0, smooth=True)
    levels = np.array([-1 if run.fidelity is None else run.fidelity for run in runs])
    if len(set(levels)) > 1:
        cheap = 1.0 * ((levels[:, None] == levels) & (levels >= 0))
        terms |= {"bias offset": Term(cheap, 1e-2), "bias trend": Term(cheap, 1e-2, smooth=True)}
    return terms


def chance_errors(process: GaussianProcess, white_is_chance: bool) -> Array:
    """The part of the errors' covariance that is chance, rather than a roughness that the kernel cannot follow."""
    terms = {name: term for name, term in process.data.terms.items() if white_is_chance or name != "white"}
    return nuisance(process.hyper, terms, process.kernel, jitter=0.0)
