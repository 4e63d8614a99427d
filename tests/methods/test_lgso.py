import subprocess
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import simwise as sw
from simwise.catalog.hump import three_hump
from simwise.core.outputs import Layout
from simwise.core.run import Samples
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.learning.policy.episode import Terms, play
from simwise.methods.lgso import LGSO, Ensemble, LazyLGSO
from simwise.methods.lgso.local_model import LocalModel
from simwise.methods.lgso.loss_slopes import is_differentiable
from simwise.methods.lgso.neighbourhood import MOST_ROWS, latin_box, load_batches, training_runs
from simwise.study.gate import admit

CENTRE = np.array([0.5, 0.5])


def make(simulate, x0=CENTRE, samples=2000, **options):
    draw = lambda rng, n: rng.normal(size=(n, 1))  # noqa: E731
    return sw.Problem(simulate, x0, [(0, 1)] * 2, inputs=draw, samples=samples, **options)


def shifted(x, inputs, rng):
    """Normal, with a mean that follows x[0] and a deviation that follows x[1]."""
    return 4 * (x[0] - 0.5) + np.exp(4 * (x[1] - 0.5)) * rng.normal(size=len(inputs))


def gradient(problem, seed):
    rng, batches = np.random.default_rng(seed), []
    for u in latin_box(problem.space, CENTRE, 0.1, 16, rng):
        inputs = problem.draw_inputs(rng, problem.max_samples)
        batches.append((u, admit(problem, inputs, problem.simulate(u, inputs, rng))))
    model = LocalModel.fit(problem, Ensemble(), batches, rng)
    return model.read(problem, Ensemble(), CENTRE, 4000, rng).gradients.mean(axis=0)


def lost_when_high(x, inputs, rng):
    outputs = shifted(x, inputs, rng)
    return np.where(outputs > 0, np.nan, outputs)


def two_columns(x, inputs, rng):
    return 4 * x + 0.1 * rng.normal(size=(len(inputs), 2))


@pytest.mark.parametrize(
    ("simulate", "options", "true"),
    [
        (shifted, {}, [4, 0]),
        (shifted, {"maximize": True}, [-4, 0]),
        (shifted, {"loss": lambda y, inputs: y**2}, [0, 8]),
        (shifted, {"statistic": "median"}, [4, 0]),
        (shifted, {"statistic": sw.Quantile(0.9)}, [4, 4 * norm.ppf(0.9)]),
        (shifted, {"statistic": sw.CVaR(0.8)}, [4, 4 * norm.pdf(norm.ppf(0.8)) / 0.2]),
        (shifted, {"loss": lambda y, inputs: y > 0}, [4 * norm.pdf(0), 0]),
        (lost_when_high, {"loss": lambda y, inputs: np.isnan(y)}, [4 * norm.pdf(0), 0]),
        (two_columns, {"loss": lambda y, inputs: y[:, 0] * y[:, 1] ** 2}, [16, 32]),
    ],
)
def test_the_gradient_matches_the_closed_form(simulate, options, true):
    found = np.mean([gradient(make(simulate, **options), seed) for seed in range(3)], axis=0)
    assert np.linalg.norm(found - true) < 0.35 * np.linalg.norm(true)


@pytest.mark.parametrize(
    ("loss", "smooth"),
    [
        (np.abs, True),
        (lambda y: np.maximum(y, 1), True),
        (np.floor, False),
        (lambda y: 0.01 * y + (y > 0), False),
        (lambda y: np.log(y + 3), False),
        (lambda y: np.array([0.0, 1.0])[(y > 3).astype(int) * 9], False),
    ],
)
def test_a_loss_that_jumps_or_is_undefined_nearby_is_modelled_itself(loss, smooth):
    outputs = np.linspace(-2.99, 2.99, 500)[:, None]
    problem = make(shifted, loss=lambda y, inputs: loss(y))
    assert is_differentiable(problem, outputs, outputs, Layout(((),))) is smooth


@pytest.mark.heavy
def test_lazy_reaches_the_hump_target_in_at_most_half_the_rounds():
    problem = three_hump()
    terms = Terms(problem.target, 50, 250, free_check=True)
    fixed = LGSO(adapt=False), LazyLGSO(adapt=False)
    eager, lazy = ([play(problem, settings, seed, terms) for seed in (1, 2, 3)] for settings in fixed)
    assert all(episode.solved for episode in eager + lazy)
    assert sum(episode.rounds for episode in lazy) <= sum(episode.rounds for episode in eager) / 2


@pytest.mark.parametrize(
    ("settings", "steps"),
    [(LGSO(), [0, 1, 2]), (LazyLGSO(), [0, 6, 12]), (LazyLGSO(patience=9, reach=np.inf), [0, 9, 18])],
)
def test_rounds_come_when_the_rule_says(settings, steps):
    slope = make(lambda x, inputs, rng: x[0] + 0.001 * inputs[:, 0], x0=[0.9, 0.5], samples=50)
    tags = [run.tag for run in sw.minimize(slope, method=replace(settings, adapt=False), max_runs=19).history]
    # Adam's steps are 0.02 long, give or take the surrogate's error, and the box reaches 0.1.
    assert [int(tag.split("=")[1]) for tag in tags if "centre" in tag][:3] == pytest.approx(steps, rel=0.2)


def test_one_sample_a_run():
    rng = np.random.default_rng(0)
    noisy = lambda x: np.sum((x - 0.3) ** 2) + 0.01 * rng.normal()  # noqa: E731
    result = sw.minimize(noisy, [0.9, 0.8], [(0, 1)] * 2, method="lgso-lazy", max_runs=90)
    assert np.abs(result.x - 0.3).max() < 0.15


def test_a_flat_start_widens_the_box():
    plateau = make(lambda x, inputs, rng: min(x[0], 0.6) + 0 * inputs[:, 0], x0=[0.85, 0.5], samples=50)
    assert sw.minimize(plateau, method="lgso-lazy", max_runs=50).x[0] < 0.55


def test_stalling_stops_the_search():
    problem = make(lambda x, inputs, rng: x.sum() + 0.01 * inputs[:, 0], x0=[0, 0], samples=50)
    result = sw.minimize(problem, method=LGSO(stall_rounds=2), max_runs=500)
    assert (result.stop_reason, result.x.tolist()) == ("converged", [0, 0])
    assert result.runs < 50


def test_a_fit_reuses_the_box_and_sees_a_bounded_number_of_samples():
    samples = Samples(*np.zeros((4, 5000, 1)))
    runs = [
        SimpleNamespace(u=np.array([index % 2, 0.0]), ok=True, fidelity=None, samples=5000, data=lambda: samples)
        for index in range(400)
    ]
    chosen = training_runs(runs, 399, np.zeros(2), 0.1)
    assert chosen[:3] == [runs[399], runs[398], runs[396]]
    rows = sum(len(data.losses) for _, data in load_batches(chosen, np.random.default_rng(0)))
    assert 0.99 * MOST_ROWS < rows <= MOST_ROWS


@given(st.floats(0, 1), st.floats(0.01, 2), st.integers(1, 20))
def test_the_box_is_latin_and_within_the_bounds(place, radius, count):
    points = latin_box(
        Space.from_arrays(None, [(0, 1)] * 3), np.full(3, place), radius, count, np.random.default_rng(0)
    )
    low, high = max(place - radius, 0), min(place + radius, 1)
    assert (np.arange(count) == np.sort(((points - low) / (high - low) * count).astype(int), axis=0).T).all()


@pytest.mark.parametrize(
    "options", [{"radius": 0}, {"points": 1}, {"surrogate": "gan"}, {"reach": -1}, {"adapt": "no"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ProblemError, match=next(iter(options))):
        LazyLGSO(**options)


def test_settings_do_not_import_jax():
    code = "import sys; from simwise.methods import LGSO, Policy; LGSO(), Policy(); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
