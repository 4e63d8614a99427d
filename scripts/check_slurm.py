"""A study on two Slurm jobs, one of which is cancelled in the middle of a run. Start it with check-slurm.sh."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

import simwise as sw
from simwise.core.result import Progress
from simwise.execution.cluster import open_cluster

folder = Path(sys.argv[1])
stuck, jobs_seen = folder / "stuck", folder / "jobs"
cancelled: list[str] = []


def simulate(x: np.ndarray, inputs: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    job = os.environ["SLURM_JOB_ID"]
    with jobs_seen.open("a") as log:
        print(job, file=log)
    jobs = jobs_seen.read_text().split()
    if len(set(jobs)) == 2 and len(jobs) > 6 and not stuck.exists():
        stuck.write_text(f"{job} {os.getpid()}")
        time.sleep(600)
    time.sleep(1 if len(set(jobs)) < 3 else 0)  # slowly, until the cancelled job has been replaced
    return np.sum((x - 0.3) ** 2) + 0.01 * rng.normal(size=len(inputs))


def cancel_the_stuck_job(progress: Progress) -> None:
    if stuck.exists() and not cancelled:
        cancelled.extend(stuck.read_text().split())
        subprocess.run(["scancel", *cancelled[:1]], check=True)


def queue() -> str:
    return subprocess.run(["squeue", "--noheader"], capture_output=True, text=True, check=True).stdout


problem = sw.Problem(simulate, [0.9] * 6, [(0, 1)] * 6, samples=20)
options = {"cores": 1, "memory": "1GB", "log_directory": str(folder), "local_directory": str(folder)}
with open_cluster(kind="slurm", jobs=2, options=options) as client:
    result = sw.minimize(problem, max_runs=70, study=folder / "s.db", executor=client, callback=cancel_the_stuck_job)
    addresses = {link.laddr.ip for link in psutil.net_connections() if link.status == psutil.CONN_LISTEN}
deadline = time.monotonic() + 60
while queue() and time.monotonic() < deadline:
    time.sleep(0.5)

calls = jobs_seen.read_text().split()
checks = {
    "a job was cancelled during a run": bool(cancelled),
    "its simulator has gone": bool(cancelled) and not Path(f"/proc/{cancelled[1]}/fd/0").exists(),
    "a third job took its place": len(set(calls)) == 3,
    "only that run was simulated twice": len(calls) == result.runs + 1,
    "every run is stored, and none failed": sorted(r.id for r in result.history if r.ok) == list(range(result.runs)),
    "the budget held": result.runs <= 70,
    "the optimum was found": np.sum((result.x - 0.3) ** 2) < 0.05,
    "everything listened on loopback only": addresses == {"127.0.0.1"},
    "no job is left": not queue(),
}
for check, passed in checks.items():
    print("ok    " if passed else "FAILED", check)
sys.exit(not all(checks.values()))
