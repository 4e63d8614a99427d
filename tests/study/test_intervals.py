import numpy as np
import pytest
from scipy import stats

from simwise.core.statistics import CVaR, Mean, Quantile
from simwise.study.intervals import estimate


@pytest.mark.parametrize(
    ("statistic", "distribution", "count", "exact"),
    [
        (Mean(), stats.norm(), 5, 0.0),
        (Mean(), stats.lognorm(1), 30, np.exp(0.5)),
        (Mean(), stats.lognorm(1), 8, np.exp(0.5)),
        (Mean(), stats.expon(), 15, 1.0),
        (Mean(), stats.bernoulli(0.02), 100, 0.02),
        (Quantile(0.5), stats.lognorm(1), 25, 1.0),
        (Quantile(0.9), stats.expon(), 200, np.log(10)),
        (CVaR(0.9), stats.expon(), 400, np.log(10) + 1),
    ],
)
def test_coverage(statistic, distribution, count, exact):
    samples = distribution.rvs((1000, count), random_state=0).astype(float)
    low, high = np.array([estimate(statistic, row, known_range=(0, 1)).interval for row in samples]).T
    assert 0.92 <= np.mean((low <= exact) & (exact <= high)) < 1


def test_many_symmetric_samples_get_students_interval():
    values = np.linspace(-1, 1, 401)
    student = stats.ttest_1samp(values, 0).confidence_interval()
    assert estimate(Mean(), values).interval == pytest.approx(student, rel=0.02)


def test_the_median_interval_matches_scipy():
    values = np.random.default_rng(1).normal(size=41)
    assert estimate(Quantile(0.5), values).interval == pytest.approx(stats.quantile_test(values).confidence_interval())
