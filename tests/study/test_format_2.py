"""Format 2 of the study file, and the way to it from format 1. Never rebuild the fixtures."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import simwise as sw
from simwise.errors import StudyError
from simwise.study.record import read_study

FIXTURES = Path(__file__).parents[1] / "fixtures"
PROBLEM = sw.Problem(
    None,
    parameters={"gap": sw.Real(0, 10)},
    inputs=sw.Scenarios([1, 2], weights=[3, 1]),
    loss=lambda y, inputs: y["drag"],
    constraints=[sw.Equal(lambda y, inputs: y["curve"][:, 0] - 1.25, tolerance=0.1)],
)


def measure(x):
    return {"drag": x["gap"] * np.array([1, 2]), "curve": [[1, 5], [2, 6]]}


def copy_of(name, tmp_path):
    return Path(shutil.copy(FIXTURES / name, tmp_path / "s.db"))


def query(path, sql):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(sql).fetchall()


def test_a_file_of_format_2_opens_whole_and_extends(tmp_path, random_search):
    record = read_study(path := copy_of("format-2.study", tmp_path))
    history = record.result.history
    assert [run.status for run in history] == ["ok", "withdrawn", "ok", *["failed"] * 4, "ok", "cancelled"]
    assert [(run.cause, run.repeats) for run in history[5:8]] == [
        ("surroundings", None),
        ("surroundings", 2),
        (None, 2),
    ]
    run, data = history[2], history[2].data()
    assert (run.x, run.value, len(run.asked)) == ({"gap": 4.5}, 4.5 * 1.25, 1)
    assert (data.outputs["curve"].tolist(), data.weights.tolist()) == ([[1, 5], [2, 6]], [1.5, 0.5])
    with sw.Study(PROBLEM, random_search, path=path) as study:
        study.tell(request := study.ask(), measure(request.x))
        assert (request.id, study.result().runs) == (record.pending[0].id, 9)


def test_format_1_is_migrated_only_by_a_writer_with_its_problem(tmp_path, random_search):
    path = copy_of("format-1.study", tmp_path)
    original, runs = path.read_bytes(), query(path, "SELECT * FROM runs")
    read_study(path)
    with pytest.raises(StudyError, match="has changed"):
        sw.Study(PROBLEM, random_search, path=path)
    assert path.read_bytes() == original
    problem = sw.Problem(
        None,
        parameters=read_study(path).space.parameters,
        inputs=lambda rng, n: rng.random(n),
        loss=lambda y, inputs: y[:, 0],
        constraints=[lambda y, inputs: y[:, 1] - 2],
        samples=8,
    )
    with pytest.warns(UserWarning, match="code of the simulator"):
        sw.Study(problem, random_search, path=path).close()
    assert (query(path, "PRAGMA user_version"), query(path, "SELECT * FROM runs")) == ([(2,)], runs)


@pytest.mark.parametrize("note", ["[]", "{", '{"cause": "luck"}', '{"load": 1}', '{"repeats": 99}', '{"asked": 3}'])
def test_damaged_notes_are_reported(tmp_path, note):
    query(path := copy_of("format-2.study", tmp_path), f"UPDATE notes SET json = '{note}' WHERE run = 2")
    with pytest.raises(StudyError, match="damaged"):
        read_study(path)
