import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simwise as sw
from simwise.cli import main
from simwise.models.smoother import windows_about
from simwise.study.earlier import EarlierRun
from simwise.study.prediction.stand_in import recovered_distance, recovered_loss
from simwise.study.record import read_study

PROBLEM = """
[simulator]
function = "model.py:simulate"
[parameters]
gap = { low = 0, high = 10, start = 2 }
metal = { options = ["Fe", "W"] }
[problem]
loss = "(drag - 8) ** 2"
[run]
max_runs = 25
"""
MODEL = """
def simulate(x, inputs, rng):
    return {"drag": [2 * x["gap"] + (x["metal"] == "W")]}
"""


def lift_and_drag(x, inputs, rng):
    return {"lift": x["a"] + 0.5 * x["b"] + 0.2 * inputs[:, 0], "drag": x["a"] - x["b"] + 0.1 * inputs[:, 1]}


def true_score(a, b):
    return -((a + 0.5 * b - 1) ** 2 + (a - b) ** 2 + 0.05)


@pytest.fixture(scope="module")
def wing(tmp_path_factory):
    problem = sw.Problem(
        lift_and_drag,
        parameters={"a": sw.Real(-3, 3, start=0), "b": sw.Real(-3, 3, start=1)},
        inputs=lambda rng, n: rng.normal(size=(n, 2)),
        loss=lambda outputs, _: -((outputs["lift"] - 1) ** 2) - outputs["drag"] ** 2,
        constraints=[lambda outputs, _: outputs["drag"] - 0.3],
        samples=100,
        maximize=True,
    )
    path = tmp_path_factory.mktemp("wing") / "wing.db"
    return sw.minimize(problem, max_runs=18, study=path), path


def told(problem, designs, outputs):
    study = sw.Study(problem)
    study.engine.add_earlier([EarlierRun(x, **outputs(x)) for x in designs])
    return study.result()


@pytest.mark.parametrize("source", ["problem", "file"])
def test_value_constraint_and_outputs_match_the_closed_form(wing, source):
    result = wing[0] if source == "problem" else read_study(wing[1]).result
    guess = result.predict({"a": 0.8, "b": 0.5})
    assert guess.trusted
    assert guess.interval[0] < true_score(0.8, 0.5) < guess.interval[1] < guess.interval[0] + 0.15
    assert guess.outputs == pytest.approx({"lift": 1.05, "drag": 0.3}, abs=0.06)
    assert (guess.constraints[0].verdict, guess.constraints[0].value) == ("undecided", pytest.approx(0, abs=0.03))
    assert json.loads(json.dumps(guess.to_dict()))["interval"] == list(guess.interval)
    assert "lift" in str(guess)


def test_at_the_answer_it_agrees_with_the_fresh_runs_and_keeps_their_error(wing):
    guess, result = wing[0].predict({}), wing[0]
    assert guess.x == result.x
    assert guess.value == pytest.approx(result.value, abs=0.3 * np.ptp(result.interval))
    assert np.ptp(guess.interval) > 0.8 * np.ptp(result.interval)


def test_far_designs_are_not_trusted_and_mistakes_are_named(wing):
    result = wing[0]
    assert "too far" in result.predict([-3, -3]).doubt
    assert "a is outside its bounds" in result.predict({"a": 3.5}).doubt
    for x, words in [({"aa": 1}, "Did you mean 'a'"), ([1], "1 values"), ({"a": "wide"}, "a"), ({"b": np.nan}, "b")]:
        with pytest.raises(sw.SimwiseError, match=words):
            result.predict(x)
    with pytest.raises(sw.SimwiseError, match="4 or more designs"):
        sw.minimize(lambda x: x[0] ** 2, [1.0], max_runs=2).predict([0.5])


def test_a_pickled_result_still_predicts(wing):
    before = wing[0].predict([0.8, 0.6])
    assert pickle.loads(pickle.dumps(wing[0])).predict([0.8, 0.6]).value == pytest.approx(before.value, abs=1e-3)


def test_bare_values_failures_and_a_loss_that_refuses_outputs_in_between():
    designs = np.linspace(0, 1, 21)[:, None]
    plain = sw.Problem(None, bounds=[(0, 1)])
    result = told(plain, designs, lambda x: {"value": np.sin(3 * x[0])} if x[0] < 0.8 else {"message": "melted"})
    guess = result.predict([0.33])
    assert (guess.value, guess.outputs, guess.trusted) == (pytest.approx(np.sin(0.99), abs=1e-3), None, True)
    assert result.predict([0.87]).doubt == "The nearest run failed."
    prices = {float(count): 3.0 * count for count in range(21)}
    lookup = sw.Problem(None, bounds=[(0, 1)], loss=lambda outputs, _: [prices[outputs[0, 0]]])
    result = told(lookup, designs, lambda x: {"outputs": [[round(20 * x[0]), 1]], "inputs": np.empty((1, 0))})
    assert result.predict([0.525]).value == pytest.approx(31.5, abs=0.1)


def test_a_fit_predicts_its_curves_and_keeps_its_digits(tmp_path):
    times = np.linspace(0, 3, 20)

    def decay(x):
        return {"signal": x[0] * np.exp(-x[1] * times)}

    measured = {"signal": np.random.default_rng(0).normal(decay([2, 1])["signal"], 1e-3)}
    problem = sw.Calibration(decay, measured, [1, 2], [(0, 5), (0.1, 5)], sigma=1e-3)
    result = sw.minimize(problem, max_runs=30, study=tmp_path / "fit.db")
    x = result.x + result.fit.errors
    chi2 = np.sum(((decay(x)["signal"] - measured["signal"]) / 1e-3) ** 2)
    for source in (result, read_study(tmp_path / "fit.db").result):
        guess = source.predict(x)
        assert guess.value == pytest.approx(chi2, abs=0.05)
        np.testing.assert_allclose(guess.outputs["signal"], decay(x)["signal"], atol=1e-5)


def test_a_front_has_every_objective_and_scenarios_keep_their_rows():
    loads = np.array([[1.0], [2.0], [4.0]])
    objectives = {
        "sag": sw.Objective(lambda outputs, _: outputs**2),
        "gain": sw.Objective(lambda outputs, _: -((outputs - 3) ** 2), maximize=True),
    }
    problem = sw.Problem(None, bounds=[(0, 2)], inputs=sw.Scenarios(loads, [2, 1, 1]), objectives=objectives)
    result = told(problem, np.linspace(0, 2, 9)[:, None], lambda x: {"outputs": x * loads[:, 0], "inputs": loads})
    for source in (result, replace(result, problem=None)):
        guess = source.predict([0.9])
        assert guess.values == pytest.approx({"sag": 4.455, "gain": -2.655}, abs=0.01)
        np.testing.assert_allclose(guess.outputs, [0.9, 1.8, 3.6], atol=0.01)


@pytest.mark.heavy
def test_the_command_takes_a_problem_file_or_a_study(tmp_path, capfd):
    def run(*words):
        with pytest.raises(SystemExit):
            main([*map(str, words), "--json"])
        return json.loads(capfd.readouterr().out)

    (tmp_path / "model.py").write_text(MODEL)
    (problem := tmp_path / "problem.toml").write_text(PROBLEM.replace("[run]", "samples = 1\n[run]"))
    assert "no study" in run("predict", problem)["error"]
    x = run("run", problem)["x"]
    for source in (problem, tmp_path / "problem.db"):
        guess = run("predict", source, f"gap={x['gap'] + 0.25}", f"metal={x['metal'].lower()}")
        assert (guess["value"], guess["outputs"]["drag"]) == pytest.approx((0.25, 8.5), abs=0.02)
    for word, words in [("gap=wide", "must be a number"), ("gab=1", "'gap'"), ("metal=Au", "Au"), ("3", "NAME=VALUE")]:
        assert words in run("predict", problem, word)["error"]
    problem.write_text(problem.read_text().replace("- 8", "- 9"))
    assert "has changed" in run("predict", problem, "gap=3")["error"]


def test_a_loss_is_recovered_from_its_rows():
    rng = np.random.default_rng(0)
    outputs, unseen, targets = rng.normal(size=(9, 40, 2)), 2 * rng.normal(size=(3, 40, 2)), rng.normal(size=(40, 2))
    distance = recovered_distance(outputs, np.sum([1, 5] * (outputs - targets) ** 2, axis=2))
    np.testing.assert_allclose(distance(unseen, None), np.sum([1, 5] * (unseen - targets) ** 2, axis=2), atol=1e-8)
    assert recovered_distance(outputs, np.abs(outputs - targets).sum(axis=2)) is None
    rows, none = outputs.reshape(-1, 2), np.empty((360, 0))
    kinked = recovered_loss(rows, none, np.abs(rows[:, 0]) + rows[:, 1] ** 2, None)
    np.testing.assert_allclose(
        kinked(unseen / 3, none[:40]), np.abs(unseen[..., 0] / 3) + unseen[..., 1] ** 2 / 9, atol=0.15
    )


@pytest.mark.parametrize(
    "loss",
    [
        lambda y: np.sqrt(np.mean((y[..., :2] - [1, 2]) ** 2, axis=-1)),
        lambda y: -np.linalg.norm(y, axis=-1),
        lambda y: np.abs(y[..., 1:] - [0.5, -0.2]).max(axis=-1),
        lambda y: np.maximum(y[..., :2].max(axis=-1) - 1, 0),
    ],
)
def test_roots_and_worst_cases_are_recovered_exactly(loss):
    rng = np.random.default_rng(0)
    rows, unseen = rng.normal(size=(300, 3)), 3 * rng.normal(size=(2, 40, 3))
    recovered = recovered_loss(rows, np.empty((300, 0)), loss(rows), None)
    np.testing.assert_allclose(recovered(unseen, np.empty((40, 0))), loss(unseen), atol=1e-6)


def test_a_slope_carried_over_a_kink_is_not_trusted():
    designs = np.r_[0.5 + np.geomspace(1e-3, 0.5, 8), 0.5][:, None]
    result = told(sw.Problem(None, bounds=[(0, 1)]), designs, lambda x: {"value": abs(x[0] - 0.5)})
    assert result.predict([0.55]).trusted
    assert not result.predict([0.49]).trusted


def test_the_interval_reaches_down_a_valley_that_the_errors_cross():
    """Ripples hide where the output passes zero, so the loss may vanish though the prediction does not."""

    def output(x):
        return x - 0.5 + 0.05 * np.sin(300 * x)

    problem = sw.Problem(None, bounds=[(0, 1)], loss=lambda outputs, _: outputs[:, 0] ** 2)
    designs = np.random.default_rng(0).uniform(size=(30, 1))
    result = told(problem, designs, lambda x: {"outputs": [output(x)], "inputs": np.empty((1, 0))})
    guess = result.predict([0.57])
    assert guess.interval[0] < 0.1 * guess.value


def test_a_file_whose_loss_needs_the_inputs_does_not_pass_for_flat(tmp_path):
    """Across seeds the outputs do not explain such a loss, and a model that ignored that was sure and wrong."""
    problem = sw.Problem(
        lambda x, inputs, rng: x[0] * np.sin(9 * inputs[:, 0]) + x[1] * inputs[:, 0] + rng.normal(0, 0.01, len(inputs)),
        [0.0, 0.0],
        [(-2, 2)] * 2,
        inputs=lambda rng, n: rng.uniform(-np.pi, np.pi, n),
        loss=lambda outputs, inputs: (outputs - np.sin(9 * inputs[:, 0])) ** 2,
        samples=60,
    )
    sw.minimize(problem, max_runs=16, study=tmp_path / "wave.db")
    guess = read_study(tmp_path / "wave.db").result.predict([1.2, 0])
    assert guess.interval[0] < 0.5 * 0.2**2 + 1e-4 < guess.interval[1] < 0.04


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.integers(4, 300), st.integers(1, 5), st.floats(1e-12, 1), st.booleans())
def test_windows_narrow_and_keep_to_their_size(count, dim, closest, noisy):
    points = np.random.default_rng(count).normal(size=(count, dim)) * np.geomspace(1, closest, count)[:, None]
    windows = windows_about(np.zeros(dim), points, 30, noisy)
    distances = np.linalg.norm(points, axis=1)
    assert all(len(set(rows)) == len(rows) <= 30 and np.argmin(distances) in rows for rows in windows)
    assert np.all(np.diff([distances[rows].max() for rows in windows]) < 0)
    assert len(windows[0]) >= 4
