"""The study runs as a user's script would: in its own process, with no main guard."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import psutil
import pytest

import simwise as sw
from simwise.errors import StudyError
from simwise.study.record import read_study
from simwise.study.search import Search

pytestmark = pytest.mark.heavy

SCRIPT = """
import os, runpy, subprocess, sys
import simwise as sw

print("started")

def simulate(x):
    with open("calls", "a+") as log:
        print(x.tolist(), file=log, flush=True)
        log.seek(0)
        late = len(log.readlines()) > 7
    if late and not os.path.exists("resumed"):
        if sys.argv[-1] == "exit":
            os._exit(9)
        subprocess.run(["sh", "-c", "echo $$ >> stuck; exec sleep 600"], start_new_session=True)
    return float(((x - 0.3) ** 2).sum())

sw.minimize(simulate, [0.8, 0.8], method=METHOD, max_runs=20, study="s.db", workers=eval(sys.argv[1]))
"""


@pytest.fixture
def start(tmp_path):
    conftest = str(Path(__file__).parents[1] / "conftest.py")
    (tmp_path / "script.py").write_text(SCRIPT.replace("METHOD", f"runpy.run_path({conftest!r})['RandomSearch']()"))
    started = []

    def launch(*arguments):
        # A test run in the background inherits an ignored SIGINT; a handler, unlike that, is reset for the child.
        previous = signal.signal(signal.SIGINT, signal.default_int_handler)
        command = [sys.executable, "script.py", *map(str, arguments)]
        started.append(subprocess.Popen(command, cwd=tmp_path, stdout=-1, stderr=-1, text=True, process_group=0))
        signal.signal(signal.SIGINT, previous)
        return started[-1]

    yield launch
    for process in started:
        process.kill()


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


@pytest.mark.parametrize(
    ("number", "workers"), [(signal.SIGINT, None), (signal.SIGINT, 2), (signal.SIGTERM, 1), (signal.SIGKILL, 1)]
)
def test_a_signal_leaves_no_process_and_resuming_repeats_no_run(
    start, tmp_path, until, alive, random_search, bowl, number, workers
):
    driver, path = start(workers), tmp_path / "s.db"
    until(lambda: len(lines(tmp_path / "stuck")) == (workers or 1))
    family = psutil.Process(driver.pid).children(recursive=True)
    before = read_study(path)
    assert len(before.result.history) == len(lines(tmp_path / "calls")) - (workers or 1) >= 6
    assert f"process {driver.pid} " in before.writer
    with pytest.raises(StudyError, match=f"being written by process {driver.pid} "):
        sw.minimize(bowl, [0.8, 0.8], method=random_search, study=path)

    os.killpg(driver.pid, number)
    driver.wait(60)
    if number == signal.SIGKILL:
        until(lambda: not any(alive(process.pid) for process in family))
    assert not any(alive(process.pid) for process in family)
    output, errors = driver.communicate()
    after = read_study(path)
    assert (after.writer, after.result.failures, len(after.pending)) == (None, 0, workers or 1)
    if number != signal.SIGKILL:
        assert output.count("started") == 1
        assert "They are in s.db. To resume" in errors
        assert driver.returncode == (1 if number == signal.SIGINT else 128 + number)
        assert after.result.stop_reason == "interrupted"

    calls = []
    with warnings.catch_warnings(action="ignore"):  # it is the script's function by another name
        result = sw.minimize(
            lambda x: calls.append(x) or bowl(x), [0.8, 0.8], method=random_search, max_runs=20, study=path
        )
    assert len(calls) + len(before.result.history) == result.runs <= 20
    assert sorted(run.id for run in result.history) == list(range(result.runs))


def test_a_simulator_that_exits_the_process_loses_no_run_and_is_pointed_out(start, tmp_path):
    for _ in range(3):
        driver = start(None, "exit")
        errors = driver.communicate(timeout=60)[1]
        assert (driver.returncode, len(read_study(tmp_path / "s.db").result.history)) == (9, 7)
    assert "died twice during run 7" in errors


@pytest.fixture
def ctrl_c():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


@pytest.mark.parametrize("swallowed", [False, True])
def test_ctrl_c_without_a_file_still_gives_the_result(random_search, ctrl_c, capsys, swallowed):
    calls = []

    def simulate(x):
        calls.append(x)
        try:
            if len(calls) == 5:
                ctrl_c()
                time.sleep(600)
        except KeyboardInterrupt:
            if not swallowed:
                raise
        return x[0]

    with pytest.raises(KeyboardInterrupt) as caught:
        sw.minimize(simulate, [0.8], method=random_search)
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert (len(result.history), result.stop_reason) == (4, "interrupted")
    assert result.x == min(calls[:4])
    assert "study='name.db'" in capsys.readouterr().err


def test_a_signal_waits_until_a_finished_run_is_stored(random_search, ctrl_c, tmp_path):
    problem = sw.Problem(lambda x, inputs, rng: x, [0.8], loss=lambda y, inputs: ctrl_c() or y, samples=1)
    with pytest.raises(KeyboardInterrupt):
        sw.minimize(problem, method=random_search, study=tmp_path / "s.db")
    assert [run.ok for run in read_study(tmp_path / "s.db").result.history] == [True]


@pytest.mark.parametrize("chunks", [1, 2])
def test_runs_that_finish_while_the_method_thinks_survive_a_kill(random_search, tmp_path, until, monkeypatch, chunks):
    calls, thinking = [], threading.Event()
    (tmp_path / "live").mkdir()

    def simulate(x, inputs, rng):
        calls.append(x)
        thinking.wait(60)
        return x[0] + rng.random(len(inputs))

    def think_until_killed(search, slots):
        if len(search.context.pending) < 3:
            return refill(search, slots)
        thinking.set()
        inbox = tmp_path / "live" / "s.db.inbox"
        until(lambda: inbox.exists() and inbox.read_bytes().count(b'"seconds"') == 3)
        shutil.copytree(tmp_path / "live", tmp_path / "killed")
        raise KeyboardInterrupt

    problem, refill = sw.Problem(simulate, [0.8], samples=4), Search.refill
    with ThreadPoolExecutor(8) as pool, monkeypatch.context() as patch:
        patch.setattr(Search, "refill", think_until_killed)
        with pytest.raises(KeyboardInterrupt):
            sw.minimize(problem, method=random_search, study=tmp_path / "live" / "s.db", executor=pool, chunks=chunks)
    with (tmp_path / "killed" / "s.db.inbox").open("ab") as inbox:
        inbox.write(b"\xff" * 11)  # an entry cut short
    with sw.Study(problem, random_search, path=tmp_path / "killed" / "s.db") as study:
        assert ([run.ok for run in study.result().history], study.pending) == ([True] * 3, [])
    assert len(calls) == 3 * chunks
    assert os.listdir(tmp_path / "killed") == ["s.db"]
