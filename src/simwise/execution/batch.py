"""Dask workers as the jobs of a batch system, through dask-jobqueue."""

import asyncio
import contextlib
import shlex
import shutil
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

from simwise.checks import require, unknown_name, whole_number
from simwise.errors import ProblemError

KINDS = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "htcondor": "HTCondorCluster",
    "sge": "SGECluster",
    "lsf": "LSFCluster",
}
_LOOPBACK = "127.0.0.1"
_LOST_SECONDS = 15.0  # long enough for Dask to restart a crashed worker inside its job
_CHECK_SECONDS = 1.0
_RETRY_SECONDS = 60.0


@contextlib.contextmanager
def batch_cluster(kind: str, jobs: int, options: Mapping[str, Any]) -> Iterator[Any]:
    if kind not in KINDS:
        raise unknown_name("cluster kind", kind, KINDS)
    jobs, cluster_class = whole_number("jobs", jobs, 1), getattr(require("dask_jobqueue", "cluster"), KINDS[kind])
    submit = shlex.split(options.get("submit_command") or cluster_class.job_cls.submit_command)[0]
    if shutil.which(submit) is None:
        raise ProblemError(f"Cannot start {kind} jobs: there is no {submit} here. Run on the cluster's submit host.")
    try:
        cluster = cluster_class(job_cls=_reporting(cluster_class.job_cls), **_with_safe_defaults(kind, options))
    except (ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise ProblemError(f"Cannot start the {kind} cluster: {error.__cause__ or error}") from error
    with cluster:
        cluster.scale(jobs=jobs)
        if refusal := cluster.sync(_submit_missing, cluster):
            raise ProblemError(f"The batch system refused the job. Check the cluster's options.\n{refusal}")
        keeper = asyncio.run_coroutine_threadsafe(_replace_lost_jobs(cluster), cluster.loop.asyncio_loop)
        try:
            yield cluster
        finally:
            keeper.cancel()


def _reporting(job_class: Any) -> Any:
    """Dask only logs a job that is refused, and then waits for it for ever."""

    class Job(job_class):
        refusal: str | None = None

        async def start(self) -> None:
            try:
                await super().start()
            except (OSError, RuntimeError, ValueError) as error:
                self.refusal = str(error).strip()
                await self.close()

        async def close(self) -> None:
            await super().close()
            self.status = type(self.status).closed  # type: ignore[has-type]

    return Job


async def _submit_missing(cluster: Any) -> str | None:
    """What the batch system said, if it refused one."""
    await cluster._correct_state()
    refused = [name for name, job in cluster.workers.items() if job.refusal]
    return next(iter([cluster.workers.pop(name).refusal for name in refused]), None)


async def _replace_lost_jobs(cluster: Any) -> None:
    """A job that is cancelled, pre-empted or out of wall time is submitted again. One in the queue is left there."""
    last_seen: dict[str, tuple[Any, float]] = {}
    while True:
        present, now = {worker.name for worker in cluster.scheduler.workers.values()}, time.monotonic()
        for name, job in list(cluster.workers.items()):
            if any(f"{name}{suffix}" in present for suffix in cluster.worker_spec[name].get("group", [""])):
                last_seen[name] = job, now
            elif name in last_seen and last_seen[name][0] is job and now - last_seen[name][1] > _LOST_SECONDS:
                cluster.workers.pop(name, None)
                await job.close()
        if refusal := await _submit_missing(cluster):
            print(f"simwise: a replacement job was refused, and will be tried again.\n{refusal}", file=sys.stderr)
        await asyncio.sleep(_RETRY_SECONDS if refusal else _CHECK_SECONDS)


def _with_safe_defaults(kind: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """dask-jobqueue listens on every network by default, and whoever reaches a scheduler can run code through it."""
    config, options = require("dask", "cluster").config, dict(given)

    def option(name: str) -> Any:
        return options.get(name) or config.get(f"jobqueue.{kind}.{name.replace('_', '-')}", None)

    scheduler, extra = dict(option("scheduler_options") or {}), list(option("worker_extra_args") or [])
    if not option("interface") and not {"host", "interface"} & scheduler.keys():
        scheduler["host"] = _LOOPBACK
        extra = ["--host", _LOOPBACK, *extra]
    # Dask serves some pages over HTTP even without its dashboard.
    scheduler.setdefault("dashboard_address", f"{_LOOPBACK}:0")
    extra = ["--dashboard-address", f"{_LOOPBACK}:0", *extra]
    return {**options, "scheduler_options": scheduler, "worker_extra_args": extra}
