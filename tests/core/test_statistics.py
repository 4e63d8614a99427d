import numpy as np
import pytest
from scipy import stats

from simwise.core.statistics import CVaR, Mean, Quantile, as_statistic, standard_error

Z = stats.norm.ppf(0.9)


@pytest.mark.parametrize(
    ("statistic", "exact"), [(Mean(), 0.0), (Quantile(0.9), Z), (CVaR(0.9), stats.norm.pdf(Z) / 0.1)]
)
def test_value_error_and_weights_match_the_normal_distribution(statistic, exact):
    samples = np.random.default_rng(0).normal(size=(400, 2000))
    assert statistic(samples).mean() == pytest.approx(exact, abs=0.01)
    errors = [standard_error(statistic, row) for row in samples[:40]]
    assert np.mean(errors) == pytest.approx(statistic(samples).std(), rel=0.12)
    assert statistic.weights(samples[0]) @ samples[0] == pytest.approx(statistic(samples[0]), abs=0.03)
    assert as_statistic(str(statistic)) == statistic
