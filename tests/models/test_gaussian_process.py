import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

from simwise.models.gaussian_process import GaussianProcess, Uncertainty
from simwise.models.hyperparameters import Beliefs, Posterior
from simwise.models.kernel import Observations, Term


def observations(seed, columns=None):
    rng = np.random.default_rng(seed)
    points = rng.random((14, 3))
    values = np.exp(points @ rng.normal(size=3)) if columns is None else np.sin(points @ rng.normal(size=(3, columns)))
    group = rng.integers(2, size=14)
    terms = {"white": Term(np.ones(14), 1e-2), "stream": Term(1.0 * (group[:, None] == group), 1e-2, smooth=True)}
    return Observations(points, values, None if columns else rng.uniform(0, 0.005, 14), terms)


@given(st.integers(0, 1000), st.sampled_from([None, 2, 30]))
def test_the_likelihood_gradient_matches_finite_differences(seed, columns):
    posterior = Posterior(observations(seed, columns), Beliefs(warped=columns is None))
    vector = np.random.default_rng(seed).normal(0, 0.3, len(posterior.flatten(posterior.centre)))
    numeric = approx_fprime(vector, lambda v: posterior(v)[0], 1e-6)
    assert posterior(vector)[1] == pytest.approx(numeric, abs=2e-3, rel=1e-3)


def test_prediction_matches_textbook_kriging_with_a_vague_constant():
    rng = np.random.default_rng(0)
    points, probes = rng.random((12, 2)), rng.random((5, 2))
    values = np.sin(3 * points).sum(axis=1)
    hyper = {"length": np.log(0.7), "relevance": np.zeros(2), "tilt": np.zeros((2, 0)), "white": np.log(1e-3)}
    process = GaussianProcess(Observations(points, values, terms={"white": Term(np.ones(12), 1)}), hyper)

    def kernel(a, b):
        return (1 + np.sum((a[:, None] - b) ** 2, axis=2) / (4 * 0.7**2)) ** -2 + 1e5

    solved = np.linalg.solve(kernel(points, points) + 1e-3 * np.eye(12), kernel(points, probes))
    covariance = kernel(probes, probes) - kernel(probes, points) @ solved
    mean, deviation = process.predict(probes)
    assert mean == pytest.approx(values @ solved, abs=1e-4)
    assert deviation**2 == pytest.approx(covariance.diagonal() * process.variance * np.ptp(values) ** 2, rel=1e-3)
    change = covariance.diagonal() + covariance[0, 0] - 2 * covariance[0]
    uncertainty = Uncertainty(process, probes[0])
    assert uncertainty(probes) ** 2 == pytest.approx(change, abs=1e-6)
    numeric = approx_fprime(probes[1], lambda p: uncertainty(p[None])[0], 1e-7)
    assert uncertainty.with_gradient(probes[1])[1] == pytest.approx(numeric, abs=1e-4)

    ends = probes[0] + 0.7 * 1e-3 * np.r_[np.eye(2), -np.eye(2)]  # a thousandth of the length scale to each side
    with_ends = kernel(ends, probes) - kernel(ends, points) @ solved
    lowered = np.sum(((with_ends[:2] - with_ends[2:]) / 2e-3) ** 2, axis=0) / (covariance.diagonal() + 0.01)
    assert process.slope_information(probes[0], probes, 0.01) == pytest.approx(lowered, rel=1e-2)


def test_the_metric_finds_the_one_direction_that_matters():
    points, direction = np.random.default_rng(0).random((60, 6)), np.ones(6) / np.sqrt(6)
    stretch = GaussianProcess.fitted(points, np.sin(5 * points @ direction)).stretch
    assert abs(np.linalg.svd(stretch)[0][:, 0] @ direction) > 0.99
