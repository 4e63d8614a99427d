"""Outputs by name, scenarios, several objectives and equalities, from the gate to the file."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import simwise as sw
from simwise.core.outputs import join
from simwise.errors import OutputError, ProblemError, StudyError
from simwise.execution.runner import Outcome
from simwise.study.gate import admit
from simwise.study.record import read_study
from simwise.study.storage import samples


def wing(x, inputs, rng):
    outputs = {"drag": (x[0] - 0.3) ** 2 + inputs[:, 0], "profile": inputs * [1, 2, 3], "mass": x[0]}
    return {name: outputs[name] for name in rng.permutation(list(outputs))}


def make(simulate=wing, **options):
    usual = {"inputs": lambda rng, n: rng.random(n), "loss": lambda y, inputs: y["drag"], "samples": 6}
    return sw.Problem(simulate, [0.8], [(0, 1)], **usual | options)


def assert_whole(result):
    for run in result.history:
        data = run.data()
        assert list(data.outputs) == ["drag", "mass", "profile"]
        assert data.outputs["profile"].tolist() == (data.inputs * [1, 2, 3]).tolist()
        assert data.outputs["mass"].tolist() == [run.x[0]] * 6
        assert run.value == pytest.approx(data.outputs["drag"].mean())
    assert data.layout.labels() == ["drag", "mass", "profile[0]", "profile[1]", "profile[2]"]


def test_names_survive_chunks_the_file_a_resume_an_import_and_a_pickle(random_search, tmp_path):
    sw.minimize(make(), method=random_search, max_runs=3, study=tmp_path / "s.db", chunks=2)
    result = sw.minimize(make(), method=random_search, max_runs=6, study=tmp_path / "s.db")
    other = sw.Study(make(), random_search)
    assert other.import_runs(tmp_path / "s.db") == 6
    for each in (result, read_study(tmp_path / "s.db").result, other.result(), pickle.loads(pickle.dumps(result))):
        assert_whole(each)


def test_names_survive_the_inbox_and_the_spill_file(random_search, tmp_path, monkeypatch):
    with sw.Study(make(), random_search, path=tmp_path / "s.db") as study:
        request, engine = study.ask(), study.engine
        engine.writer.inbox.put(
            engine.pending[0], Outcome(0, wing(request.x, request.inputs, np.random.default_rng(0)))
        )
    assert_whole(sw.Study(make(), random_search, path=tmp_path / "s.db").result())
    monkeypatch.setattr(samples, "CACHE_BYTES", 0)
    assert_whole(copy.deepcopy(sw.minimize(make(), method=random_search, max_runs=4)))


@pytest.mark.parametrize("loss", [lambda y, i: y["z"], lambda y, i: y.z, lambda y, i: y[:, 0], lambda y, i: y.T[0]])
def test_a_data_frame_is_read_by_name_and_still_by_position(loss):
    frame, inputs = pd.DataFrame({"z": [1.0, 2.0], "a": [True, False]}), np.zeros((2, 0))
    first = admit(make(loss=loss), inputs, frame)
    later = admit(make(loss=loss), inputs, frame[["a", "z"]], first.layout)
    assert first.losses.tolist() == later.losses.tolist() == [1, 2]
    assert pickle.loads(pickle.dumps(join([frame, frame[["a", "z"]]], [2, 2])))["z"].tolist() == [1, 2, 1, 2]


def test_a_data_frame_extends_a_study_that_stored_its_numbers_alone():
    problem, inputs = make(loss=lambda y, inputs: y[:, 1]), np.zeros((1, 0))
    stored = admit(problem, inputs, [[1, 2]])
    assert admit(problem, inputs, pd.DataFrame({"b": [3], "a": [4]}), stored.layout).losses.tolist() == [4]


def test_one_sample_needs_no_row():
    problem = make(loss=lambda y, inputs: y["gain"] + y["curve"].sum(axis=1), samples=1)
    assert admit(problem, np.zeros((1, 0)), {"gain": 1, "curve": [2, 3]}).losses.tolist() == [6]


@pytest.mark.parametrize(
    ("returned", "said"),
    [
        (
            {"drag": [1, 2], "heat": [1, 2]},
            "outputs drag, heat, but by its earlier runs it should be the outputs drag, lift",
        ),
        ({"drag": [1, 2], "lift": [1, 2, 3]}, r"shape \(3,\) for 'lift'"),
        ({"drag": [1, 2], "lift": None}, "None for 'lift'"),
        ({0: [1, 2]}, "text name"),
        (np.ones((2, 2)), "earlier runs"),
        (np.broadcast_to(0.0, (2, 10**9)), "the limit for a run"),
    ],
)
def test_outputs_that_do_not_fit_say_why(returned, said):
    layout = admit(make(), np.zeros((2, 0)), {"lift": [1, 2], "drag": [1, 2]}).layout
    with pytest.raises(OutputError, match=said):
        admit(make(), np.zeros((2, 0)), returned, layout)


@pytest.mark.parametrize("log", [[9, 5], [9, 8, 7, 6, 5]])
def test_a_log_may_vary_in_length_only_if_the_loss_reads_its_end(log, recwarn):
    def later(loss):
        problem, inputs = make(loss=loss, samples=1), np.zeros((1, 0))
        return admit(problem, inputs, log, admit(problem, inputs, [3, 2, 1]).layout)

    data = later(lambda y, inputs: y[:, -1])
    assert (data.losses.tolist(), data.outputs.shape) == ([5], (1, 3))
    assert len(recwarn) == (len(log) > 3)
    for loss in (np.sum, np.nansum, np.nanmax):
        with pytest.raises(OutputError, match="same columns"):
            later(lambda y, inputs, loss=loss: loss(y, axis=1))


CASES = np.array([[0.0, 3], [1, 1], [4, 0]])


def cases(noise=0.0, weights=CASES[:, 1], **options):
    def simulate(x, inputs, rng):
        assert inputs.tolist() == CASES.tolist()
        return (x[0] - inputs[:, 0]) ** 2 + noise * rng.normal(size=3)

    return sw.Problem(simulate, [0.9], [(0, 1)], inputs=sw.Scenarios(CASES, weights), **options)


def weighted_loss(x):
    return (3 * x[0] ** 2 + (x[0] - 1) ** 2) / 4


def test_scenarios_give_an_exact_answer_by_their_weights(compass):
    result = sw.minimize(cases(constraints=[lambda y, inputs: inputs[:, 0] - 1]), method=compass)
    assert result.x == pytest.approx([0.25], abs=0.005)
    assert result.interval[0] == result.interval[1] == pytest.approx(weighted_loss(result.x))
    assert (result.feasible, result.constraints[0].value) == (True, pytest.approx(-0.75))


def test_noisy_scenarios_get_their_interval_from_repeats(random_search):
    result = sw.minimize(cases(noise=0.01), method=random_search, max_runs=60)
    low, high = result.interval
    assert low < weighted_loss(result.x) < high < low + 0.03  # the rows themselves differ a hundred times as much
    assert np.isnan(result.history[0].error)


def test_scenarios_come_from_a_file_or_a_frame_with_a_column_of_weights(tmp_path):
    (tmp_path / "cases.csv").write_text("load;Share\n0;3\n1;1\n4;0\n")
    for scenarios in (
        sw.Scenarios(tmp_path / "cases.csv", "share"),
        sw.Scenarios(pd.DataFrame(CASES, columns=["a", "w"]), "w"),
    ):
        assert (scenarios.table.tolist(), scenarios.weights) == (CASES.tolist(), pytest.approx([2.25, 0.75, 0]))


@pytest.mark.parametrize(
    ("build", "said"),
    [
        (lambda: cases(weights=[1, 2]), "3 scenarios but 2 weights"),
        (lambda: cases(weights=[1, -1, 1]), "0 or more"),
        (lambda: cases(weights="share"), "no column 'share'"),
        (lambda: cases(samples=5), "all 3 scenarios"),
        (lambda: sw.Scenarios([]), "at least one row"),
        (lambda: sw.Scenarios([1j]), "complex"),
        (lambda: make(samples=10**9), "at most 10,000,000"),
        (lambda: make(inputs=np.zeros((2, 100)), samples=10**6), "inputs of a run"),
        (lambda: make(objectives={"a": sw.Objective(np.add)}), "leave out loss"),
        (lambda: make(loss=None, objectives={"a": np.add}), "sw.Objective"),
        (lambda: sw.Objective(np.add, worst=np.nan), "finite number"),
    ],
)
def test_a_bad_problem_says_why(build, said):
    with pytest.raises(ProblemError, match=said):
        build()


def test_a_table_with_a_row_for_each_sample_warns_that_it_is_resampled():
    with pytest.warns(UserWarning, match="resampled.*Scenarios"):
        make(inputs=np.arange(6))


def test_other_weights_are_another_problem(random_search, tmp_path):
    sw.minimize(cases(), method=random_search, max_runs=2, study=tmp_path / "s.db")
    with pytest.raises(StudyError, match="other weights"):
        sw.Study(cases(weights=None), random_search, path=tmp_path / "s.db")


def test_an_equality_is_met_from_both_sides_and_is_one_entry(random_search, tmp_path):
    def outcome(offset, name):
        problem = make(constraints=[sw.Equal(lambda y, inputs: y["mass"] * 0 + offset, tolerance=0.1)])
        sw.minimize(problem, method=random_search, max_runs=5, study=tmp_path / name)
        result = read_study(tmp_path / name).result
        return result.feasible, [constraint.verdict for constraint in result.constraints]

    assert outcome(0.05, "a") == (True, ["met"])
    assert outcome(-0.2, "b") == outcome(0.2, "c") == (False, ["broken"])


def trade_off(worst=None, statistic="median"):
    objectives = {
        "drag": sw.Objective(lambda y, inputs: y["drag"], worst=worst),
        "seconds": sw.Objective(lambda y, inputs: y["profile"][:, 2], statistic, maximize=True),
    }
    return make(loss=None, objectives=objectives, constraints=[lambda y, inputs: y["mass"] - 2])


def test_several_objectives_are_stored_by_name(random_search, tmp_path):
    sw.minimize(trade_off(), method=random_search, max_runs=4, study=tmp_path / "s.db")
    history = read_study(tmp_path / "s.db").result.history
    for run, row in zip(history, history.rows(), strict=True):
        outputs = run.data().outputs
        expected = {"drag": outputs["drag"].mean(), "seconds": np.median(outputs["profile"][:, 2])}
        assert run.objectives == pytest.approx(expected)
        assert (row["drag"], row["objective_seconds"]) == tuple(run.objectives.values())
        assert row["drag_error"] == run.errors["drag"] == pytest.approx(outputs["drag"].std(ddof=1) / 6**0.5)
        assert run.constraints == pytest.approx([run.x[0] - 2])
    assert sw.minimize(trade_off(worst=2), method=random_search, max_runs=6, study=tmp_path / "s.db").runs > 4
    with pytest.raises(StudyError, match="seconds: maximize mean"):
        sw.Study(trade_off(statistic="mean"), random_search, path=tmp_path / "s.db")


def test_other_methods_refuse_several_objectives():
    with pytest.raises(ProblemError, match="objectives"):
        sw.Study(trade_off(), "scout")
