import importlib
import os
import signal
import socket
import time

import psutil
import pytest
from distributed import LocalCluster

import simwise as sw
from simwise.errors import ProblemError
from simwise.execution.cluster import open_cluster

pytestmark = pytest.mark.heavy

START = [0.8, 0.8]


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        open_cluster(scheduler=cluster.scheduler_address) as opened,
    ):
        yield opened


def stuck_once(folder):
    def simulate(x):
        try:
            with (folder / "stuck").open("x") as note:
                note.write(f"{os.getpid()} {os.getppid()}")
        except FileExistsError:
            return x[0]
        time.sleep(600)

    return simulate


def test_a_timeout_ends_the_run_on_its_worker(client, random_search, tmp_path, alive):
    result = sw.minimize(stuck_once(tmp_path), START, method=random_search, max_runs=8, executor=client, timeout=1)
    assert [run.message for run in result.history if not run.ok] == ["The run timed out after 1 s, and was ended."]
    assert not alive((tmp_path / "stuck").read_text().split()[0])
    assert not any(psutil.Process(pid).children() for pid in client.run(os.getpid).values())


def test_a_worker_killed_midway_costs_no_run(client, random_search, tmp_path, alive, until):
    def kill_the_stuck_worker(progress):
        if progress.runs >= 6 and not killed:
            killed.extend((tmp_path / "stuck").read_text().split())
            assert int(killed[1]) in client.run(os.getpid).values()
            os.kill(int(killed[1]), signal.SIGKILL)

    killed = []
    options = {"max_runs": 15, "executor": client, "callback": kill_the_stuck_worker, "study": tmp_path / "s.db"}
    result = sw.minimize(stuck_once(tmp_path), START, method=random_search, **options)
    assert (result.stop_reason, result.failures) == ("max_runs", 0)
    assert sorted(run.id for run in result.history) == list(range(result.runs))
    until(lambda: not alive(killed[0]))


def test_an_executor_s_restriction_holds(client, random_search):
    address, pid = next(iter(client.run(os.getpid).items()))
    executor = client.get_executor(workers=[address])
    result = sw.minimize(lambda x: os.getppid(), START, method=random_search, max_runs=6, executor=executor)
    assert {run.value for run in result.history} == {pid}


def test_a_run_sees_the_study_s_working_folder(client, random_search, tmp_path, monkeypatch):
    (tmp_path / "beside_a_notebook.py").write_text("def f(x):\n    return float(open('number').read())\n")
    (tmp_path / "number").write_text("7")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend("")
    simulate = importlib.import_module("beside_a_notebook").f
    assert sw.minimize(simulate, START, method=random_search, max_runs=1, executor=client).history[0].value == 7


def test_a_scheduler_that_is_not_there_is_named():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(ProblemError, match=address), open_cluster(scheduler=address, options={"timeout": 0.2}):
            pass


@pytest.fixture
def sbatch(tmp_path, monkeypatch):
    """Stands in for Slurm: it keeps the job's script, and runs nothing."""

    def install(body):
        for name, text in (("sbatch", body), ("scancel", f"echo $1 > {tmp_path}/cancelled")):
            (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")

    return install


def listening():
    return {c.laddr for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN}


def test_a_batch_cluster_listens_on_loopback_and_cancels_its_jobs(sbatch, tmp_path):
    sbatch(f"cp $1 {tmp_path}/job; echo Submitted batch job 7")
    before = listening()
    with open_cluster(kind="slurm", options={"cores": 1, "memory": "1GB", "queue": "short"}):
        assert {address.ip for address in listening() - before} == {"127.0.0.1"}
    script = (tmp_path / "job").read_text()
    assert all(part in script for part in ("-p short", "--host 127.0.0.1", "--dashboard-address 127.0.0.1:0"))
    assert (tmp_path / "cancelled").read_text() == "7\n"


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({}, "either a scheduler"),
        ({"kind": "slrum"}, "Did you mean 'slurm'"),
        ({"kind": "slurm"}, "cores"),
        ({"kind": "slurm", "options": {"cores": 1, "memory": "1GB", "qeue": "short"}}, "qeue"),
        ({"kind": "slurm", "options": {"cores": 1, "memory": "1GB"}}, "invalid partition"),
    ],
)
def test_a_cluster_that_cannot_start_says_why(sbatch, arguments, said):
    sbatch("echo invalid partition >&2; exit 1")
    with pytest.raises(ProblemError, match=said), open_cluster(**arguments):
        pass
