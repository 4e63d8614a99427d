import moocore
import numpy as np
import pytest

import simwise as sw
from simwise.errors import ProblemError
from simwise.methods.auto.front import tuning

BOX = [(-2, 2)] * 3


def distances(x, inputs, rng):
    """The best designs lie on the line from (0, 0, 0) to (1, 0, 0)."""
    return np.tile([np.sum(x**2), np.sum((x - np.eye(len(x))[0]) ** 2)], (len(inputs), 1))


def columns(count=2, **options):
    return {f"f{at}": sw.Objective(lambda y, _, at=at: y[:, at], **options) for at in range(count)}


def two_bowls(simulate=distances, worst=None, **options):
    options = {"samples": 1, "objectives": columns(worst=worst)} | options
    return sw.Problem(simulate, *(() if "parameters" in options else ([-1, 1, 1], BOX)), **options)


def scattered(**options):
    """The same from outputs: where each shot lands."""
    objectives = {
        "near": sw.Objective(lambda y, _: np.sum(y**2, axis=1)),
        "far": sw.Objective(lambda y, _: np.sum((y - [1, 0, 0]) ** 2, axis=1)),
    }
    options = {"samples": 50, "objectives": objectives} | options
    return two_bowls(lambda x, inputs, rng: x + 0.05 * rng.normal(size=(len(inputs), 3)), **options)


def share(designs):
    """Of the true front's volume below (1, 1), which is 5/6."""
    values = np.vstack([distances(np.asarray(x), [0], None) for x in designs])
    return moocore.hypervolume(values, ref=[1, 1]) / (5 / 6)


def test_exact_runs_fill_the_front():
    result = sw.minimize(two_bowls(), max_runs=30)
    assert share(entry.x for entry in result.front) > 0.85
    assert sum(run.purpose == "confirm" for run in result.history) <= 1


def test_the_outputs_find_the_front_in_a_few_runs():
    result = sw.minimize(scattered(), max_runs=20)
    assert share(run.x for run in result.history[:14]) > 0.8


def test_a_resumed_study_equals_an_uninterrupted_one(tmp_path, monkeypatch):
    monkeypatch.setattr(tuning, "WINDOW", 8)
    monkeypatch.setattr(tuning, "WINDOW_A_DIMENSION", 1)
    whole = sw.minimize(scattered(), max_runs=17)
    for pause in (2, 7, 10):
        sw.minimize(scattered(), max_runs=17, study=tmp_path / "s.db", callback=lambda now, at=pause: now.runs >= at)
    parts = sw.minimize(scattered(), max_runs=17, study=tmp_path / "s.db")
    assert [run.x.tolist() for run in parts.history] == [run.x.tolist() for run in whole.history]
    assert parts.to_dict()["front"] == whole.to_dict()["front"]


def test_constraints_of_both_kinds_and_failures_are_kept_to():
    def simulate(x, inputs, rng):
        assert x[0] + x[2] <= 0.7 + 1e-9
        return None if x[0] < -1.2 else np.c_[distances(x, inputs, rng), [x[1]]]

    known, limits = [lambda x: x[0] + x[2] - 0.7], [lambda y, _: 0.3 - y[:, 2]]
    result = sw.minimize(two_bowls(simulate, constraints=limits, known_constraints=known), max_runs=26)
    assert all(entry.feasible and entry.x[1] >= 0.3 for entry in result.front)
    assert sum(entry.x[1] < 0.35 for entry in result.front) >= 4
    assert all(run.ok or run.x[0] < -1.2 for run in result.history)


def test_a_small_discrete_space_gives_its_whole_front():
    def simulate(x, inputs, rng):
        return [[x["n"] + {"a": 0.5, "b": 0.25}[x["kind"]], 1 / x["n"] + {"a": 0, "b": 0.4}[x["kind"]]]]

    parameters = {"n": sw.Integer(1, 4), "kind": sw.Choice(["a", "b"])}
    result = sw.minimize(two_bowls(simulate, parameters=parameters), max_runs=50)
    assert result.stop_reason == "exhausted"
    assert result.runs == 8 + 8  # each design once, and the repeats that show round values to be exact
    found = [(entry.x["n"], entry.x["kind"]) for entry in result.front]
    assert found == [(1, "b"), (1, "a"), (2, "b"), (2, "a"), (3, "a"), (4, "a")]


def test_runs_under_way_spread_along_the_front():
    study, waiting = sw.Study(scattered(), max_runs=100), []
    for _ in range(3):
        waiting = [study.ask() for _ in range(4)]
        for request in waiting:
            study.tell(request, study.problem.simulate(request.x, request.inputs, np.random.default_rng(request.seed)))
    assert np.diff(sorted(request.x[0] for request in waiting)).min() > 0.03


def test_imported_runs_inform_the_search_but_are_repeated_before_they_count(tmp_path):
    designs = np.r_[np.random.default_rng(0).uniform(-2.5, 2.5, (25, 3)), [[0.5, 0, 0]]]
    table = np.array([[*x, *distances(x, [0], None)[0]] for x in designs])
    table[-1, 3] -= 0.01
    np.savetxt(tmp_path / "old.csv", table, delimiter=",", header="x0,x1,x2,f0,f1", comments="")
    study = sw.Study(two_bowls(), max_runs=10, path=tmp_path / "s.db")
    with pytest.warns(UserWarning, match="outside the bounds"):
        study.import_runs(tmp_path / "old.csv")
    study.close()
    result = sw.minimize(two_bowls(), max_runs=10, study=tmp_path / "s.db")
    assert share(entry.x for entry in result.front) > 0.8
    assert {"f0": 0.25, "f1": 0.25} in [entry.values for entry in result.front]


def test_a_cheap_fidelity_does_the_exploring():
    cheap = sw.Fidelity(lambda x, inputs, rng: 1.1 * distances(x, inputs, rng) + 0.2, cost=0.02)
    result = sw.minimize(two_bowls(fidelities=[cheap]), max_runs=10)
    assert share(entry.x for entry in result.front) > 0.7
    for entry in result.front:
        assert list(entry.values.values()) == distances(entry.x, [0], None)[0].tolist()


def test_a_function_that_refuses_predicted_outputs_is_modelled_on_its_own():
    def price(outputs, inputs):
        return np.array([{0.0: 3.0, 1.0: 1.0}[grade] for grade in outputs[:, 1]])

    def simulate(x, inputs, rng):
        return np.c_[np.full(len(inputs), x[0]), rng.normal(size=len(inputs)) < x[0]]

    objectives = {"effort": sw.Objective(lambda y, _: y[:, 0]), "price": sw.Objective(price)}
    result = sw.minimize(sw.Problem(simulate, [0], [(-2, 2)], objectives=objectives, samples=100), max_runs=16)
    assert len(result.front) >= 3


def test_other_methods_refuse_before_the_first_run():
    with pytest.raises(ProblemError, match="several objectives"):
        sw.minimize(two_bowls(lambda x, inputs, rng: pytest.fail("it ran")), method="glis")


@pytest.mark.heavy
def test_it_converges_on_the_true_front_and_refines_a_narrowed_part(tmp_path):
    whole = sw.minimize(two_bowls(), max_runs=400, study=tmp_path / "s.db")
    assert whole.stop_reason == "converged"
    assert share(entry.x for entry in whole.front) > 0.99
    part = sw.minimize(two_bowls(worst=0.3), max_runs=whole.runs + 15, study=tmp_path / "s.db")
    assert all(max(entry.values.values()) <= 0.3 for entry in part.front)
    assert len(part.front) >= sum(max(entry.values.values()) <= 0.3 for entry in whole.front) + 10
