"""Fits of models that draw random numbers, against the fit of their exact mean."""

import numpy as np
import pytest
from scipy import optimize, stats

TIMES, EDGES = np.linspace(0, 4, 60), np.linspace(-4, 6, 31)
COUNTS = np.histogram(np.random.default_rng(0).normal(1, 1.2, 1000), EDGES)[0]
PEAK = {"x0": [0.8, 1.4], "bounds": [(-3, 3), (0.3, 4)], "misfit": "poisson"}


def expected(x):
    return 1000 * np.diff(stats.norm.cdf(EDGES, *x))


def histogram(x, rng, events=1000):
    return np.histogram(rng.normal(*x, events), EDGES)[0] * 1000 / events


def line(x):
    return x[0] + x[1] * TIMES


MEASURED = np.random.default_rng(1).normal(line([1, 2]), 0.1)
BEST, COVARIANCE = optimize.curve_fit(lambda t, *x: line(x), TIMES, MEASURED, [1, 2], np.full(60, 0.1), True)


@pytest.mark.parametrize("events", [1000, 200])
def test_a_histogram_with_empty_bins_is_fitted_as_its_mean_would_be(conclude, events):
    exact = conclude(expected, COUNTS, **PEAK)
    result = conclude(lambda x, rng: histogram(x, rng, events), COUNTS, **PEAK)
    assert result.stop_reason == "converged"
    assert np.abs((result.x - exact.x) / result.fit.errors).max() < 1.2
    assert np.all((result.fit.errors > 0.97 * exact.fit.errors) & (result.fit.errors < 1.35 * exact.fit.errors))
    assert result.fit.chi2 == pytest.approx(exact.fit.chi2, rel=0.3)
    assert result.interval[0] < result.value < result.interval[1]


@pytest.mark.parametrize("points", [60, 1], ids=["each point's own", "shared by all points"])
def test_the_models_noise_is_in_the_errors(conclude, points):
    """With the data held still, the answers scatter by what the errors have beyond the data's own."""
    noise, scale = np.random.default_rng(2), 0.5 if points > 1 else 0.1
    results = [
        conclude(lambda x: line(x) + noise.normal(0, scale, points), MEASURED, BEST, sigma=0.1, max_runs=100)
        for _ in range(10)
    ]
    scatter = np.mean([(result.x[0] - BEST[0]) ** 2 for result in results])
    claimed = np.mean([result.fit.covariance[0, 0] for result in results]) - COVARIANCE[0, 0]
    assert scatter > COVARIANCE[0, 0] / 10
    assert 0.4 < claimed / scatter < 3.5


def test_an_estimated_sigma_is_the_datas_own(conclude):
    fit = conclude(lambda x, rng: rng.normal(line(x), 0.2), MEASURED, BEST).fit
    assert fit.errors == pytest.approx(np.sqrt(np.diag(COVARIANCE)), rel=0.25)


def test_noise_is_not_taken_for_a_slope(conclude):
    noise = np.random.default_rng(3)
    result = conclude(lambda x: noise.normal(line(x), 0.1), MEASURED, [*BEST, 1], [(0, 4)] * 3, sigma=0.1, max_runs=90)
    assert result.fit.undetermined == [2]


def test_a_slope_near_the_noise_is_not_lost_to_a_shorter_step(conclude):
    edges, rng = np.linspace(0, 10, 26), np.random.default_rng([7, 1])

    def smeared(x, rng):
        return np.histogram(rng.exponential(x[0], 300) + rng.normal(1, x[1], 300), edges)[0]

    counts, start = smeared([2, 0.5], rng), [2, 0.5] * np.exp(rng.normal(0, 0.15, 2))
    fit = conclude(smeared, counts, start, [(0.2, 8), (0.05, 2)], misfit="poisson", max_runs=93, seed=7).fit
    assert fit.undetermined == []
    assert 0.1 < fit.errors[1] < 0.25  # the exact mean gives 0.11


def test_too_few_runs_give_no_errors_rather_than_wrong_ones(conclude):
    result = conclude(histogram, COUNTS, max_runs=12, **PEAK)
    assert result.stop_reason == "max_runs"
    assert np.isnan(result.fit.errors).all()


def test_a_model_that_takes_a_generator_and_ignores_it_is_deterministic(conclude):
    result = conclude(lambda x, rng: line(x), MEASURED, [0.5, 1], sigma=0.1)
    assert result.fit.covariance == pytest.approx(COVARIANCE, rel=1e-4)
    assert result.interval == (result.value, result.value)


def test_a_seed_fixed_inside_the_model_shows_as_roughness(conclude):
    exact = conclude(expected, COUNTS, **PEAK)
    result = conclude(lambda x: histogram(x, np.random.default_rng(3), 2000), COUNTS, **PEAK)
    assert "give it rng" in result.advice
    assert np.all(result.fit.errors > exact.fit.errors)
    assert np.abs((result.x - exact.x) / result.fit.errors).max() < 2
