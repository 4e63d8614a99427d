import os
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import simwise as sw
from simwise.errors import StudyError
from simwise.study.record import read_study


def problem(**options):
    return sw.Problem(lambda x, inputs, rng: x[:1], [0.8, 0.8], samples=1, **options)


def step(study):
    request = study.ask()
    study.tell(request, request.x[:1])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.db"


def locked_for_others(path):
    probe = "import os, sys; os.lockf(os.open(sys.argv[1], os.O_RDWR | os.O_CREAT), os.F_TLOCK, 0)"
    return subprocess.run([sys.executable, "-S", "-c", probe, f"{path}.lock"], capture_output=True).returncode != 0


def test_a_closed_study_refuses_writes_and_stays_readable(random_search, path):
    with sw.Study(problem(), random_search, path=path) as study:
        step(study)
        request = study.ask()
    for write in (study.ask, lambda: study.tell(request, [1.0]), lambda: study.fail(request)):
        with pytest.raises(StudyError, match="closed"):
            write()
    assert (study.result().runs, len(study.pending)) == (2, 1)
    assert list(path.parent.iterdir()) == [path]


def test_a_dropped_study_frees_its_file_though_its_result_lives(random_search, path):
    study = sw.Study(problem(), random_search, path=path)
    step(study)
    result = study.result()
    assert f"process {os.getpid()} " in read_study(path).writer
    assert locked_for_others(path)
    del study
    assert not locked_for_others(path)
    assert result.history[0].data().outputs.shape == (1,)


def test_a_notebook_cell_run_again_takes_the_study_over(random_search, path):
    old = sw.Study(problem(), random_search, path=path)
    request = old.ask()
    with pytest.raises(StudyError, match="problem has changed"):
        sw.Study(problem(maximize=True), random_search, path=path)
    step(old)
    (path.parent / "link.db").symlink_to(path)
    new = sw.Study(problem(), random_search, path=path.parent / "link.db")
    with pytest.raises(StudyError, match="opened again"):
        old.tell(request, [1.0])
    old.close()
    assert locked_for_others(path)
    new.tell(request, [1.0])
    assert len(read_study(path).result.history) == 2


def test_a_deleted_study_starts_afresh_beside_its_old_object(random_search, path):
    old = sw.Study(problem(), random_search, path=path)
    step(old)
    path.unlink()
    with pytest.raises(StudyError, match="still there"):
        step(old)
    assert sw.Study(problem(), random_search, path=path).result().runs == 0


def test_a_running_study_is_not_taken_over(random_search, path):
    def intrude(progress):
        with pytest.raises(StudyError, match=f"being written by process {os.getpid()} "):
            sw.Study(problem(), random_search, path=path)

    assert sw.minimize(problem(), method=random_search, max_runs=3, study=path, callback=intrude).runs == 3


def test_without_its_lock_file_a_study_still_has_one_writer(random_search, path):
    first = sw.Study(problem(), random_search, path=path)
    step(first)
    os.unlink(f"{path}.lock")
    second = sw.Study(problem(), random_search, path=path)
    with pytest.raises(StudyError, match="another writer"):
        step(first)
    step(second)
    assert read_study(path).result.runs == 2


def test_eight_threads_report_fifty_results_each(random_search):
    study = sw.Study(problem(), random_search)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda _: step(study), range(400)))
    assert sorted(run.id for run in study.result().history) == list(range(400))


def test_a_reader_sees_the_current_standing_after_every_run(random_search, path):
    def compare(progress):
        seen = read_study(path).result
        agreed.append(np.array_equal(seen.x, progress.x) and seen.runs == progress.runs)
        reasons.append(seen.stop_reason)

    for budget in (10, 20):
        agreed, reasons = [], []
        sw.minimize(problem(), method=random_search, max_runs=budget, study=path, callback=compare)
        assert all(agreed)
        assert (reasons[0], read_study(path).result.stop_reason) == ("unfinished", "max_runs")


CONTENDERS = """
import os, runpy, sys, time
import simwise as sw
from simwise.errors import StudyError

method = runpy.run_path(sys.argv[1])["RandomSearch"]()
problem = sw.Problem(lambda x, inputs, rng: x, [0.8], samples=1)
for _ in range(8):
    if os.fork() == 0:
        while True:
            try:
                study = sw.Study(problem, method, path="s.db")
                break
            except StudyError as error:
                assert "is being written by" in str(error)
                time.sleep(0.05)
        study.engine.writer.store.db.execute("PRAGMA synchronous = OFF")  # the test is of locks, not of the disk
        with study:
            for _ in range(50):
                study.tell(study.ask(), [os.getpid()])
        os._exit(0)
sys.exit(any([os.wait()[1] for _ in range(8)]))
"""


@pytest.mark.heavy
def test_eight_processes_take_turns_or_are_refused(path):
    conftest = Path(__file__).parents[1] / "conftest.py"
    subprocess.run([sys.executable, "-c", CONTENDERS, conftest], cwd=path.parent, check=True, timeout=300)
    assert list(Counter(run.value for run in read_study(path).result.history).values()) == [50] * 8
