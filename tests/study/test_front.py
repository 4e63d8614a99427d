import json
import math
import pickle

import numpy as np
import pytest

import simwise as sw
from simwise.study.front.choice import telling_designs
from simwise.study.record import read_study


def line(noise=0.05, samples=100, worst=None, **options):
    """Every design is on the front: its cost is x, and its worth is the root of x."""

    def simulate(x, inputs, rng):
        return {
            "cost": x["size"] + noise * rng.normal(size=len(inputs)),
            "worth": x["size"] ** 0.5 + noise * rng.normal(size=len(inputs)),
        }

    objectives = {
        "worth": sw.Objective(lambda y, _: y["worth"], "median", maximize=True, worst=worst),
        "cost": sw.Objective(lambda y, _: y["cost"]),
    }
    return sw.Problem(simulate, parameters={"size": sw.Real(0, 1)}, objectives=objectives, samples=samples, **options)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("front") / "s.db"
    return path, sw.minimize(line(worst=0.3), max_runs=20, study=path)


def test_the_values_are_those_of_fresh_runs_alone(finished):
    _, result = finished
    searched = {run.seed for run in result.history if run.purpose == "search"}
    assert len(result.front) >= 4
    for entry in result.front:
        (run,) = [run for run in result.history if run.purpose == "confirm" and run.x == entry.x]
        assert run.seed not in searched
        assert entry.values == pytest.approx(run.objectives)
        for name, truth in {"cost": entry.x["size"], "worth": entry.x["size"] ** 0.5}.items():
            low, high = entry.intervals[name]
            assert low < entry.values[name] < high
            assert abs(entry.values[name] - truth) < high - low < 0.05


def test_the_front_is_sorted_within_worst_and_holds_the_answer(finished):
    _, result = finished
    worths, costs = zip(*(entry.values.values() for entry in result.front), strict=True)
    assert list(worths) == sorted(worths, reverse=True)
    assert list(costs) == sorted(costs, reverse=True)
    assert min(worths) >= 0.3
    (balanced,) = [entry for entry in result.front[1:-1] if entry.balanced]
    assert (balanced.x, balanced.values["worth"]) == (result.x, result.value)
    assert balanced.intervals["worth"] == result.interval


def test_text_json_table_pickle_and_file_agree(finished):
    path, result = finished
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))["front"]
    assert [entry["values"] for entry in plain] == [entry.values for entry in result.front]
    assert read_study(path).result.to_dict()["front"] == plain
    assert pickle.loads(pickle.dumps(result.front)).to_dict() == result.front.to_dict()
    assert str(result).count("this is x") == 1
    assert result.front.to_dataframe()["cost_low"].tolist() == [entry.intervals["cost"][0] for entry in result.front]


def test_one_noisy_sample_a_run_gets_repeats():
    result = sw.minimize(line(samples=1), max_runs=24)
    assert "only 1 design" in result.advice
    assert all(0 < high - low < math.inf for entry in result.front for low, high in entry.intervals.values())


def test_whole_numbers_that_repeat_keep_the_whole_front():
    objectives = {"up": sw.Objective(lambda y, _: y), "down": sw.Objective(lambda y, _: -y)}
    problem = sw.Problem(
        lambda x, inputs, rng: [x["n"]], parameters={"n": sw.Integer(0, 99)}, objectives=objectives, samples=1
    )
    result = sw.minimize(problem, max_runs=10)
    assert len(result.front) == sum(run.purpose == "search" for run in result.history) == 7


def test_a_study_cut_short_shows_its_front_without_intervals():
    result = sw.minimize(line(), max_runs=20, callback=lambda progress: progress.runs >= 6)
    assert {entry.intervals["cost"] for entry in result.front} == {(-math.inf, math.inf)}
    assert "no interval" in str(result.front)


def test_a_noisy_constraint_is_shown_to_hold():
    result = sw.minimize(line(constraints=[lambda y, _: (y["cost"] > 0.7) - 0.1]), max_runs=20)
    assert result.feasible
    assert 0.45 < result.front[0].x["size"] < 0.636


def test_nothing_within_worst_is_an_empty_front_and_no_convergence():
    result = sw.minimize(line(noise=0, samples=1, worst=2), max_runs=60)
    assert not result.front
    assert result.stop_reason == "infeasible"
    assert "worst" in result.advice
    assert result.x == {"size": 1}


def test_designs_that_noise_would_not_tell_apart_are_confirmed_once():
    front = np.array([[0, 1], [0.3, 0.31], [0.31, 0.3], [1, 0]])
    assert len(telling_designs(front, np.zeros_like(front), 9)) == 4
    assert sorted(telling_designs(front, np.full_like(front, 0.02), 9)) in ([0, 1, 3], [0, 2, 3])
