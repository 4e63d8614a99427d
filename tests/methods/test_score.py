"""The gradient estimators against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from simwise.methods.adam import Adam
from simwise.methods.lax import lax_estimate
from simwise.methods.score import advantages, allot, draw_noise, score_gradient, scores

MEAN, SPREAD = np.array([1.0, -0.5]), np.array([0.5, 0.8])
EXACT = np.r_[2 * MEAN * SPREAD, 2 * SPREAD**2]
"""The whitened gradient of E|x|^2 = |mean|^2 + |spread|^2."""


def estimates(count, sobol, repeats):
    rng = np.random.default_rng(0)
    draws = [draw_noise(rng, count, 2, sobol=sobol) for _ in range(repeats)]
    return np.array([score_gradient(z, 50 + np.sum((MEAN + SPREAD * z) ** 2, axis=1), sobol=sobol) for z in draws])


def test_leave_one_out_is_unbiased_even_with_two_points():
    found = estimates(2, False, 12_000)
    assert np.all(np.abs(found.mean(axis=0) - EXACT) < 3.5 * found.std(axis=0) / np.sqrt(len(found)))


def test_sobol_points_keep_the_mean_and_cut_the_variance():
    sobol, independent = estimates(16, True, 500), estimates(16, False, 500)
    assert sobol.mean(axis=0) == pytest.approx(EXACT, rel=0.08)
    assert sobol.var(axis=0)[:2].sum() < independent.var(axis=0)[:2].sum() / 2


def test_a_slope_is_not_inflated_by_few_sobol_points():
    rng = np.random.default_rng(0)
    draws = [draw_noise(rng, 8, 1, sobol=True) for _ in range(600)]
    assert np.mean([score_gradient(z, z[:, 0], sobol=True)[0] for z in draws]) == pytest.approx(1, abs=0.04)


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=9))
def test_each_baseline_is_the_mean_of_the_other_points(values):
    expected = [value - np.delete(values, index).mean() for index, value in enumerate(values)]
    assert advantages(np.array(values), sobol=False) == pytest.approx(expected, abs=1e-9)


@given(st.lists(st.tuples(*[st.floats(0.01, 100)] * 3), min_size=1, max_size=4))
def test_no_other_allotment_reaches_the_variance_for_less(levels):
    variances, costs, rival = np.array(levels).T
    counts = allot(variances, costs, 0.1)
    assert np.sum(variances / counts) == pytest.approx(0.1)
    assert counts @ costs <= (1 + 1e-9) * (rival * np.sum(variances / rival) / 0.1) @ costs


def test_lax_is_unbiased_whatever_its_control_variate():
    rng = np.random.default_rng(0)
    weights, draws = 0.7 * rng.normal(size=(3, 4)), draw_noise(rng, 4096, 2, sobol=True)
    found = [lax_estimate(weights, SPREAD, z, np.sum((MEAN + SPREAD * z) ** 2))[0] for z in draws]
    assert np.mean(found, axis=0) == pytest.approx(EXACT, abs=0.05)


def test_lax_trains_its_control_variate_on_the_true_gradient_of_the_variance():
    rng = np.random.default_rng(1)
    weights, noise = rng.normal(size=(3, 4)), rng.normal(size=2)

    def half_square(flat):
        return np.sum(lax_estimate(flat.reshape(3, 4), SPREAD, noise, 0.7)[0] ** 2) / 2

    slope = lax_estimate(weights, SPREAD, noise, 0.7)[1]
    assert slope.ravel() == pytest.approx(approx_fprime(weights.ravel(), half_square), abs=1e-5)
    assert lax_estimate(0 * weights, SPREAD, noise, 0.7)[0] == pytest.approx(0.7 * scores(noise[None])[0])


def test_adam_agrees_with_optax_and_ignores_units():
    import optax

    reference, ours, tiny = optax.scale_by_adam(), Adam(), Adam()
    state = reference.init(np.zeros(3, np.float32))
    for gradient in np.random.default_rng(0).normal(size=(5, 3)):
        expected, state = reference.update(gradient.astype(np.float32), state)
        assert ours.direction(gradient) == pytest.approx(np.asarray(expected), abs=1e-4)
        assert tiny.direction(1e-30 * gradient) == pytest.approx(np.asarray(expected), abs=1e-4)
    assert not Adam().direction(np.zeros(3)).any()
