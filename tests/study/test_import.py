import math

import numpy as np
import pytest

import simwise as sw
from simwise.study.importing.sources import import_runs

PARAMETERS = {"gap": sw.Real(0, 10), "turns": sw.Integer(1, 9), "metal": sw.Choice(["Fe", "Wolfram Süd", "#4", 2.5])}
TABLE = "gap,turns,metal,value\n1.5,3,Fe,0.25\n2.5,4,Wolfram Süd,nan\n20,5,#4,-1\n3,6,2.50,7\n"


def simulate(x, inputs, rng):
    return x["gap"] + inputs[:, 0]


@pytest.fixture
def study(random_search):
    return sw.Study(sw.Problem(simulate, parameters=PARAMETERS), random_search)


@pytest.fixture
def table(tmp_path):
    def write(text, encoding="utf-8"):
        (path := tmp_path / "earlier.csv").write_bytes(text.encode(encoding))
        return path

    return write


def rows(study):
    return [(*run.x.values(), run.value if run.ok else None) for run in study.result().history]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-8"),
        (TABLE.upper(), "utf-16"),
        ("Sweep of May 3;;;\r\n" + TABLE.replace(",", ";").replace(".", ","), "cp850"),
        (
            "Metal\tGap (mm)\tTurns\tLoss\n# old\n"
            "fe\t1.5\t3\t2.5D-1\nWolfram Süd\t2.5\t4\tNaN\n#4\t20\t5\t-1\n2.5\t3\t6\t7",
            "cp1252",
        ),
    ],
)
def test_a_table_in_any_form(study, table, text, encoding):
    assert study.import_runs(table(text, encoding)) == 4
    assert rows(study) == [(1.5, 3, "Fe", 0.25), (2.5, 4, "Wolfram Süd", None), (20, 5, "#4", -1), (3, 6, 2.5, 7)]
    assert (study.result().runs, study.result().x["gap"]) == (0, 1.5)  # free, and never outside the bounds


def test_importing_again_adds_only_what_is_new(study, table):
    assert import_runs(study, table(TABLE)) == 4
    assert import_runs(study, table(TABLE)) == 0
    assert import_runs(study, table(TABLE + "1.5,3,Fe,0.25\n")) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "1,2,Cu,3\n", "line 6: metal is 'Cu'"),
        (TABLE + "1,,Fe,3\n", "line 6: turns must be a finite number"),
        (TABLE + "1,2,Fe,3 dB\n", "line 6, column 'value': '3 dB' is not"),
        (TABLE.replace("value", "gain"), "line 1: there is no column 'value' among .*--column 'value=HEADING'"),
    ],
)
def test_one_bad_row_imports_nothing(study, table, text, message):
    with pytest.raises(sw.SimwiseError, match=f"earlier.csv, {message}"):
        import_runs(study, table(text))
    assert not rows(study)


def test_mapped_and_optional_columns(random_search, table):
    problem = sw.Problem(simulate, [0.5], [(0, 1)], constraints=[lambda y, z: y], maximize=True)
    study = sw.Study(problem, random_search)
    text = "w,gain,heat,Standard error,samples,status,fidelity\n0.1,4,-1,0.5,20,ok,0.99\n0.2,,,,,failed,\n0.3,,,,,,\n"
    with pytest.warns(UserWarning, match="Left out 1 of 3 rows.*line 4"):
        import_runs(study, table(text), columns={"x0": "w", "value": "gain", "constraint0": "heat"})
    good, failed = study.result().history
    assert (good.objective, good.error, good.samples, good.constraints.tolist()) == (-4, 0.5, 20, [-1])
    assert math.isnan(failed.value)


def test_another_study_is_judged_by_the_new_loss(tmp_path, random_search):
    def problem(**changes):
        options = {"parameters": PARAMETERS, "inputs": lambda rng, n: rng.normal(size=n), "samples": 5}
        return sw.Problem(simulate, **(options | changes))

    old = sw.minimize(problem(), method=random_search, max_runs=8, study=tmp_path / "old.db")
    reordered = {**dict(reversed(PARAMETERS.items())), "metal": sw.Choice([2.5, "#4", "Wolfram Süd", "Fe"])}
    study = sw.Study(problem(parameters=reordered, loss=lambda y, z: y**2), random_search)
    assert import_runs(study, tmp_path / "old.db") == old.runs
    assert import_runs(study, tmp_path / "old.db") == 0
    for before, after in zip(old.history, study.result().history, strict=True):
        assert after.x == before.x
        assert after.value == pytest.approx(np.mean(before.data().outputs ** 2))

    with pytest.raises(sw.SimwiseError, match="have 1 inputs, not 0"):
        import_runs(sw.Study(problem(inputs=None), random_search), tmp_path / "old.db")
    with pytest.raises(sw.SimwiseError, match="has the parameters gap, turns, metal, but this problem has gap"):
        import_runs(sw.Study(problem(parameters={"gap": sw.Real(0, 1)}), random_search), tmp_path / "old.db")


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [
        ("status", "ok", "diverged"),
        ("Status", "Converged", "not converged"),
        ("status", "", "ERROR: mesh is inverted"),
        ("status", "TRUE", "FALSE"),
        ("state", "COMPLETE", "FAIL"),
        ("converged", "TRUE", "FALSE"),
        ("success", "1", "0"),
        ("exit code", "0", "139"),
    ],
)
def test_a_failure_is_never_a_good_value(study, table, heading, good, bad):
    study.import_runs(table(f"gap,turns,metal,value,{heading}\n1,3,Fe,2.5,{good}\n2,3,Fe,0,{bad}\n"))
    assert rows(study) == [(1, 3, "Fe", 2.5), (2, 3, "Fe", None)]
    assert bad in study.result().history[1].message


@pytest.mark.parametrize(("first", "second"), [("ok", "B"), ("0", "1")])
def test_a_doubtful_status_is_refused_unless_it_is_set_aside(study, table, first, second):
    path = table(f"gap,turns,metal,value,status\n1,3,Fe,2.5,{first}\n2,3,Fe,0,{second}\n")
    with pytest.raises(sw.SimwiseError, match="may mean a good run or a failed one"):
        study.import_runs(path)
    assert study.import_runs(path, columns={"status": ""}) == 2


def test_withdrawn_rows_and_designs_between_steps_are_named(study, table):
    with pytest.warns(UserWarning, match="Left out 1 of 2 rows"):
        assert study.import_runs(table("gap,turns,metal,value,status\n1,3,Fe,2.5,ok\n2,3,Fe,0,withdrawn\n")) == 1
    with pytest.warns(UserWarning, match="between a parameter's steps.*line 2"):
        study.import_runs(table("gap,turns,metal,value\n1,3.5,Fe,0\n"))


def by_hand(**options):
    return sw.Study(sw.Problem(None, parameters={"gap": sw.Real(0, 10)}, **options))


def test_named_outputs_give_the_loss_and_the_constraints(table):
    study = by_hand(loss=lambda y, _: y["lift"] / y["drag"], constraints=[lambda y, _: y["drag"] - 3], maximize=True)
    study.import_runs(table("Gap,Lift (N),DRAG\n1,6,2\n2,NaN,4\n"))
    good, failed = study.result().history
    assert (good.value, good.constraints.tolist(), good.data(), failed.ok) == (3, [-1], None, False)
    study.tell(study.ask(), {"lift": 1, "drag": 2, "heat": 3})
    study.import_runs(table("gap,lift,drag,heat\n3,8,2,7\n"))
    assert study.result().history[-1].data().outputs["heat"].tolist() == [7]


def test_several_objectives_come_from_a_table_an_export_or_a_study(table, tmp_path):
    goals = {"mass": sw.Objective(lambda y, _: y[:, 0]), "error": sw.Objective(lambda y, _: y[:, 1], maximize=True)}
    problem = sw.Problem(None, parameters={"gap": sw.Real(0, 10)}, objectives=goals)
    with sw.Study(problem, path=tmp_path / "first.db") as first:
        first.import_runs(table("gap,Mass,fit\n1,5,0.5\n1,5,0.7\n"), columns={"objective_error": "fit"})
        first.result().history.to_dataframe().to_csv(tmp_path / "export.csv", index=False)
    for source in ("first.db", "export.csv"):
        (study := sw.Study(problem)).import_runs(tmp_path / source)
        assert [run.objectives for run in study.result().history] == [{"mass": 5, "error": e} for e in (0.5, 0.7)]


@pytest.mark.parametrize("count", [11, 50])
def test_too_many_rows_are_refused(study, table, monkeypatch, count):
    monkeypatch.setattr("simwise.study.importing.tables.MOST_IMPORTED_RUNS", 10)
    with pytest.raises(sw.SimwiseError, match="at most 10"):
        study.import_runs(table("gap,turns,metal,value\n" + "1,3,Fe,2.5\n" * count))
