import numpy as np
import pytest

import simwise as sw
from simwise.study.record import read_study


def simulate(x, inputs, rng):
    return np.sum((x - 0.3) ** 2) + 0.1 * rng.normal(size=len(inputs))


def make(**options):
    return sw.Problem(simulate, [0.8, 0.8], [(0, 1)] * 2, samples=200, **options)


def answer(result):
    return result.method, result.x.round(12).tolist(), result.value, result.interval, result.runs, result.stop_reason


def designs(result):
    return [run.x.tolist() for run in result.history]


@pytest.mark.parametrize("options", [{}, {"maximize": True}])
@pytest.mark.parametrize("other", ["auto", "glis", "scout"])
def test_a_method_without_budget_leaves_the_confirmed_answer_and_its_name(random_search, tmp_path, other, options):
    path = tmp_path / "s.db"
    first = sw.minimize(make(**options), method=random_search, max_runs=12, study=path)
    for _ in range(2):
        again = sw.minimize(make(**options), method=other, max_runs=12, study=path)
        assert answer(again) == answer(first) == answer(read_study(path).result)
        assert f"Method {other!r} has made no run" in again.advice


def test_a_met_target_stays_met_under_another_method(random_search, tmp_path):
    call = {"max_runs": 100, "target": 0.2, "study": tmp_path / "s.db"}
    first = sw.minimize(make(), method=random_search, **call)
    assert first.stop_reason == "target"
    assert answer(sw.minimize(make(), method="lts", **call)) == answer(first)


def test_a_method_with_budget_takes_over_and_resumes_exactly(random_search, tmp_path):
    def finish(path, *budgets):
        sw.minimize(make(), method=random_search, max_runs=10, study=path)
        for budget in budgets:
            result = sw.minimize(make(), method="lts", max_runs=budget, study=path)
        assert result.method == read_study(path).result.method == "lts"
        assert "no run" not in result.advice
        return [run.x.tolist() for run in result.history if run.purpose == "search"]

    straight, resumed = finish(tmp_path / "a.db", 24), finish(tmp_path / "b.db", 10, 13, 24)
    assert len(resumed) > 16
    assert resumed == straight[: len(resumed)]


def test_a_method_that_proposes_but_cannot_pay_leaves_the_earlier_one_its_place(random_search, tmp_path):
    def finish(path, detour):
        problem = make(fidelities=[sw.Fidelity(simulate, cost=0.1)])
        sw.minimize(problem, method=random_search, max_runs=10, study=path)
        if detour:
            with sw.Study(problem, type(random_search)(batch=5), path=path, max_runs=30) as study:
                assert not study.done  # it proposes, and nobody asks
        return sw.minimize(problem, method=random_search, max_runs=20, study=path)

    assert designs(finish(tmp_path / "a.db", detour=True)) == designs(finish(tmp_path / "b.db", detour=False))
