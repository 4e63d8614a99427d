"""Studies on a real Slurm that loses, refuses and cuts short their jobs. Start it with check-slurm.sh."""

import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import psutil

import simwise as sw
from simwise.core.result import Progress
from simwise.execution.cluster import open_cluster

Checks = dict[str, bool]

ROOT = Path(sys.argv[1])
BUDGET, OPTIMUM = 70, 0.3


def slurm(*command: str) -> str:
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def until(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.5)
    return bool(condition())


def options(folder: Path, **more: object) -> dict[str, object]:
    return {"cores": 1, "memory": "1GB", "log_directory": str(folder), "local_directory": str(folder), **more}


def bowl(folder: Path, pause: Callable[[list[str]], None]) -> sw.Problem:
    """Each call notes its job, and what makes it the run that it is. `pause` gets the job of each call so far."""

    def simulate(x: np.ndarray, inputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        with (folder / "calls").open("a") as log:
            print(os.environ["SLURM_JOB_ID"], f"{x.tobytes().hex()}-{rng.random()}", file=log)
        pause((folder / "calls").read_text().split()[::2])
        return np.sum((x - OPTIMUM) ** 2) + 0.01 * rng.normal(size=len(inputs))

    return sw.Problem(simulate, [0.9] * 6, [(0, 1)] * 6, samples=20)


def accounts(folder: Path, result: sw.Result, cut_short: range) -> Checks:
    runs = (folder / "calls").read_text().split()[1::2]
    stored = sorted(run.id for run in result.history if run.ok)
    return {
        "each run was charged once": len(set(runs)) == result.runs <= BUDGET,
        "only the runs that were cut short were simulated twice": len(runs) - result.runs in cut_short,
        "every run is stored, and none failed": stored == list(range(result.runs)),
        "the optimum was found": np.sum((result.x - OPTIMUM) ** 2) < 0.05,
    }


def cancelled_job(folder: Path) -> Checks:
    stuck, cancelled = folder / "stuck", list[str]()

    def pause(jobs: list[str]) -> None:
        if len(set(jobs)) == 2 and len(jobs) > 6 and not stuck.exists():
            stuck.write_text(f"{os.environ['SLURM_JOB_ID']} {os.getpid()}")
            time.sleep(600)
        time.sleep(1 if len(set(jobs)) < 3 else 0)  # slowly, until the cancelled job has been replaced

    def cancel(progress: Progress) -> None:
        if stuck.exists() and not cancelled:
            cancelled.extend(stuck.read_text().split())
            slurm("scancel", *cancelled[:1])

    with open_cluster(kind="slurm", jobs=2, options=options(folder)) as client:
        result = sw.minimize(bowl(folder, pause), max_runs=BUDGET, study="s.db", executor=client, callback=cancel)
        addresses = {link.laddr.ip for link in psutil.net_connections() if link.status == psutil.CONN_LISTEN}
    return {
        "a job was cancelled during a run": bool(cancelled),
        "its simulator has gone": bool(cancelled) and not Path(f"/proc/{cancelled[1]}/fd/0").exists(),
        "a third job took its place": len(set((folder / "calls").read_text().split()[::2])) == 3,
        "everything listened on loopback only": addresses == {"127.0.0.1"},
        **accounts(folder, result, range(1, 2)),
    }


def wall_time(folder: Path) -> Checks:
    """The first job dies at its start. The second has two cores and one minute. Its successor is refused at first."""

    def close_the_partition_for_a_while() -> None:
        until((folder / "calls").exists, 120)
        slurm("scontrol", "update", "PartitionName=check", "State=DRAIN")
        until(lambda: "Required partition not available" in (ROOT / "slurmctld.log").read_text(), 180)
        slurm("scontrol", "update", "PartitionName=check", "State=UP")

    threading.Thread(target=close_the_partition_for_a_while, daemon=True).start()
    problem = bowl(folder, lambda jobs: time.sleep(6 if len(set(jobs)) < 2 else 0))
    prologue = [f"if mkdir {folder}/once 2>/dev/null; then echo bad node >&2; exit 1; fi"]
    short = options(folder, cores=2, memory="2GB", walltime="00:01:00", job_script_prologue=prologue)
    with open_cluster(kind="slurm", options=short) as client:
        result = sw.minimize(problem, max_runs=BUDGET, study="s.db", executor=client)
    logs = "".join(path.read_text() for path in folder.glob("*.err"))
    return {
        "a job died at its start": "bad node" in logs,
        "a job reached its wall time": "DUE TO TIME LIMIT" in logs,
        "a submission was refused": "Required partition not available" in (ROOT / "slurmctld.log").read_text(),
        **accounts(folder, result, range(1, 3)),
    }


def cancelled_in_the_queue(folder: Path) -> Checks:
    slurm("scontrol", "update", "PartitionName=check", "State=DOWN")  # takes jobs, but starts none
    with open_cluster(kind="slurm", options=options(folder, job_cpu=2)) as client:
        time.sleep(3)
        slurm("scancel", "--partition=check")
        slurm("scontrol", "update", "PartitionName=check", "State=UP")
        result = sw.minimize(lambda x: float(os.environ["OMP_NUM_THREADS"]), [0.5], max_runs=1, executor=client)
    return {"another job came, and its simulator had both cores": result.history[0].value == 2}


def every_job_dies(folder: Path) -> Checks:
    said = ""
    with open_cluster(kind="slurm", options=options(folder, python="/no/such/python")) as client:
        try:
            sw.minimize(lambda x: x[0], [0.5], max_runs=1, executor=client)
        except sw.SimwiseError as error:
            said = str(error)
    return {"the study stopped with the job's log": "/no/such/python: No such file" in said}


def main() -> bool:
    passed = True
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.pop(name, None)
    for scenario in (cancelled_job, wall_time, cancelled_in_the_queue, every_job_dies):
        (folder := ROOT / scenario.__name__).mkdir()
        os.chdir(folder)
        checks = scenario(folder) | {"no job is left": until(lambda: not slurm("squeue", "--noheader"), 60)}
        for check, holds in checks.items():
            print("ok    " if holds else "FAILED", f"{scenario.__name__}: {check}", flush=True)
        passed &= all(checks.values())
    return passed


sys.exit(not main())
