"""The arithmetic of uneven draws, against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simwise.core.statistics import CVaR, Mean, Quantile
from simwise.study.intervals import estimate
from simwise.study.reweighting.network import RateNetworks
from simwise.study.reweighting.strata import choose


@given(st.integers(1, 40), st.integers(4, 30), st.floats(0, 8), st.integers(0, 99))
def test_any_preference_gives_distinct_rows_and_bounded_weights_with_a_mean_of_one(count, times, unevenness, seed):
    rng = np.random.default_rng(seed)
    favour = np.exp(unevenness * rng.normal(size=count * times))
    rows, weights = choose(1 / 3 + 2 / 3 * favour / favour.mean(), count, rng)
    assert len(set(rows)) == count
    assert weights.mean() == pytest.approx(1, abs=1e-12)
    assert 0 < weights.min() <= weights.max() <= 3 + 1 / times + 1e-12


def test_every_candidate_counts_alike_on_average_even_in_a_run_of_three():
    rng, total = np.random.default_rng(0), np.zeros(12)
    density = np.array([40, 9, 5, 3, 2, 2, 1, 1, 1, 1, 1, 1.0])
    for _ in range(4000):
        rows, weights = choose(density, 3, rng)
        total[rows] += weights / weights.sum()
    assert total / 4000 == pytest.approx(1 / 12, rel=0.15)


def test_the_first_rows_stand_for_the_rest():
    rng = np.random.default_rng(0)
    rows, _ = choose(np.linspace(1, 5, 20_000), 2000, rng)
    assert abs(stats.spearmanr(rows, np.arange(2000)).statistic) < 0.07


def test_the_network_finds_a_rate_that_two_inputs_decide_together():
    rng = np.random.default_rng(0)
    inputs, fresh = rng.normal(size=(2, 4000, 4)) * [1, 1e3, 1e-3, 0]
    counts = rng.poisson(np.where(inputs[:, 0] * inputs[:, 1] > 1e3, 2.0, 0.02))
    rates = RateNetworks(inputs, counts, rng, np.ones((1, 4000), bool))(fresh)[0] * counts.mean()
    products = fresh[:, 0] * fresh[:, 1] / 1e3
    assert np.median(rates[products > 1.3]) == pytest.approx(2, rel=0.3)
    assert np.median(rates[products < 0.5]) < 0.06


def test_each_network_learns_from_its_own_rows_alone():
    rng = np.random.default_rng(0)
    inputs, first = rng.normal(size=(600, 1)), np.arange(600) < 300
    targets = 1.0 * ((inputs[:, 0] > 0) == first)
    rates = RateNetworks(inputs, targets, rng, np.array([first, ~first]))(np.array([[-1.0], [1.0]]))
    assert rates == pytest.approx(np.array([[0, 2], [2, 0]]), abs=0.4)


def test_the_interval_covers_when_half_of_the_events_strike_rows_that_were_not_favoured():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        inputs = rng.random(20_000)
        rows, weights = choose(2 / 3 + (inputs < 0.01) / 0.03, 1000, rng)
        events = (inputs[rows] < 1e-3) | (rng.random(1000) < 1e-3)
        low, high = estimate(Mean(), 1.0 * events, weights=weights).interval
        covered.append(low <= 2e-3 <= high)
    assert np.mean(covered) >= 0.93


_TAIL = stats.norm.isf(0.005)


@pytest.mark.parametrize(
    ("statistic", "loss", "truth"),
    [
        (Mean(), lambda y: 7.0 + (y > _TAIL), 7.005),
        (Mean(), lambda y: -1.0 * (y < _TAIL), -0.995),
        (Quantile(0.995), lambda y: y, _TAIL),
        (Quantile(0.005), lambda y: -y, -_TAIL),
        (CVaR(0.995), lambda y: y, stats.norm.pdf(_TAIL) / 0.005),
    ],
)
def test_weighted_intervals_cover_and_are_narrower(statistic, loss, truth):
    rng, covered, widths = np.random.default_rng(1), [], []
    for _ in range(60):
        inputs = rng.normal(size=20_000)
        favour = np.exp(2.5 * np.minimum(inputs, 3))
        rows, weights = choose(2 / 3 + 1 / 3 * favour / favour.mean(), 2000, rng)
        values = loss(0.95 * inputs + np.sqrt(1 - 0.95**2) * rng.normal(size=len(inputs)))
        low, high = estimate(statistic, values[rows], weights=weights).interval
        covered.append(low <= truth <= high)
        widths.append([high - low, np.ptp(estimate(statistic, values[:2000]).interval)])
    assert np.mean(covered) >= 0.9
    assert np.median(widths, axis=0) @ [1, -0.7] < 0


def test_without_an_event_the_bound_allows_for_the_heaviest_weight():
    weights = np.tile([0.1, 0.1, 2.8], 100)
    plain, weighted = (estimate(Mean(), np.full(300, 0.1), (0.1, 1.1), w).interval for w in (None, weights))
    assert weighted[1] - 0.1 == pytest.approx(2.8 * (plain[1] - 0.1))
