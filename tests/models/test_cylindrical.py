import numpy as np
import pytest
from scipy.optimize import approx_fprime

from simwise.models.cylindrical import FIRST_HYPERPARAMETERS, CylindricalProcess, fit_hyperparameters, surprise

POINTS = np.vstack([np.zeros(3), np.random.default_rng(0).uniform(-0.5, 0.5, (49, 3))])


def smooth(points):
    return 3 * points[:, 0] + 4 * np.sum(points**2, axis=1) - 1


def test_a_tuned_process_predicts_new_points():
    tuned = fit_hyperparameters(FIRST_HYPERPARAMETERS, POINTS, smooth(POINTS))
    fresh = np.random.default_rng(1).uniform(-0.4, 0.4, (30, 3))
    mean, spread = CylindricalProcess(tuned, POINTS, smooth(POINTS)).predict(fresh)
    assert mean == pytest.approx(smooth(fresh), abs=0.1)
    assert np.mean(np.abs(mean - smooth(fresh)) < 3 * spread) > 0.9


def test_the_posteriors_slopes_match_finite_differences():
    process, at = CylindricalProcess(FIRST_HYPERPARAMETERS, POINTS, smooth(POINTS)), np.array([0.2, -0.3, 0.1])
    expected = approx_fprime(at, lambda x: np.ravel(process.predict(x[None])), 1e-6)
    assert np.vstack(process.predict_with_slopes(at[None])[2:]) == pytest.approx(expected, abs=1e-3)


def test_the_likelihoods_gradient_matches_finite_differences():
    radii = np.linalg.norm(POINTS[1:], axis=1)
    data = radii, POINTS[1:] / radii[:, None], smooth(POINTS[1:])
    expected = approx_fprime(FIRST_HYPERPARAMETERS, lambda h: surprise(h, *data)[0], 1e-6)
    assert surprise(FIRST_HYPERPARAMETERS, *data)[1] == pytest.approx(expected, abs=1e-3)
