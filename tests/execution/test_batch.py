"""The batch system here is a few shell scripts. Its jobs start no Dask worker."""

import os
from types import SimpleNamespace

import pytest

import simwise as sw
from simwise.execution import batch
from simwise.execution.cluster import open_cluster

JOB = {"cores": 1, "memory": "1GB"}


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Job n's script is kept as job-n. A submission runs `body` with $n set, and is accepted if that goes well."""

    def install(body="", **others):
        count = f"n=1; until mkdir {tmp_path}/number-$n 2>/dev/null; do n=$((n + 1)); done"
        submit = f"{count}; cat $1 > {tmp_path}/job-$n\n{body}\necho Submitted batch job $n"
        commands = {"sbatch": submit, "bsub": submit, "qsub": submit, "scancel": "", "bkill": "", "qdel": "", **others}
        for name, text in commands.items():
            (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
            (tmp_path / name).chmod(0o755)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    for name in ("_CHECK_SECONDS", "_LISTING_SECONDS", "_LOST_SECONDS"):
        monkeypatch.setattr(batch, name, 0.02)
    return install


def test_jobs_that_all_die_stop_the_study_with_their_log(system, tmp_path):
    system("bash job-$n 2> slurm-$n.out")
    options = JOB | {"job_script_prologue": ["echo no module solver >&2; exit 1"]}
    with open_cluster(kind="slurm", options=options) as client, pytest.raises(sw.SimwiseError) as caught:
        sw.minimize(lambda x: x[0], [0.5], max_runs=2, executor=client)
    assert "slurm-5.out:\n    no module solver" in str(caught.value)
    assert not list(tmp_path.glob(".simwise*"))


def test_passing_refusals_are_waited_out(system, tmp_path, until):
    system("if [ $n -le 3 ]; then echo Socket timed out >&2; exit 1; fi")
    with open_cluster(kind="slurm", options=JOB) as client:
        until(lambda: [job.job_id for job in list(client.cluster.workers.values())] == ["4"])


def test_only_a_job_that_has_left_the_queue_is_replaced(system, tmp_path, until):
    system(squeue="for job in job-*; do echo ${job#job-}; done")
    with open_cluster(kind="slurm", jobs=2, options=JOB) as client:
        assert len(client.cluster.workers) == 2
        (tmp_path / "job-1").unlink()
        until(lambda: {job.job_id for job in list(client.cluster.workers.values())} == {"2", "3"})


def test_a_lost_job_of_several_workers_is_replaced(system, tmp_path, until, monkeypatch):
    system()
    with open_cluster(kind="slurm", options={"cores": 2, "memory": "1GB"}) as client:
        cluster = client.cluster
        [job] = cluster.workers.values()
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "scheduler", SimpleNamespace(workers={0: SimpleNamespace(name=f"{job.name}-1")}))
            until(lambda: job.last_seen)
        until((tmp_path / "job-2").exists)


@pytest.mark.parametrize(
    ("kind", "options", "threads"),
    [
        ("slurm", {"job_cpu": 4, "security": False, "submit_command": "sbatch"}, 4),
        ("slurm", {"cores": 2, "job_cpu": 6}, 3),
        ("slurm", {"cores": 2}, None),
        ("lsf", {"ncpus": 4, "lsf_units": "mb"}, 4),
        ("pbs", {"resource_spec": "select=1:ncpus=8"}, 8),
        ("sge", {"job_extra_directives": ["-pe smp 2"]}, 2),
    ],
)
def test_a_run_gets_its_share_of_the_reserved_cores(system, tmp_path, kind, options, threads):
    system()
    with open_cluster(kind=kind, options=JOB | options):
        script = (tmp_path / "job-1").read_text()
    assert f"OMP_NUM_THREADS:-{threads}}}" in script if threads else "OMP_NUM_THREADS" not in script


def test_lsf_s_reason_for_a_refusal_is_shown(system):
    system("echo No such queue >&2; exit 255")
    with pytest.raises(sw.SimwiseError, match="No such queue"), open_cluster(kind="lsf", options=JOB):
        pass
