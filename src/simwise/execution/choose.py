"""Pick the runner that the user's options call for."""

import os
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from typing import Any

from simwise.checks import positive_number, whole_number
from simwise.core.problem import Problem
from simwise.errors import ProblemError
from simwise.execution import cluster, crew
from simwise.execution.chunks import Chunked
from simwise.execution.futures import OnExecutor
from simwise.execution.runner import InProcess, Runner, Simulators, simulators_of
from simwise.execution.shipping import ship
from simwise.execution.tasks import Direct, Isolated, dismiss


def open_runner(problem: Problem, workers: int | None, timeout: float | None, executor: Any, chunks: int = 1) -> Runner:
    """Nothing is started until the first run is submitted."""
    workers = None if workers is None else whole_number("workers", workers, 1)
    timeout = None if timeout is None else positive_number("timeout (in seconds)", timeout)
    chunks = whole_number("chunks", chunks, 1)
    if chunks > problem.max_samples:
        raise ProblemError(f"chunks is {chunks}, more than a run's {problem.max_samples} samples. Use fewer chunks.")
    if not crew.SUPPORTED and (timeout is not None or (workers is not None and executor is None)):
        raise ProblemError("workers and timeout need Linux, macOS or WSL. Use executor=ProcessPoolExecutor(n).")
    runner: Runner
    if executor is not None:
        runner = _on_executor(simulators_of(problem), executor, workers, timeout)
    elif workers is not None or timeout is not None:
        runner = _on_workers(simulators_of(problem), workers or 1, timeout)
    else:
        runner = InProcess(problem)
    return runner if chunks == 1 else Chunked(runner, chunks)


def _on_workers(simulators: Simulators, workers: int, timeout: float | None) -> Runner:
    # Left alone, the numerical libraries of every worker would each take all the cores.
    share = workers > 1 and not any(name in os.environ for name in crew.THREAD_VARIABLES)
    limits = dict.fromkeys(crew.THREAD_VARIABLES, str(max(1, _cores() // workers))) if share else {}
    processes, threads = crew.Crew(ship(simulators), timeout, limits), ThreadPoolExecutor(workers, "simwise")

    def release() -> None:
        processes.close()
        threads.shutdown()

    return OnExecutor(threads, processes.run, lambda: workers, release)


def _on_executor(simulators: Simulators, executor: Any, workers: int | None, timeout: float | None) -> Runner:
    if (client := cluster.as_client(executor)) is not None:
        return cluster.on_dask(client, simulators, workers, timeout, getattr(executor, "_kwargs", {}))
    if isinstance(executor, type) or not (isinstance(executor, Executor) or hasattr(executor, "submit")):
        raise ProblemError(
            f"executor must be a concurrent.futures executor or a Dask Client, not {executor!r}. "
            "For processes on this machine, pass workers=N."
        )
    slots = workers or getattr(executor, "_max_workers", None) or getattr(executor, "num_workers", None) or _cores()
    if timeout is not None:
        isolated = Isolated(ship(simulators), timeout)
        return OnExecutor(executor, isolated, lambda: slots, lambda: dismiss(isolated.key))
    direct = Direct(simulators)
    if isinstance(executor, ProcessPoolExecutor):
        _ = direct.shipment  # refuse before the first run, not in the pool's feeding thread
    return OnExecutor(executor, direct, lambda: slots, lambda: None)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
