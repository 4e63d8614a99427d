"""Dask: opening a scheduler or a batch system's cluster from plain options, and running on it."""

import contextlib
import math
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

from simwise.checks import require
from simwise.errors import ProblemError, SimulationError
from simwise.execution import crew
from simwise.execution.batch import KINDS, batch_cluster
from simwise.execution.futures import OnExecutor
from simwise.execution.runner import Runner, Simulators
from simwise.execution.shipping import ship
from simwise.execution.tasks import Direct, Isolated, Task, dismiss

_RECOUNT_SECONDS = 1.0
_NOTICE_SECONDS = 60.0
_GRACE_SECONDS = 5.0


@contextlib.contextmanager
def open_cluster(
    *, scheduler: str | None = None, kind: str | None = None, jobs: int = 1, options: Mapping[str, Any] | None = None
) -> Iterator[Any]:
    """A Dask client of a running `scheduler`, or of `jobs` new jobs on a batch system, which end with the block.

    `options` go to the client in the first case, and to dask-jobqueue in the second.
    """
    if (scheduler is None) == (kind is None):
        raise ProblemError(f"A cluster needs either a scheduler's address or a kind ({', '.join(KINDS)}), not both.")
    options = dict(options or {})
    if isinstance(options.get("security"), Mapping):
        try:
            options["security"] = require("distributed", "cluster").Security(**options["security"])
        except (TypeError, ValueError) as error:
            raise ProblemError(f"The cluster's security takes the arguments of Dask's Security: {error}.") from error
    if kind is None:
        with _connect(scheduler, options) as client:
            yield client
    else:
        with batch_cluster(kind, jobs, options) as cluster, _connect(cluster, {}) as client:
            yield client


def as_client(executor: Any) -> Any:
    """The Dask client that `executor` is or wraps, or None."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    candidates = executor, getattr(executor, "_client", None)
    return next((candidate for candidate in candidates if isinstance(candidate, distributed.Client)), None)


def on_dask(
    client: Any, simulators: Simulators, workers: int | None, timeout: float | None, options: Mapping[str, Any]
) -> Runner:
    """`options` are those of the user's `client.get_executor`, such as the workers or resources that a run needs."""
    isolated = Isolated(ship(simulators), timeout, _GRACE_SECONDS)
    task: Task = isolated if crew.SUPPORTED else Direct(simulators)
    executor = client.get_executor(**{**options, "pure": False})

    def release() -> None:
        with contextlib.suppress(Exception):  # without a scheduler, the children go when they have been idle a while
            if client.status == "running":
                client.run(dismiss, isolated.key, on_error="ignore", callback_timeout=15)

    return OnExecutor(executor, task, _Threads(client, workers, options), release)


class _Threads:
    """How many runs the cluster can take now. At least one, so that a cluster that scales on demand sees some."""

    def __init__(self, client: Any, fixed: int | None, options: Mapping[str, Any]) -> None:
        self._client, self._fixed, self._count, self._counted = client, fixed, 0, -math.inf
        self._options, self._last_seen = options, time.monotonic()

    def __call__(self) -> int:
        if reason := getattr(self._client.cluster, "given_up", None):
            raise SimulationError(reason)
        if (now := time.monotonic()) - self._counted > _RECOUNT_SECONDS:
            try:
                self._count, self._counted = self._usable(), now
            except Exception as error:
                raise SimulationError(
                    f"The Dask scheduler does not answer ({error!r}). A study file keeps the finished runs: "
                    "run it again on a new client."
                ) from error
            if self._count:
                self._last_seen = now
            elif now - self._last_seen > _NOTICE_SECONDS:
                self._last_seen = math.inf
                print(
                    "simwise: waiting for a Dask worker. If its job is running, it cannot reach the scheduler at "
                    f"{self._client.scheduler.address}: set the cluster's `interface` to the nodes' network.",
                    file=sys.stderr,
                )
        return self._fixed or max(1, self._count)

    def _usable(self) -> int:
        allowed = None if self._options.get("allow_other_workers") else self._options.get("workers")
        needs = self._options.get("resources") or {}
        if allowed is None and not needs:
            return int(sum(self._client.nthreads().values()))
        allowed = None if allowed is None else {allowed} if isinstance(allowed, str | int) else set(allowed)
        return sum(
            int(min([worker["nthreads"], *(worker["resources"].get(name, 0) // need for name, need in needs.items())]))
            for address, worker in self._client.sync(self._client.scheduler.identity)["workers"].items()
            if allowed is None or allowed & {address, worker["name"], worker["host"]}
        )


def _connect(target: Any, options: Mapping[str, Any]) -> Any:
    distributed = require("distributed", "cluster")
    try:
        return distributed.Client(target, **{"timeout": 15, "set_as_default": False, **options})
    except (OSError, TypeError, ValueError) as error:
        raise ProblemError(
            f"Cannot connect to the Dask scheduler {target}: {error}. Check that it runs, and its address and options."
        ) from error
