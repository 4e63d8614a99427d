"""A failure has a cause, and only the design's teaches the method."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simwise as sw
from simwise.core.run import Proposal
from simwise.errors import SimulationError
from simwise.study import failures, signals
from simwise.study.record import read_study

BOX = [(0, 1), (0, 1)]


@pytest.fixture(autouse=True, scope="module")
def _no_pauses():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(failures, "_LONGEST_PAUSE", 0.0)
        yield


class Bowl:
    def __init__(self, fails=lambda call, x: False, error=RuntimeError("It did not start."), noise=0.0):  # noqa: B008
        self.calls, self.fails, self.error, self.noise = 0, fails, error, noise

    def __call__(self, x, inputs, rng):
        self.calls += 1
        if self.fails(self.calls, x):
            raise self.error
        return np.sum((x - 0.3) ** 2) + self.noise * rng.normal(size=len(inputs))

    def solve(self, method, **options):
        problem = sw.Problem(self, [0.8, 0.8], BOX, samples=50 if self.noise else 1)
        return sw.minimize(problem, method=method, **{"max_runs": 200, **options})


def down(first, length):
    return lambda call, x: first <= call < first + length


def taught(result):
    return [(run.x.tolist(), run.seed) for run in result.history if run.teaches]


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("length", [3, 4, 10, 60])
def test_an_outage_leaves_the_search_as_it_would_have_been(compass, length, noise):
    simulator = Bowl(down(6, length), noise=noise)
    result, calm = simulator.solve(compass), Bowl(noise=noise).solve(compass)
    assert taught(result) == taught(calm)
    assert (result.stop_reason, result.failures, result.runs) == ("converged", length, simulator.calls)
    assert f"{length} runs failed through the surroundings" in result.advice


@pytest.mark.parametrize("method", ["scout", "finite-difference"])
def test_a_method_that_works_in_batches_goes_on_in_the_middle_of_one(method):
    result, calm = (Bowl(down(7, length), noise=0.01).solve(method, max_runs=40 + length) for length in (10, 0))
    assert taught(result)[:30] == taught(calm)[:30]


def test_converged_is_true_wherever_and_however_long_the_outage(compass):
    @given(st.integers(1, 55), st.integers(1, 9))
    def holds(first, length):
        result = Bowl(down(first, length)).solve(compass)
        assert result.stop_reason == "converged"
        assert result.x == pytest.approx([0.3, 0.3], abs=0.005)
        assert result.confirmed

    holds()


def test_a_study_gives_up_within_its_retries_and_goes_on_after_a_resume(compass, tmp_path):
    simulator, options = Bowl(down(6, 12)), {"study": tmp_path / "s.db", "retries": 2}
    first = simulator.solve(compass, **options)
    assert (first.stop_reason, simulator.calls) == ("failing", 5 + 3 + 1 + 2)
    assert "surroundings: RuntimeError: It did not start." in first.advice
    assert read_study(tmp_path / "s.db").result.stop_reason == "failing"
    results = [simulator.solve(compass, **options) for _ in range(3)]
    assert [result.stop_reason for result in results] == ["failing", "failing", "converged"]
    assert taught(results[-1]) == taught(Bowl().solve(compass))


def test_an_outage_never_overdraws_the_budget(compass):
    simulator = Bowl(down(6, 1000))
    result = simulator.solve(compass, max_runs=20)
    assert (result.stop_reason, simulator.calls) == ("failing", 20)
    assert "larger max_runs" in result.advice


def test_converged_is_not_said_while_a_failure_is_untested(compass):
    searched = len(taught(Bowl().solve(compass)))
    for spare in range(1, 4):
        result = Bowl(down(searched - 1, 2)).solve(compass, max_runs=searched + spare)
        assert result.stop_reason != "converged" or all(run.ok or run.set_aside for run in result.history)


def test_an_outage_during_confirmation_costs_no_interval(compass):
    searched = len(taught(Bowl(noise=0.01).solve(compass)))
    result = Bowl(down(searched + 1, 10), noise=0.01).solve(compass)
    assert sum(run.ok and run.purpose == "confirm" for run in result.history) == 8


def test_an_outage_among_workers_is_forgotten(random_search):
    with ThreadPoolExecutor(3) as executor:
        result = Bowl(down(10, 30)).solve(random_search, executor=executor, max_runs=80)
    assert result.failures == 30
    assert sum(run.teaches and not run.ok for run in result.history) <= 2  # those that a later success overtook


def test_a_bad_region_is_the_designs_fault_and_the_advice_names_it(compass):
    result = Bowl(lambda call, x: x.min() < 0.5, ValueError("The mesh broke.")).solve(compass)
    assert result.stop_reason == "converged"
    assert result.x == pytest.approx([0.5, 0.5], abs=0.005)
    assert not any(run.set_aside for run in result.history)
    assert sum(run.purpose == "check" for run in result.history) <= 4
    assert "runs failed. Mend that" in result.advice
    assert "The mesh broke." in result.advice


def test_failures_at_random_get_a_second_chance(compass):
    result = Bowl(lambda call, x: call % 3 == 0).solve(compass)
    assert (result.stop_reason, result.x) == ("converged", pytest.approx([0.3, 0.3], abs=0.005))


def test_a_lost_run_is_repeated_at_no_charge(compass):
    result = Bowl(down(6, 4), ConnectionRefusedError()).solve(compass)
    calm = Bowl().solve(compass)
    assert (taught(result), result.runs, result.failures) == (taught(calm), calm.runs, 0)
    assert "4 attempts lost" in result.advice


def test_a_run_lost_beyond_the_retries_stays_open(compass, tmp_path):
    simulator = Bowl(down(6, 2), ConnectionRefusedError())
    assert simulator.solve(compass, retries=1, study=tmp_path / "s.db").stop_reason == "failing"
    assert [run.id for run in read_study(tmp_path / "s.db").pending] == [5]
    assert simulator.solve(compass, study=tmp_path / "s.db").runs == Bowl().solve(compass).runs


def test_a_design_that_is_always_lost_takes_the_blame_in_the_end(compass):
    result = Bowl(lambda call, x: x.min() < 0.5, ConnectionRefusedError()).solve(compass)
    assert (result.stop_reason, result.x) == ("converged", pytest.approx([0.5, 0.5], abs=0.005))


def forgetful(x, inputs, rng):
    np.sum(x)


@pytest.mark.parametrize(
    ("simulate", "loss", "said"),
    [
        (lambda x, inputs, rng: np.ones(3), None, r"shape \(3,\) for 4 samples"),
        (lambda x, inputs, rng: 1.0, None, "samples=1"),
        (lambda x, inputs, rng: np.ones(4) * 1j, None, "complex"),
        (lambda x, inputs, rng: {"a": np.ones(4), "b": np.ones(4)}, None, "outputs a, b, and there is no loss"),
        (lambda x, inputs, rng: {"drag": np.ones(4)}, lambda y, inputs: y["Drag"], "KeyError: 'Drag'.*outputs drag"),
        (lambda x, inputs, rng: {"drag": np.ones(4), "log": "fine"}, None, "For 'log'"),
        (lambda x, inputs, rng: np.ones((4, 2)), lambda y, inputs: y[:, 2], "IndexError"),
        (lambda x, inputs, rng: np.ones(4), lambda y, inputs: y.mean(), "one number a sample"),
        (lambda x, inputs, rng: __import__("no_such_solver"), None, "no_such_solver"),
        (forgetful, None, "no return statement"),
    ],
)
def test_a_mistake_in_the_set_up_stops_the_study_at_the_first_run(compass, simulate, loss, said):
    seen = []
    with pytest.raises(SimulationError, match=said):
        sw.minimize(sw.Problem(simulate, [0.8], loss=loss, samples=4), method=compass, callback=seen.append)
    assert len(seen) == 1


@pytest.mark.parametrize("returned", [None, np.nan, np.empty(0), np.zeros(4)])
def test_a_bad_start_is_no_mistake_in_the_set_up(compass, returned):
    problem = sw.Problem(
        lambda x, inputs, rng: returned if x[0] == 0.8 else np.full(4, 1 + (x[0] - 0.3) ** 2),
        [0.8],
        [(0, 1)],
        loss=lambda y, inputs: y + np.flatnonzero(y)[0],
        samples=4,
    )
    assert sw.minimize(problem, method=compass).x == pytest.approx([0.3], abs=0.005)


def test_a_mended_mistake_is_not_held_against_the_start(compass, tmp_path):
    simulator = Bowl(down(1, 1), ImportError("No module named 'solver'"))
    with pytest.raises(SimulationError, match="solver"):
        simulator.solve(compass, study=tmp_path / "s.db")
    assert taught(simulator.solve(compass, study=tmp_path / "s.db")) == taught(Bowl().solve(compass))


@pytest.mark.parametrize("busy", ["propose", "observe"])
def test_one_sigterm_ends_a_study_whose_method_is_thinking(compass, tmp_path, monkeypatch, busy):
    kind = type(sw.Study(sw.Problem(None, [0.0]), compass).engine.search.method)
    usual = getattr(kind, busy)

    def think(self, argument):
        if len(self.context.runs) == 5:
            os.kill(os.getpid(), signal.SIGTERM)
            time.sleep(60)
            pytest.fail("The method was left to think.")
        return usual(self, argument)

    with monkeypatch.context() as patch:
        patch.setattr(kind, busy, think)
        patch.setattr(signals, "_ECHO_SECONDS", 0.02)
        patch.setattr(signals, "_GRACE_SECONDS", 0.05)
        with pytest.raises(signals.Terminated) as ended:
            Bowl().solve(compass, study=tmp_path / "s.db")
    result = ended.value.result
    assert (result.stop_reason, result.runs) == ("interrupted", 5)
    assert result.value <= min(run.value for run in result.history[:4])
    assert taught(Bowl().solve(compass, study=tmp_path / "s.db")) == taught(Bowl().solve(compass))


def test_a_recommendation_that_only_fails_gives_way_to_the_nearest_design_that_ran(random_search, monkeypatch):
    def cliff(x):
        return np.nan if x[0] < 0.4 else float(np.sum(x**2))

    start = type(random_search).start

    def overshooting(self, context):
        search = start(self, context)
        best = search.recommend
        search.propose = lambda slots: [Proposal(context.rng.uniform(0.45, 1, 2))]
        search.recommend = lambda: replace(best(), u=np.array([0.39, best().u[1]]))
        return search

    monkeypatch.setattr(type(random_search), "start", overshooting)
    result = sw.minimize(cliff, [0.7, 0.7], [(0, 1)] * 2, method=random_search, max_runs=40)
    assert result.value == cliff(result.x) < 0.7
    assert result.failures <= 3
