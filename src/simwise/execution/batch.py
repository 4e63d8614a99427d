"""Dask workers as the jobs of a batch system, through dask-jobqueue."""

import asyncio
import contextlib
import re
import shlex
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from simwise.checks import require, unknown_name, whole_number
from simwise.errors import ProblemError
from simwise.execution.jobs import is_listed, job_class, listing, log_of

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
_LISTING_SECONDS = 30.0  # administrators ask that the controller be left in peace
_RETRY_SECONDS = 60.0
"""The longest pause before jobs are submitted again. It doubles up to this with each setback in a row."""
_SETBACKS_BEFORE_A_FIRST_WORKER = 5
_PASSING_REFUSAL = re.compile(r"timed out|unable to contact|cannot connect|temporar|try again|busy|MaxSubmit", re.I)


@contextlib.contextmanager
def batch_cluster(kind: str, jobs: int, options: Mapping[str, Any]) -> Iterator[Any]:
    """The cluster's attribute `given_up` is None, until it says why no worker will ever come."""
    if kind not in KINDS:
        raise unknown_name("cluster kind", kind, KINDS)
    jobs, cluster_class = whole_number("jobs", jobs, 1), getattr(require("dask_jobqueue", "cluster"), KINDS[kind])
    options = _with_safe_defaults(kind, options)
    commands = {key: str(given) for key in ("submit_command", "cancel_command") if (given := options.pop(key, None))}
    submit = shlex.split(commands.get("submit_command", cluster_class.job_cls.submit_command))[0]
    if shutil.which(submit) is None:
        raise ProblemError(f"Cannot start {kind} jobs: there is no {submit} here. Run on the cluster's submit host.")
    with _folder_for_notes() as notes:
        try:
            cluster = cluster_class(job_cls=job_class(cluster_class.job_cls, commands, notes), **options)
        except (AttributeError, ImportError, OSError, RuntimeError, TypeError, ValueError) as error:
            raise ProblemError(f"Cannot start the {kind} cluster: {error.__cause__ or error}") from error
        with cluster:
            cluster.given_up, keeper = None, _Keeper(cluster, kind)
            cluster.sync(keeper.begin, jobs)
            keeping = asyncio.run_coroutine_threadsafe(keeper.keep(), cluster.loop.asyncio_loop)
            try:
                yield cluster
            finally:
                keeping.cancel()


class _Keeper:
    """Submits a new job for each that is refused or has ended. One in the queue is left there."""

    def __init__(self, cluster: Any, kind: str) -> None:
        self._cluster, self._kind = cluster, kind
        self._setbacks, self._stillborn, self._submit_at, self._list_at = 0, 0, 0.0, 0.0
        self._had_a_worker = self._listing_shows_ours = False
        self._last_said = ""

    async def begin(self, jobs: int) -> None:
        for _ in range(jobs):
            self._cluster.worker_spec.update(self._cluster.new_worker_spec())
        if (refusal := await self._submit()) and not self._cluster.workers:
            await asyncio.sleep(_CHECK_SECONDS)
            refusal = await self._submit()
        if refusal and not self._cluster.workers and not _PASSING_REFUSAL.search(refusal):
            raise ProblemError(f"The batch system refused the job. Check the cluster's options.\n{refusal}")

    async def keep(self) -> None:
        while self._cluster.given_up is None:
            try:
                await self._retire_ended_jobs()
                if time.monotonic() >= self._submit_at and (refusal := await self._submit()):
                    self._set_back(f"The batch system refused a job.\n{refusal}", hope=bool(self._cluster.workers))
            except Exception as error:  # whatever it was, the study needs its jobs
                self._set_back(f"Looking after the jobs failed: {error!r}.")
            await asyncio.sleep(_CHECK_SECONDS)

    async def _submit(self) -> str | None:
        """What the batch system said, if it refused one."""
        # Dask has no public way to submit and wait. Closing waits for the same future, so ending must not cancel it.
        await asyncio.shield(self._cluster._correct_state())  # noqa: SLF001
        refused = [job for job in self._cluster.workers.values() if job.refusal]
        for job in refused:
            await self._retire(job)
        return refused[0].refusal if refused else None

    async def _retire_ended_jobs(self) -> None:
        names, now = [str(worker.name) for worker in self._cluster.scheduler.workers.values()], time.monotonic()
        present = {*names, *(name.rpartition("-")[0] for name in names)}  # a job's several workers are numbered
        waiting = []
        for job in list(self._cluster.workers.values()):
            if job.name in present:
                self._setbacks = 0 if job.last_seen is None else self._setbacks
                job.last_seen, self._had_a_worker = now, True
            elif job.last_seen is None:
                waiting += [job] if job.job_id else []
            elif job.has_exited or now - job.last_seen > _LOST_SECONDS:
                await self._retire(job)
        unlisted = await self._unlisted(waiting)
        if stillborn := [job for job in waiting if job.has_exited or job in unlisted]:
            for job in stillborn:
                await self._retire(job)
            self._stillborn += len(stillborn)
            what = f"Job {stillborn[0].job_id} ended before its worker connected. {log_of(stillborn[0])}"
            self._set_back(what, hope=self._stillborn < 2 * len(self._cluster.worker_spec))  # one node may be bad

    async def _unlisted(self, waiting: list[Any]) -> list[Any]:
        """For jobs that were cancelled in the queue, or killed before their script could say so."""
        if not waiting or time.monotonic() < self._list_at:
            return []
        self._list_at = time.monotonic() + _LISTING_SECONDS
        if (jobs := await listing(self._kind, waiting[0])) is None:
            return []
        # Jobs that went to another cluster of a federation are never listed, and must not be taken for dead.
        self._listing_shows_ours |= any(is_listed(job, jobs) for job in self._cluster.workers.values() if job.job_id)
        return [job for job in waiting if self._listing_shows_ours and not is_listed(job, jobs)]

    async def _retire(self, job: Any) -> None:
        """Its successor gets a new name, since Dask cancels a job by name some time after it loses a worker."""
        cluster = self._cluster
        if cluster.workers.pop(job.name, None) is not None and job.name in cluster.worker_spec:
            cluster.worker_spec.update(cluster.new_worker_spec())
            del cluster.worker_spec[job.name]
        await asyncio.shield(job.close())

    def _set_back(self, what: str, hope: bool = False) -> None:
        """There is `hope` while the jobs in the queue may yet start."""
        self._setbacks += 1
        self._submit_at = time.monotonic() + min(_CHECK_SECONDS * 2 ** min(self._setbacks - 1, 20), _RETRY_SECONDS)
        if self._setbacks >= _SETBACKS_BEFORE_A_FIRST_WORKER and not self._had_a_worker and not hope:
            self._cluster.given_up = (
                f"No job has started a worker in {self._setbacks} attempts. {what}\nCheck the cluster's options, "
                "and that the nodes have this Python and reach the scheduler through `interface`."
            )
        elif what != self._last_said:
            self._last_said = what
            with contextlib.suppress(OSError):
                print(f"simwise: {what}\nsimwise: another job will be submitted.", file=sys.stderr)


@contextlib.contextmanager
def _folder_for_notes() -> Iterator[Path | None]:
    """In the working folder, which the nodes are likely to share."""
    try:
        folder = Path(tempfile.mkdtemp(prefix=".simwise-jobs-", dir=Path.cwd()))
    except OSError:
        yield None
        return
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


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
    options["security"] = options.get("security") or None  # dask-jobqueue takes False for a wish for TLS
    return {**options, "scheduler_options": scheduler, "worker_extra_args": extra}
