"""95 % intervals for a statistic of independent samples."""

import numpy as np
import scipy  # its submodules load on first use

from simwise.core.result import UNKNOWN_INTERVAL, Estimate
from simwise.core.statistics import CVaR, Mean, Quantile, Statistic, unseen
from simwise.types import Array

_TAIL = 0.025
_WIDEST = 2.4  # times Student's half-width


def estimate(
    statistic: Statistic, values: Array, known_range: tuple[float, float] | None = None, weights: Array | None = None
) -> Estimate:
    """`known_range` is what single samples have been seen to span; it matters when these are all equal."""
    value = float(statistic(values, weights))
    if len(values) < 2:
        return Estimate(value, UNKNOWN_INTERVAL)
    if isinstance(statistic, Quantile):
        if weights is None:
            return Estimate(value, _order_interval(np.sort(values), statistic.level))
        return Estimate(value, _weighted_order_interval(values, weights, statistic.level, value))
    if not np.ptp(values):
        # Exact binomial bound on the chance of a value that none of the samples showed.
        chance = (1 - _TAIL ** (1 / len(values))) / (1 - statistic.level if isinstance(statistic, CVaR) else 1)
        value, chance = float(values[0]), min(chance * (1.0 if weights is None else float(weights.max())), 1.0)
        low, high = known_range or (value, value)
        return Estimate(value, (value - chance * max(value - low, 0), value + chance * max(high - value, 0)))
    terms = statistic.terms(values, weights) if isinstance(statistic, CVaR) else values
    if weights is None:
        return Estimate(value, _mean_interval(terms))
    below, above = _weighted_errors(terms, weights)
    return Estimate(value, (value - below, value + above))


def _weighted_errors(values: Array, weights: Array) -> list[float]:
    """How far the interval of a weighted mean reaches below and above it."""
    by_scatter = _mean_interval(Mean().influence(values, weights)) if np.ptp(values) else (0.0, 0.0)
    return list(map(float, np.hypot(by_scatter, unseen(values, weights, len(values)))))


def _mean_interval(values: Array) -> tuple[float, float]:
    """Student's interval, widened on the side of the skew by Hall's transformation.

    Hall, "On the removal of skewness by transformation". Student's alone covers about 86 % for 20 log-normal samples.
    """
    count, mean, spread = len(values), values.mean(), values.std(ddof=1)
    quantile = scipy.special.stdtrit(count - 1, 1 - _TAIL)
    skew = np.mean(((values - mean) / spread) ** 3) * count**2 / max((count - 1) * (count - 2), 1)
    # A small sample usually misses the tail, so allow for every skew within a standard error of the one it shows.
    leans = (skew + np.linspace(-1, 1, 6)[:, None] * np.sqrt(6 / count)) / (3 * np.sqrt(count))
    leans[np.abs(leans) < 1e-8] = 1e-8
    plain = np.array([quantile, -quantile])
    # With very few samples the transformation has a pole, which says nothing about the data.
    bent = np.clip((np.cbrt(1 + 3 * leans * (plain - leans / 2)) - 1) / leans, -_WIDEST * quantile, _WIDEST * quantile)
    pivots = np.r_[plain, bent.ravel()]
    ends = mean - pivots * spread / count**0.5
    return float(ends.min()), float(ends.max())


def _order_interval(ordered: Array, level: float) -> tuple[float, float]:
    """Distribution-free: the number of samples below the true quantile is binomial."""
    at_most = scipy.special.bdtr(np.arange(len(ordered) + 1), len(ordered), level)
    padded = np.r_[-np.inf, ordered, np.inf]
    low, high = np.searchsorted(at_most, _TAIL, side="right"), np.searchsorted(at_most, 1 - _TAIL) + 1
    return float(padded[low]), float(padded[high])


def _weighted_order_interval(values: Array, weights: Array, level: float, value: float) -> tuple[float, float]:
    """Woodruff's: the quantiles at the ends of an interval for the share of samples on the rarer side of `value`."""
    beyond = values >= value if level >= 0.5 else values <= value
    if beyond.all():  # ties, which hide how uncertain the share is
        beyond = values != value
    if not beyond.any():
        return _order_interval(np.sort(values), level)
    fewer, more = _weighted_errors(1.0 * beyond, weights)
    levels = (level - fewer, level + more) if level >= 0.5 else (level - more, level + fewer)
    low, high = (
        float(Quantile(end)(values, weights)) if 0 < end < 1 else float(np.copysign(np.inf, end - 0.5))
        for end in levels
    )
    return low, high
