import importlib.util
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import simwise as sw
from simwise.errors import ProblemError, SimulationError
from simwise.study.record import read_study

pytestmark = pytest.mark.usefixtures("no_new_children")
START, BOX = [0.8, 0.8], [(0, 1), (0, 1)]


def first_time(marker):
    try:
        marker.touch(exist_ok=False)
    except FileExistsError:
        return False
    return True


def test_a_lambda_in_a_worker_gives_what_it_gives_here(random_search):
    centre = np.array([0.3, 0.4])
    problem = sw.Problem(lambda x, inputs, rng: np.sum((x - centre) ** 2) + rng.normal(size=5), START, samples=5)
    here, there = (sw.minimize(problem, method=random_search, max_runs=9, workers=n) for n in (None, 1))
    assert [run.value for run in there.history] == [run.value for run in here.history]


def test_workers_stay_warm(random_search):
    result = sw.minimize(lambda x: os.getpid(), START, method=random_search, max_runs=30, workers=2)
    pids = {run.value for run in result.history}
    assert len(pids) <= 2
    assert os.getpid() not in pids


def test_one_slow_run_does_not_idle_the_rest(random_search, tmp_path):
    def simulate(x):
        if first_time(tmp_path / "slow"):
            while not (tmp_path / "go").exists():
                time.sleep(0.01)
        return x[0]

    def release_after_ten(progress):
        if progress.runs > 10:
            (tmp_path / "go").touch()

    options = {"max_runs": 20, "workers": 2, "timeout": 30, "callback": release_after_ten}
    result = sw.minimize(simulate, START, method=random_search, **options)
    assert result.failures == 0
    assert min(run.id for run in result.history[9:]) < 2


@pytest.mark.heavy
def test_eight_workers_keep_to_a_budget_of_ten(random_search, tmp_path):
    def simulate(x):
        with (tmp_path / "calls").open("a") as log:
            log.write(".")
        return float(np.sum(x**2))

    result = sw.minimize(simulate, [0.5] * 10, method=random_search, max_runs=10, workers=8)
    assert result.runs == len((tmp_path / "calls").read_text()) <= 10


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("crash", "said"),
    [(lambda: os._exit(3), "exited with status 3"), (lambda: os.kill(os.getpid(), signal.SIGKILL), "signal 9")],
)
def test_a_crash_is_one_failed_run_and_leaves_no_program(random_search, tmp_path, alive, crash, said):
    def simulate(x):
        if first_time(tmp_path / "crashed"):
            (tmp_path / "pid").write_text(str(subprocess.Popen(["sleep", "600"], start_new_session=True).pid))
            crash()
        return float(os.path.exists(f"/proc/{(tmp_path / 'pid').read_text()}/fd/0"))

    result = sw.minimize(simulate, START, method=random_search, max_runs=4, workers=1)
    assert [run.ok for run in result.history] == [False, True, True, True]
    assert said in result.history[0].message
    assert result.history[1].value == 0
    assert not alive((tmp_path / "pid").read_text())


@pytest.mark.heavy
def test_a_timeout_ends_the_whole_tree_before_the_next_run(random_search, tmp_path, alive):
    pids, survivors = tmp_path / "pids", []
    # One child ignores SIGTERM and has no environment; another has lost its parent and its session.
    script = f"(setsid sleep 600 & echo $! >> {pids}); trap '' TERM; env -i sleep 600 & echo $! >> {pids}; wait"

    def simulate(x):
        if not first_time(tmp_path / "1") and not first_time(tmp_path / "2") and first_time(tmp_path / "3"):
            subprocess.run(["sh", "-c", script], start_new_session=True, check=False)
        return x[0]

    def look(progress):
        if progress.failures:
            survivors.extend(filter(alive, pids.read_text().split()))

    result = sw.minimize(simulate, START, method=random_search, max_runs=6, timeout=1, callback=look)
    assert [run.ok for run in result.history[:4]] == [True, True, False, True]
    assert "timed out after 1 s" in result.history[2].message
    assert (len(pids.read_text().split()), survivors) == (2, [])


@pytest.mark.parametrize("workers", [None, 2])
def test_max_time_ends_a_stuck_run_and_keeps_it_for_later(random_search, tmp_path, workers):
    def simulate(x):
        time.sleep(0 if (tmp_path / "mended").exists() else 600)
        return x[0]

    options = {"method": random_search, "study": tmp_path / "s.db"}
    result = sw.minimize(simulate, START, max_time=0.5, workers=workers, **options)
    assert (result.stop_reason, result.failures, len(result.history)) == ("max_time", 0, 0)
    assert len(read_study(tmp_path / "s.db").pending) == (workers or 1)
    (tmp_path / "mended").touch()
    assert sorted(run.id for run in sw.minimize(simulate, START, max_runs=4, **options).history) == [0, 1, 2, 3]


def test_a_simulator_that_cannot_be_sent_fails_before_any_run(random_search, tmp_path):
    lock = threading.Lock()
    with pytest.raises(ProblemError, match=r"cannot be sent.*Create locks"):
        sw.minimize(lambda x: lock.locked(), START, method=random_search, workers=2, study=tmp_path / "s.db")
    assert not list(tmp_path.iterdir())


def test_a_simulator_that_a_worker_cannot_load_fails_no_run(random_search, tmp_path):
    class Licensed:
        def __call__(self, x):
            return 0.0

        def __reduce__(self):
            return importlib.import_module, ("no_such_solver",)

    with pytest.raises(ProblemError, match=r"cannot load the simulator.*no_such_solver"):
        sw.minimize(Licensed(), START, method=random_search, workers=1, study=tmp_path / "s.db")
    assert read_study(tmp_path / "s.db").result.failures == 0


def test_outputs_that_cannot_be_sent_back_name_their_cause(random_search):
    problem = sw.Problem(lambda x, inputs, rng: (value for value in x), START, samples=2)
    with pytest.raises(SimulationError, match="array of numbers, not generator"):
        sw.minimize(problem, method=random_search, max_runs=2, workers=1)


def test_a_module_loaded_from_a_path_reaches_the_workers(random_search, tmp_path, monkeypatch):
    (tmp_path / "model.py").write_text("def double(v):\n    return 2 * v\ndef f(x):\n    return double(x[0])\n")
    spec = importlib.util.spec_from_file_location("loaded_from_a_path", tmp_path / "model.py")
    monkeypatch.setitem(sys.modules, spec.name, module := importlib.util.module_from_spec(spec))
    spec.loader.exec_module(module)
    result = sw.minimize(module.f, START, method=random_search, max_runs=3, workers=1)
    assert result.value == 2 * result.x[0]


def test_a_module_that_starts_a_study_on_import_is_refused(random_search, tmp_path, monkeypatch):
    source = "import os\ndef f(x):\n    return 0\nif os.getpid() != {}:\n"
    source += "    from simwise import minimize\n    minimize(f, [0], workers=2)\n"
    (tmp_path / "unguarded.py").write_text(source.format(os.getpid()))
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(ProblemError, match="__main__"):
        sw.minimize(importlib.import_module("unguarded").f, START, method=random_search, workers=1)


@pytest.mark.parametrize(
    "options",
    [{"workers": 0}, {"workers": 1.5}, {"workers": True}, {"timeout": 0}, {"executor": 4}, {"chunks": 2}],
    ids=str,
)
def test_bad_options_are_named(bowl, options):
    with pytest.raises(ProblemError, match=next(iter(options))):
        sw.minimize(bowl, START, BOX, **options)
