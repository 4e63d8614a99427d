import sys
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime, differential_evolution

import simwise as sw
from simwise.methods import GLIS
from simwise.methods.glis.acquisition import Acquisition
from simwise.models.rbf import smoothed


def camel(x):
    return (4 - 2.1 * x[0] ** 2 + x[0] ** 4 / 3) * x[0] ** 2 + x[0] * x[1] + (4 * x[1] ** 2 - 4) * x[1] ** 2


def acquisition(seed, dim=3, count=12, failed=0):
    rng = np.random.default_rng(seed)
    points = rng.uniform(-1, 1, (count + failed, dim))
    return Acquisition(points[:count], np.sin(3 * points[:count]).sum(axis=1), points[count:], 1.0, 0.5, 1.0)


@pytest.mark.parametrize(("alpha", "delta", "epsilon"), [(1.0, 0.5, 1.0), (0.3, 2.0, 0.5)])
def test_the_acquisition_equals_that_of_the_glis_package(monkeypatch, alpha, delta, epsilon):
    """The package hands its acquisition function to its swarm optimiser, where this takes it."""
    rng, taken = np.random.default_rng(0), []
    # It imports pyDOE under a name that the current release no longer has, and only for its first points.
    monkeypatch.setitem(sys.modules, "pyDOE", SimpleNamespace(lhs=None))
    from glis import solvers

    monkeypatch.setattr(solvers, "facquisition", solvers.facquisition.py_func)  # compiling it takes seconds
    monkeypatch.setattr(solvers, "lhs", lambda dim, count, kind: rng.random((count, dim)))
    monkeypatch.setattr(solvers, "pso", lambda f, *bounds, **more: (taken.append(f) or rng.uniform(-1, 1, 2), 0))
    options = {"alpha": alpha, "delta": delta, "rbf_epsil": epsilon, "display": 0}
    peer = solvers.GLIS((np.array([-2.0, -1.0]), np.array([2.0, 1.0])), n_initial_random=6, **options)
    x = peer.initialize()
    for _ in range(30):
        x = peer.update(np.float64(camel(x)))
    ours = Acquisition(np.array(peer.X[:30]) / [2, 1], np.array(peer.F), np.empty((0, 2)), alpha, delta, epsilon)
    at = rng.uniform(-1, 1, (50, 2))
    assert ours(at)[0] == pytest.approx(np.ravel([taken[-1](point) for point in at]), abs=1e-6)


@given(st.integers(0, 1000), st.integers(1, 5), st.integers(0, 3))
def test_the_gradient_matches_finite_differences(seed, dim, failed):
    function = acquisition(seed, dim, count=2 + dim, failed=failed)
    point = np.random.default_rng(seed + 1).uniform(-1, 1, dim)
    numeric = approx_fprime(point, lambda at: function(at[None])[0][0], 1e-7)
    assert function(point[None])[1][0] == pytest.approx(numeric, rel=1e-2, abs=1e-2)


@pytest.mark.parametrize("dim", [2, 8])
def test_the_minimiser_is_as_good_as_a_long_global_search(dim):
    for seed in range(3):
        function = acquisition(seed, dim, count=25)
        search = {"vectorized": True, "updating": "deferred", "polish": False, "maxiter": 60, "rng": 0}
        reference = differential_evolution(lambda at, f=function: f(at.T)[0], [(-1, 1)] * dim, **search).fun
        found = function.minimiser(np.random.default_rng(0))
        assert function(found[None])[0][0] < reference + 0.02 * np.ptp(function.values)


def test_finds_the_global_minimum_of_the_six_hump_camel():
    result = sw.minimize(camel, [1.5, 0.8], [(-2, 2), (-1, 1)], method="glis", max_runs=60)
    assert result.value == pytest.approx(-1.0316, abs=0.01)
    assert result.value == min(run.value for run in result.history)


def test_the_first_runs_are_the_start_and_a_latin_hypercube(bowl):
    history = sw.minimize(bowl, [0.9] * 3, [(0, 1)] * 3, method=GLIS(initial=9), max_runs=14).history
    assert history[0].x.tolist() == [0.9] * 3
    strata = np.sort([np.floor(8 * run.x) for run in history[1:9]], axis=0)
    assert (strata == np.arange(8)[:, None]).all()


def test_the_log_transform_ignores_an_offset(bowl):
    method = GLIS(transform="log")
    plain, shifted = (
        sw.minimize(lambda x, c=c: bowl(x) + c, [0.9, 0.9], [(0, 1)] * 2, method=method, max_runs=10).x
        for c in (0, 1e3)
    )
    assert shifted == pytest.approx(plain, abs=1e-3)


def test_smoothing_removes_noise_and_leaves_exact_values():
    rng = np.random.default_rng(0)
    points = rng.uniform(-1, 1, (80, 2))
    truth = np.sum(points**2, axis=1)
    assert smoothed(points, truth, 1.0) == pytest.approx(truth, abs=1e-3)
    assert np.std(smoothed(points, truth + 0.3 * rng.normal(size=80), 1.0) - truth) < 0.17


@pytest.mark.parametrize(
    "options", [{"alpha": -1}, {"delta": "x"}, {"epsilon": 0}, {"initial": 0}, {"transform": "ln"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(sw.SimwiseError, match=next(iter(options))):
        GLIS(**options)
