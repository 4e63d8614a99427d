import copy
import pickle
import shutil
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simwise as sw
from simwise.errors import SimulationError, SimwiseError, StudyError
from simwise.study.record import read_study
from simwise.study.storage import samples

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1.study"


def simulate(x, inputs, rng):
    if x["gap"] > 9.5:
        raise sw.SimwiseError("The mesh broke.")
    return np.c_[(x["gap"] - 3) ** 2 + x["turns"] + (x["metal"] == "W") + inputs[:, 0], rng.random(len(inputs))]


def make(simulator=simulate, loss=lambda y, inputs: y[:, 0]):
    """The problem of the format-1 file. It must not change."""
    return sw.Problem(
        simulator,
        parameters={"gap": sw.Real(0, 10, start=9), "turns": sw.Integer(1, 9), "metal": sw.Choice(["Fe", "W"])},
        inputs=lambda rng, n: rng.random(n),
        loss=loss,
        constraints=[lambda y, inputs: y[:, 1] - 2],
        samples=8,
    )


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(FORMAT_1, tmp_path / "s.db"))


def execute(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def values(result):
    return [(run.id, run.status, run.data() and run.data().outputs.tolist()) for run in result.history]


def test_a_file_of_format_1_opens_reads_and_extends(path, random_search):
    record = read_study(path)
    old = record.result
    assert (old.runs, len(record.pending), record.budget.max_runs) == (13, 1, 30)
    assert {run.purpose for run in old.history} == {"import", "search", "confirm"}
    assert {run.message for run in old.history} == {"", "The mesh broke."}
    for run in old.history:
        if run.ok and run.purpose != "import":
            again = simulate(run.x, run.data().inputs, np.random.default_rng(run.seed))
            assert run.data().outputs == pytest.approx(again)
            assert run.value == pytest.approx(again[:, 0].mean())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "The method's saved state")
        extended = sw.minimize(make(), method=random_search, max_runs=25, study=path)
    assert extended.runs == 25
    assert [run.value for run in extended.history if run.ok][:5] == [run.value for run in old.history if run.ok][:5]
    assert extended.history[len(old.history)].x == record.pending[0].x


@pytest.mark.parametrize(
    ("harm", "said"),
    [
        (lambda path: path.write_text("x,y\n" * 100), "not a simwise study"),
        (lambda path: path.write_text("x"), "no study"),
        (lambda path: path.write_bytes(path.read_bytes()[:-6000]), "damaged"),
        ("PRAGMA application_id = 5", "not a simwise study"),
        ("PRAGMA user_version = 99", "Upgrade simwise"),
        ("CREATE TRIGGER t AFTER INSERT ON meta BEGIN DELETE FROM runs; END", "tables are not"),
        (
            "DROP TABLE meta; CREATE VIEW meta (key, json) AS "
            "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT i, i FROM n",
            "tables are not",
        ),
        ("DELETE FROM runs WHERE id = 3", "missing"),
        ("DELETE FROM meta WHERE key = 'problem'", "damaged|no study"),
        ("UPDATE runs SET samples = 'many' WHERE id = 3", "run 3"),
        ("UPDATE runs SET fidelity = 4 WHERE id = 3", "run 3"),
        ("UPDATE runs SET design = x'00' WHERE id = 3", "run 3"),
        ("UPDATE meta SET json = '[1]' WHERE key = 'problem'", "damaged"),
        ("UPDATE meta SET json = printf('%.*c', 100000, '[') WHERE key = 'standing'", "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_as_it_is(path, random_search, harm, said):
    harm(path) if callable(harm) else execute(path, harm)
    before = path.read_bytes()
    for opening in (lambda: read_study(path), lambda: sw.Study(make(), random_search, path=path)):
        with pytest.raises(StudyError, match=f"s.db.*({said})"):
            opening()
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


@pytest.mark.filterwarnings("ignore")
def test_any_changed_bytes_give_a_study_or_a_clear_error(path, random_search):
    sound = np.frombuffer(path.read_bytes(), np.uint8)

    @given(st.lists(st.tuples(st.sampled_from(np.flatnonzero(sound).tolist()), st.integers(1, 255)), max_size=4))
    def check(changes):
        changed = sound.copy()
        for place, bits in changes:
            changed[place] ^= bits
        path.write_bytes(changed.tobytes())
        try:
            assert len(values(read_study(path).result)) == 13
            assert sw.minimize(make(), method=random_search, max_runs=15, study=path).runs <= 15
        except SimwiseError:
            assert changes

    check()


def test_a_changed_sample_fails_its_checksum(path):
    outputs = next(run for run in read_study(path).result.history[1:] if run.ok).data().outputs.tobytes()
    path.write_bytes(path.read_bytes().replace(outputs[:16], bytes(16)))
    with pytest.raises(StudyError, match="checksum"):
        values(read_study(path).result)


def test_a_pickle_in_place_of_the_methods_state_is_not_run(path, random_search):
    class Planted:
        def __reduce__(self):
            return Path.touch, (path.parent / "ran",)

    execute(path, f"UPDATE snapshot SET state = x'{pickle.dumps(Planted()).hex()}'")
    with pytest.warns(UserWarning, match="restarts from the runs"):
        assert sw.minimize(make(), method=random_search, max_runs=20, study=path).runs == 20
    assert not (path.parent / "ran").exists()


def test_a_write_cut_in_half_is_rolled_back(path, random_search):
    cut = path.with_name("cut.db")
    with closing(sqlite3.connect(path, isolation_level=None)) as db:
        # With no room in its cache, SQLite writes to the file before the commit. The copies are what a kill leaves.
        db.executescript("PRAGMA cache_size = 1; BEGIN; DELETE FROM runs; UPDATE samples SET data = zeroblob(50000)")
        for suffix in ("", "-journal"):
            shutil.copy(f"{path}{suffix}", f"{cut}{suffix}")
    assert cut.read_bytes() != path.read_bytes()
    assert len(read_study(cut).result.history) == 13
    assert sw.minimize(make(), method=random_search, max_runs=16, study=cut).runs == 16


def test_on_a_full_disk_the_request_can_be_told_again(tmp_path, random_search):
    problem = sw.Problem(lambda x, inputs, rng: rng.random(len(inputs)), [0.5], samples=5000)
    with sw.Study(problem, random_search, path=tmp_path / "s.db") as study:
        study.tell(study.ask(), np.ones(5000))
        request, db = study.ask(), study.engine.writer.store.db
        db.execute("PRAGMA max_page_count = 1")  # SQLite now reports what it does when the disk is full
        with pytest.raises(StudyError, match="disk is full"):
            study.tell(request, np.zeros(5000))
        assert [run.value for run in read_study(tmp_path / "s.db").result.history] == [1]
        db.execute("PRAGMA max_page_count = 100000")
        study.tell(request, np.full(5000, 2.0))
    assert [run.data().outputs[0] for run in read_study(tmp_path / "s.db").result.history] == [1, 2]


@pytest.mark.parametrize(("name", "said"), [("no/s.db", "no folder"), (".", "a folder"), (None, "needs a name")])
def test_a_path_that_cannot_be_a_study_is_named(tmp_path, random_search, name, said):
    with pytest.raises(SimwiseError, match=said):
        sw.Study(make(), random_search, path=tmp_path / name if name else 3)


def test_outputs_outlive_a_loss_that_raised(tmp_path, random_search):
    calls = []

    def counted(*arguments):
        calls.append(1)
        return simulate(*arguments)

    options = {"method": random_search, "max_runs": 20, "study": tmp_path / "s.db"}
    with pytest.raises(SimulationError, match="IndexError"):
        sw.minimize(make(counted, loss=lambda y, inputs: y[:, 7]), **options)
    result = sw.minimize(make(counted), **options)
    assert len(calls) == result.runs == 20
    assert all(run.ok or run.message == "The mesh broke." for run in result.history)
    assert values(read_study(tmp_path / "s.db").result) == values(result)


@pytest.mark.parametrize("name", [None, "s.db"])
def test_a_result_can_be_copied_and_outlives_its_file(tmp_path, random_search, monkeypatch, name):
    expected = values(sw.minimize(make(), method=random_search, max_runs=12))
    monkeypatch.setattr(samples, "CACHE_BYTES", 3000)
    result = sw.minimize(make(), method=random_search, max_runs=12, study=name and tmp_path / name)
    shutil.rmtree(tmp_path)
    for twin in (result, copy.deepcopy(result), pickle.loads(pickle.dumps(result))):
        assert values(twin) == expected
        assert (twin.x, twin.interval) == (result.x, result.interval)
