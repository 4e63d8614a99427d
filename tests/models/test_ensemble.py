import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simwise.errors import ProblemError
from simwise.models.ensemble import Ensemble, _trend, reframe
from simwise.models.ensemble_training import Networks, energy_slopes
from simwise.models.surrogate import Dataset, Surrogate


def dataset(simulate, runs=8, samples=500, seed=0):
    rng = np.random.default_rng(seed)
    designs, run_of = rng.normal(size=(runs, 2)), np.repeat(np.arange(runs), samples)
    inputs = rng.normal(size=(len(run_of), 1))
    targets = simulate(designs[run_of], inputs[:, 0], rng.normal(size=len(run_of)))[:, None]
    return Dataset(designs.astype("f4"), run_of, inputs.astype("f4"), targets.astype("f4"))


def arguments(model, outputs=1, count=2000):
    rng = np.random.default_rng(1)
    return rng.normal(size=(count, 1)).astype("f4"), rng.normal(size=(count, model.noise_size(outputs))).astype("f4")


@pytest.mark.parametrize(("score", "spread"), [("energy", 1.0), ("squared", 0.0)])
def test_only_the_energy_score_learns_the_noise(score, spread):
    model = Ensemble(score=score)
    weights = model.fit(dataset(lambda x, given, noise: 0.3 * x[:, 0] + noise), np.random.default_rng(0))
    drawn, _ = model.sample(weights, np.zeros(2, "f4"), *arguments(model))
    assert drawn.std(axis=1).mean() == pytest.approx(spread, abs=0.2)


@pytest.mark.parametrize("outputs", [1, 3])
def test_backpropagation_of_the_energy_score_equals_finite_differences(outputs):
    rng = np.random.default_rng(0)
    networks = Networks([rng.normal(size=(2, 4, 5)), rng.normal(size=(2, 6, 4)), rng.normal(size=(2, 5, outputs))], 6)
    networks.given[:], targets = rng.normal(size=(2, 3, 6)), rng.normal(size=(2, outputs, 3)).astype("f4")

    def score(vector):
        networks.vector[:] = vector
        first, second = np.split(networks.forward().astype(float), 2, axis=-1)
        return np.linalg.norm([first - targets, second - targets, first - second], axis=2).sum(axis=(1, 2)) @ [1, 1, -1]

    start = networks.vector.copy()
    networks.backward(energy_slopes(networks.forward(), targets))
    differences = [(score(start + shift) - score(start - shift)) / 2e-3 for shift in 1e-3 * np.eye(len(start))]
    assert networks.gradient == pytest.approx(differences, abs=0.02)


def test_the_numpy_pullback_equals_automatic_differentiation():
    model, rng = Ensemble(), np.random.default_rng(0)
    weights = model.first_weights(3, 2, rng) | {"slope": rng.normal(size=(3, 2)), "spread": np.array([0.5, 2])}
    given, slopes = (weights, np.array([0.3, -1.0], "f4"), *arguments(model, 2, 20)), rng.normal(size=(3, 20, 2))
    (ours, pull_back), (theirs, pull_back_by_jax) = model.sample(*given), Surrogate.sample(model, *given)
    assert ours == pytest.approx(theirs, abs=1e-4)
    assert pull_back(slopes) == pytest.approx(pull_back_by_jax(slopes), abs=1e-3)


def test_the_trend_is_least_squares():
    data = dataset(lambda x, given, noise: x @ [1, -2] + 3 * given + noise, runs=60, samples=20)
    conditions, targets = data.draw(np.random.default_rng(0), len(data))
    assert _trend(data) == pytest.approx(np.linalg.lstsq(conditions, targets)[0], rel=0.04)


@given(st.integers(0, 10**6))
def test_reframing_keeps_the_function(seed):
    model, rng = Ensemble(), np.random.default_rng(seed)
    weights, (inputs, noise) = model.first_weights(3, 1, rng), arguments(model, count=5)
    shift, stretch, design = rng.normal(size=3), rng.uniform(0.2, 3, 3), rng.normal(size=2)
    old = model.sample(weights, shift[:2] + stretch[:2] * design, shift[2] + stretch[2] * inputs, noise)[0]
    assert model.sample(reframe(weights, shift, stretch), design, inputs, noise)[0] == pytest.approx(old, abs=1e-4)


@given(st.integers(1, 60))
def test_a_draw_repeats_no_sample_before_all_have_appeared(count):
    data = dataset(lambda x, given, noise: given, runs=4, samples=5)
    conditions, targets = data.draw(np.random.default_rng(count), count)
    assert len(np.unique(targets)) == min(count, 20)
    assert (conditions[:, 2] == targets[:, 0]).all()


@pytest.mark.parametrize("options", [{"score": "mse"}, {"members": 0}, {"hidden": (8, 0)}, {"rate": -1}])
def test_bad_options_are_named(options):
    with pytest.raises(ProblemError, match=next(iter(options))):
        Ensemble(**options)
