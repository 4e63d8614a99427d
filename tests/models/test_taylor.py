"""The Taylor model and its solvers, against closed forms, finite differences and SciPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal

from simwise.methods.auto.exact.newton import in_ball
from simwise.methods.auto.failures import wall
from simwise.models.landscape import Landscape
from simwise.models.taylor import TaylorBeliefs, TaylorKernel, TaylorModel
from simwise.models.variance_components import Prior, VarianceComponents
from simwise.models.whiteness import looks_like_noise

seeds = st.integers(0, 10_000)


def fitted(offsets, changes):
    model = TaylorModel(TaylorKernel(offsets, np.eye(offsets.shape[1])), changes, TaylorBeliefs(4, 1, 100), None)
    return model.polynomials(model.root @ changes)


@pytest.mark.parametrize("size", [0.1, 1e-4, 1e-8])
def test_the_slope_keeps_its_digits_as_the_runs_close_in(size):
    offsets = size * np.random.default_rng(0).normal(size=(14, 2))
    changes = np.expm1(offsets @ [1.0, -2.0])[:, None]
    assert fitted(offsets, changes)(np.zeros(2))[1][0] == pytest.approx([1, -2], rel=max(size**2, 1e-7))


@given(seeds)
def test_its_derivatives_are_those_of_its_values(seed):
    rng = np.random.default_rng(seed)
    offsets, at = rng.normal(0, 0.5, (9, 3)), rng.normal(0, 0.3, 3)
    model = fitted(offsets, np.sin(offsets @ rng.normal(size=(3, 1))))
    assert model(at)[1][0] == pytest.approx(approx_fprime(at, lambda p: model(p)[0][0], 1e-6), abs=1e-3)
    assert model.hessian(at) == pytest.approx(approx_fprime(at, lambda p: model(p)[1][0], 1e-6), abs=1e-3)


def test_one_wild_run_is_discounted():
    offsets = np.random.default_rng(1).normal(0, 0.1, (14, 2))
    changes = np.expm1(offsets @ [1.0, -2.0])[:, None]
    changes[5] = 1e4
    assert fitted(offsets, changes)(np.zeros(2))[1][0] == pytest.approx([1, -2], abs=0.05)


def test_the_cost_of_weights_is_the_normal_density():
    rng = np.random.default_rng(0)
    factors, values = rng.normal(size=(2, 6, 6)), rng.normal(size=(6, 1))
    matrices = factors @ factors.transpose(0, 2, 1)
    components, gaps = VarianceComponents(matrices, values, Prior(np.zeros(2), 1e12 * np.eye(2))), []
    for logarithm in (-1.0, 0.5, 2.0):
        found = components.at(np.array([0, logarithm]))
        covariance = found.variances[0] * (matrices[0] + np.exp(logarithm) * matrices[1])
        gaps.append(found.cost + multivariate_normal(cov=covariance).logpdf(values[:, 0]))
    assert np.ptp(gaps) < 1e-6


@given(seeds)
def test_no_point_of_the_ball_is_lower(seed):
    rng = np.random.default_rng(seed)
    gradient, hessian = rng.normal(size=3), rng.normal(size=(3, 3))
    hessian += hessian.T

    def quadratic(point):
        return gradient @ point + point @ hessian @ point / 2

    found = in_ball(gradient, hessian, 1.0)
    peer = minimize(quadratic, np.zeros(3), constraints={"type": "ineq", "fun": lambda point: 1 - point @ point}).x
    assert np.linalg.norm(found) < 1.002
    assert quadratic(found) <= quadratic(peer / max(1, np.linalg.norm(peer))) + 1e-6


def test_noise_is_told_from_a_missed_wave_or_peak():
    noise, steps = np.random.default_rng(0).normal(size=(100, 80)), np.arange(80)
    assert np.mean([looks_like_noise(row) for row in noise]) > 0.9
    for missed in (2 * np.sin(1.6 * steps), 8.0 * (steps == 30)):
        assert not any(looks_like_noise(row + missed) for row in noise)


def test_the_wall_lies_between_good_and_failed_runs():
    normal, distance = wall(np.array([[0.0, 1.0], [0.0, -1.0]]), np.array([[1.0, 0.5], [1.0, -0.5]]))
    assert normal == pytest.approx([1, 0], abs=1e-4)
    assert 0 < distance < 0.5


def test_parameters_that_act_alone_need_no_runs_in_every_combination():
    points, elsewhere = np.random.default_rng(0).random((2, 60, 5))
    mean, deviation = Landscape(points, np.sin(7 * points).sum(axis=1)).predict(elsewhere)
    misses = mean - np.sin(7 * elsewhere).sum(axis=1)
    assert np.std(misses) < 0.3  # the function's own is 1.6
    assert np.mean(np.abs(misses) < 2 * deviation) > 0.85
