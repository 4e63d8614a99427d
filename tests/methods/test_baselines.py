import numpy as np
import pytest
from scipy.stats import norm

import simwise as sw
from simwise.errors import ProblemError
from simwise.methods import BOCK, LAX, LTS, FiniteDifference, GuidedES
from simwise.methods.bock import log_improvement
from simwise.methods.finite_difference import fitted_gradient
from simwise.methods.guided_es import guided_offsets

BOX = [(0, 1)] * 3


def noisy_bowl(x, inputs, rng):
    return np.sum((x - 0.3) ** 2) + rng.normal(size=len(inputs))


@pytest.mark.parametrize(
    ("method", "runs"), [("finite-difference", 200), ("guided-es", 200), ("lts", 250), ("lax", 250), ("bock", 35)]
)
def test_a_shared_seed_finds_the_minimum_under_noise_that_would_swamp_it(method, runs):
    result = sw.minimize(sw.Problem(noisy_bowl, [0.7] * 3, BOX, samples=100), method=method, max_runs=runs)
    assert result.x == pytest.approx([0.3] * 3, abs=0.1)


def test_a_difference_takes_two_runs_a_parameter_and_is_exact_at_a_bound_and_beside_a_failure():
    def plane(x):
        return np.nan if x[2] > 0.5 else x @ [1, -2, 3]

    history = sw.minimize(plane, [1, 0.5, 0.5], BOX, method="finite-difference", max_runs=20).history
    first_round = [run for run in history if run.round == 1]
    assert (len(first_round), sum(run.ok for run in first_round)) == (6, 5)
    assert fitted_gradient(first_round) == pytest.approx([1, -2, 3])


@pytest.mark.parametrize("method", ["finite-difference", "guided-es", "lts", "lax", "scout"])
def test_an_optimum_beyond_a_cliff_gives_an_answer_that_runs(method):
    def cliff(x):
        return np.nan if x[0] < 0.4 else np.sum((x - 0.2) ** 2)

    result = sw.minimize(cliff, [0.7, 0.7], [(0, 1)] * 2, method=method, max_runs=200)
    assert 0.4 <= result.x[0] < 0.55
    assert result.failures < 80


def test_guided_probes_have_the_papers_covariance():
    guides = np.array([[1.0, 1, 0, 0], [2, 2, 0, 0], [0, 0, 1, 0]])
    projector = np.linalg.pinv(guides) @ guides
    offsets = guided_offsets(np.random.default_rng(0), 50_000, guides, 0.3)
    assert np.cov(offsets.T) == pytest.approx(0.3 / 4 * np.eye(4) + 0.7 / 2 * projector, abs=0.01)


def test_log_improvement_matches_the_closed_form_and_survives_the_tail():
    mean, spread = np.array([-1.0, 0.5, 3.0]), np.array([0.5, 1.0, 0.8])
    z = -mean / spread
    improvement = spread * (z * norm.cdf(z) + norm.pdf(z))
    expected = [np.log(improvement), -norm.cdf(z) / improvement, norm.pdf(z) / improvement]
    assert np.array(log_improvement(0.0, mean, spread)) == pytest.approx(np.array(expected))
    assert np.isfinite(log_improvement(0.0, np.array([50.0, -50]), np.array([1e-6, 1e-6]))).all()


def test_bock_spreads_out_pending_runs_and_needs_no_bounds():
    study = sw.Study(sw.Problem(lambda x, inputs, rng: [x @ x], [1.0, 1.0], samples=1), "bock")
    for _ in range(8):
        request = study.ask()
        study.tell(request, [request.x @ request.x])
    points = np.array([study.ask().x for _ in range(3)])
    assert len(np.unique(points.round(2), axis=0)) == 3


@pytest.mark.parametrize(
    ("settings", "option", "value"),
    [
        (FiniteDifference, "spacing", 0),
        (GuidedES, "exploration", 2),
        (LTS, "points", 1),
        (LAX, "hidden", 2.5),
        (BOCK, "reach", "far"),
    ],
)
def test_bad_settings_are_named(settings, option, value):
    with pytest.raises(ProblemError, match=option):
        settings(**{option: value})
