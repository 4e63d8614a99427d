"""The experiments on several objectives, at their quick size."""

import numpy as np
import pytest

from simwise.bench.discovery import run_experiment
from simwise.bench.fronts.case import Case, Goal


def test_only_truly_feasible_designs_add_volume():
    goals = [Goal(lambda y, _: y[:, 0], 1.0), Goal(lambda y, _: 1 - y[:, 0], 1.0)]
    case = Case(lambda x, inputs, rng: x[None], [(0, 1)], goals, [lambda y, _: y[:, 0] - 0.6])
    assert case.hypervolumes(np.array([[0.8], [0.5], [0.25]])) == [0, 0.25, 0.3125]


@pytest.mark.heavy
def test_auto_reaches_the_best_peer_in_half_its_runs(tmp_path):
    assert run_experiment("fronts", size="quick", cache=tmp_path)[0]["dose"]["ratio"] >= 2


def test_the_intervals_are_counted(tmp_path):
    (found,) = run_experiment("front-coverage", size="quick", cache=tmp_path)[0].values()
    assert found["intervals"] >= 6
    assert found["coverage"] > 0.6


@pytest.mark.heavy
def test_every_peer_runs_under_a_constraint(tmp_path):
    curves = run_experiment("front-peers", size="quick", cache=tmp_path)[0]["cantilever"]
    assert [len(seeds[0]) for seeds in curves.values()] == [11] * 3
    assert all(seeds[0][-1] >= seeds[0][0] > 0 for seeds in curves.values())


@pytest.mark.heavy
def test_the_own_time_is_measured_for_each_number_of_objectives(tmp_path):
    seconds = run_experiment("front-time", size="quick", cache=tmp_path)[0]
    assert list(seconds) == ["2", "3", "4"]
    assert all(value > 0 for value in seconds.values())
