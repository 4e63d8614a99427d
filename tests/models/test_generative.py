"""The GAN and the flow on a known bimodal law, and against true gradients."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.stats import wasserstein_distance

import simwise as sw
from simwise.errors import ProblemError
from simwise.methods import LGSO
from simwise.models import dense
from simwise.models.flow import FFJORD
from simwise.models.gan import CramerGAN
from simwise.models.surrogate import Dataset

pytestmark = pytest.mark.heavy

SLOPE, AT, COUNT = np.array([0.3, -0.15]), np.float32([0.3, -0.2]), 2048


def two_modes(designs, rng):
    return np.where(rng.random(len(designs)) < 0.3, -1.3, 0.6) + designs @ SLOPE + 0.2 * rng.normal(size=len(designs))


@pytest.fixture(scope="module", params=[CramerGAN(), FFJORD()], ids=["gan", "flow"])
def surrogate(request):
    return request.param


@pytest.fixture(scope="module")
def drawn(surrogate):
    rng = np.random.default_rng(0)
    designs, run_of = np.float32(rng.uniform(-1.7, 1.7, (40, 2))), np.repeat(np.arange(40), 500)
    targets = np.float32(two_modes(designs[run_of], rng))[:, None]
    weights = surrogate.fit(Dataset(designs, run_of, np.empty((len(run_of), 0), np.float32), targets), rng)
    noise = rng.standard_normal((COUNT, surrogate.noise_size(1)), dtype=np.float32)
    return surrogate.sample(weights, AT, np.empty((COUNT, 0), np.float32), noise)


def test_learns_both_modes(drawn):
    samples, truth = drawn[0].ravel(), two_modes(np.tile(AT, (20_000, 1)), np.random.default_rng(1))
    valley = AT @ SLOPE - 0.35
    # The best normal law is 0.35 away, and has a quarter of its mass in the valley.
    assert wasserstein_distance(samples, truth) < 0.15
    assert np.mean(samples < valley) == pytest.approx(0.3, abs=0.05)
    assert np.mean(np.abs(samples - valley) < 0.3) < 0.11


def test_the_gradients_of_the_mean_and_the_mean_square_are_true(drawn):
    samples, pull_back = drawn
    assert pull_back(np.ones_like(samples) / COUNT)[0] == pytest.approx(SLOPE, abs=0.05)
    mean = 0.3 * -1.3 + 0.7 * 0.6 + AT @ SLOPE
    assert pull_back(2 * (samples + 1) / COUNT)[0] == pytest.approx(2 * (mean + 1) * SLOPE, abs=0.15)


def test_drives_lgso(surrogate):
    problem = sw.Problem(lambda x, inputs, rng: x @ x + 0.1 * rng.normal(size=len(inputs)), [1.0, -1.0], samples=500)
    result = sw.minimize(problem, method=LGSO(surrogate=surrogate, rate=0.05, gradient_samples=COUNT), max_runs=12)
    assert result.x @ result.x < 1.7


@pytest.mark.parametrize("outputs", [2, 5], ids=["exact divergence", "Hutchinson's estimate"])
def test_the_flows_density_obeys_the_change_of_variables(outputs):
    import jax

    from simwise.models.flow_training import generate, log_density

    generate, log_density = (jax.jit(function, static_argnums=0) for function in (generate, log_density))
    rng, flow, copies = np.random.default_rng(0), FFJORD(hidden=(8,), solver_steps=8), 4096
    weights = dense.first_weights("field", [2 + outputs, 8, outputs], rng)
    weights |= {"slope": np.ones((1, outputs), np.float32), "log_scale": np.full(outputs, 0.3, np.float32)}
    given, noise = np.ones((copies, 1), np.float32), np.float32(rng.normal(size=outputs))
    nudged = generate(
        flow, weights, given[: 2 * outputs], np.float32(noise + np.kron([[0.01], [-0.01]], np.eye(outputs)))
    )
    jacobian = (nudged[:outputs] - nudged[outputs:]) / 0.02
    expected = -noise @ noise / 2 - outputs * np.log(2 * np.pi) / 2 - np.linalg.slogdet(jacobian)[1]
    targets = np.tile(np.mean(nudged, axis=0), (copies, 1))
    assert log_density(flow, weights, given, targets, jax.random.key(0)).mean() == pytest.approx(expected, abs=0.04)


def test_the_options_are_checked_without_jax():
    with pytest.raises(ProblemError, match="CramerGAN's critic"):
        CramerGAN(critic=(32, 0))
    assert hash(FFJORD(hidden=[8, 8])) == hash(FFJORD(hidden=(8, 8)))
    code = (
        "import sys, simwise.models.flow, simwise.models.gan as g; g.CramerGAN.paper(); sys.exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
