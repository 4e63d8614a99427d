import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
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


@pytest.mark.parametrize("statistic", [Mean(), CVaR(0.7), Quantile(0.63)])
@given(st.lists(st.tuples(st.floats(-9, 9), st.integers(1, 4)), min_size=2, max_size=20, unique_by=lambda row: row[0]))
def test_a_whole_weight_counts_as_so_many_copies(statistic, rows):
    losses, counts = np.array(rows).T
    copies, weights = np.repeat(losses, counts.astype(int)), counts / counts.mean()
    if isinstance(statistic, Quantile):
        assert statistic(losses, weights) == np.quantile(copies, 0.63, method="inverted_cdf")
    else:
        assert statistic(losses, weights) == pytest.approx(statistic(copies), abs=1e-9)
        assert statistic.weights(losses, weights) @ losses == pytest.approx(statistic(copies), abs=1e-9)
        assert statistic.influence(losses, weights).mean() == pytest.approx(0, abs=1e-9)
    assert statistic(np.array([losses, losses]), weights).tolist() == [statistic(losses, weights)] * 2
