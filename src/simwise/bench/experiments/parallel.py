"""Eight workers against one: runs a minute, and the time in which the default method reaches a target."""

import copy
import heapq
import math
import statistics
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from simwise.bench import suite
from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.core.result import Progress
from simwise.core.run import Request
from simwise.execution.runner import Arrival, Outcome, execute
from simwise.learning.known import KnownProblem
from simwise.study.driver import drive
from simwise.study.engine import Engine
from simwise.study.ledger import Budget
from simwise.study.minimize import minimize
from simwise.types import Array

_WORKERS = (1, 8)
_PROBLEMS = ("rosenbrock-10", "bbob-sphere-10", "alignment-12", "chain-10", "hump-40", "network-43")
_ON_REAL_WORKERS = ("rosenbrock-10", "alignment-12", "hump-40")  # short, and free of compiled handles
_MOST_RUNS = 600


def throughput(workers: int, sleep: float, seconds: float) -> float:
    """Runs a minute on real workers, their start included, on a problem too long to finish."""

    def simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        time.sleep(sleep)
        return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2) + rng.normal(size=len(inputs))

    problem, began = Problem(simulate, [-1.0] * 10, [(-2, 2)] * 10, samples=100), time.monotonic()
    finished: list[float] = []

    def note(progress: Progress) -> bool:
        finished.append(time.monotonic() - began)
        return finished[-1] > seconds

    minimize(problem, max_runs=10_000, workers=workers, callback=note)
    last = next((moment for moment in finished if moment > seconds), finished[-1])
    return 60 * (finished.index(last) + 1) / last


def real_time_to_target(problem: str, workers: int, sleep: float, seed: int) -> dict[str, Any]:
    """On real workers and by the real clock."""
    known = suite.load(problem)
    slow, simulate = copy.copy(known), known.simulator(None)

    def slowly(x: Any, inputs: Array, rng: np.random.Generator) -> Any:
        time.sleep(sleep)
        return simulate(x, inputs, rng)

    slow.simulate, began = slowly, time.monotonic()
    finish = _Finish(known, lambda: time.monotonic() - began)
    minimize(slow, max_runs=_MOST_RUNS, seed=seed, workers=workers, callback=finish)
    return finish.found


def time_to_target(problem: str, workers: int, seed: int) -> dict[str, Any]:
    """The same loop on a model of the workers, which spares the sleeping."""
    known = suite.load(problem)
    runner = _ModelWorkers(known, workers)
    finish = _Finish(known, runner.now, runner.skip)
    drive(Engine(known, seed=seed, budget=Budget(_MOST_RUNS)), runner, finish)
    return finish.found


def run(bench: Bench) -> dict[str, Any]:
    sleep, rows = bench.pick(0.02, 1.0), []
    workers, seeds = bench.pick((1, 2), _WORKERS), range(bench.pick(1, 3))
    rates = [
        bench.cell(throughput, workers=n, sleep=sleep, seconds=bench.pick(0.2, 20 if n == 1 else 30)) for n in workers
    ]
    for name in bench.pick(_PROBLEMS[:1], _PROBLEMS):
        sides = [[bench.cell(time_to_target, problem=name, workers=n, seed=seed) for seed in seeds] for n in workers]
        rows.append(_row(name, "model", sides))
    for name in bench.pick((), _ON_REAL_WORKERS):
        sides = [
            [bench.cell(real_time_to_target, problem=name, workers=n, sleep=sleep, seed=seed) for seed in seeds]
            for n in workers
        ]
        rows.append(_row(name, "real", sides))
    rows = [row for row in rows if row]
    header = [
        "problem",
        "workers",
        "seeds",
        *(f"{what}, {n}" for what in ("runs", "seconds") for n in workers),
        "times sooner",
    ]
    bench.write_table(header, rows)
    bench.write_table(["workers", "runs a minute"], zip(workers, rates, strict=True), "parallel-throughput")
    to_target = [dict(zip(header, row, strict=True)) for row in rows]
    return {"runs a minute": dict(zip(map(str, workers), rates, strict=True)), "to target": to_target}


def _row(name: str, kind: str, sides: list[list[Any]]) -> list[Any]:
    """Medians over the seeds. A search that never got there counts as endless. Empty if all were skipped."""
    pairs = [pair for pair in zip(*sides, strict=True) if None not in pair]
    if not pairs:
        return []
    runs, seconds = (
        [float(statistics.median(cell.get(key, math.inf) for cell in side)) for side in zip(*pairs, strict=True)]
        for key in ("runs", "seconds")
    )
    return [name, kind, len(pairs), *runs, *seconds, seconds[0] / seconds[1]]


class _Finish:
    """A callback that notes when the recommendation first meets the true target."""

    def __init__(
        self, problem: KnownProblem, clock: Callable[[], float], skip: Callable[[], None] = lambda: None
    ) -> None:
        self._problem, self._clock, self._skip = problem, clock, skip
        self.found: dict[str, Any] = {}

    def __call__(self, progress: Progress) -> bool:
        now = self._clock()
        if not self.found and self._problem.solved_by(progress.x):
            self.found = {"runs": progress.runs, "seconds": now}
        self._skip()
        return bool(self.found)


class _ModelWorkers:
    """Each run takes one second of a clock that also advances by the study's own processor time."""

    in_process = False

    def __init__(self, problem: Problem, workers: int) -> None:
        self._problem, self._workers = problem, workers
        self._running: list[tuple[float, int, Outcome]] = []
        self._now, self._read_at = 0.0, time.process_time()

    def now(self) -> float:
        self._now += time.process_time() - self._read_at
        self.skip()
        return self._now

    def skip(self) -> None:
        """The processor time since the last reading was not the study's."""
        self._read_at = time.process_time()

    @property
    def free_slots(self) -> int:
        return self._workers - len(self._running)

    def submit(self, request: Request, on_arrival: Arrival | None = None) -> None:
        end = self.now() + 1
        heapq.heappush(self._running, (end, request.id, execute(self._problem.simulator(request.fidelity), request)))
        self.skip()

    def collect(self, wait: float) -> Outcome | None:
        end = self._running[0][0]
        if end > self.now() + wait:
            self._now += wait
            return None
        self._now = max(self._now, end)
        return heapq.heappop(self._running)[2]

    def close(self) -> None:
        self._running.clear()
