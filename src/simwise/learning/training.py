"""What every trainer works with: the family, the budget, the workers, the checkpoint and the progress report."""

import multiprocessing
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from simwise.core.errors import ProblemError, SimulationError
from simwise.core.types import State
from simwise.learning.checkpoint import Checkpoint
from simwise.learning.family import Family

Job = TypeVar("Job")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class TrainingProgress:
    stage: str
    runs: int
    max_runs: int
    note: str = ""


class Training:
    """A trainer is a function `(settings, training) -> Prior`.

    It caps its studies so that together they fit in `remaining`, and charges every run that they made.
    """

    def __init__(
        self,
        family: Family,
        max_runs: int,
        seed: int = 0,
        workers: int = 1,
        progress: Callable[[TrainingProgress], Any] | None = None,
    ) -> None:
        self.family, self.max_runs, self.seed, self.workers = family, max_runs, seed, workers
        self.checkpoint: Checkpoint | None = None
        self._progress = progress
        self.runs = self.samples = 0
        self._pool: ProcessPoolExecutor | None = None

    @property
    def remaining(self) -> int:
        return max(0, self.max_runs - self.runs)

    def rng(self, *key: int) -> np.random.Generator:
        """One stream for each key, so that neither the workers nor a resumption change what is drawn."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def charge(self, runs: int, samples: int = 0) -> None:
        self.runs += runs
        self.samples += samples

    def report(self, stage: str, note: str = "") -> None:
        if self._progress is not None:
            self._progress(TrainingProgress(stage, self.runs, self.max_runs, note))

    def save(self, state: State, under_way: int = 0) -> None:
        """Keep the trainer's state. If the process dies before the next save, `under_way` more runs count as spent."""
        if self.checkpoint is not None:
            self.checkpoint.write({"runs": self.runs + under_way, "samples": self.samples, "trainer": state})

    def resume(self) -> State | None:
        """The state of the last `save`, if there was one. It restores the count of runs too."""
        saved = None if self.checkpoint is None else self.checkpoint.read()
        if saved is None:
            return None
        self.runs, self.samples = saved["runs"], saved["samples"]
        return saved["trainer"]

    def map(self, function: Callable[[Job], Answer], jobs: Iterable[Job]) -> Iterator[Answer]:
        """The answers in order. With several workers, jobs run side by side in processes that stay for later calls."""
        if self.workers == 1:
            yield from map(function, jobs)
            return
        try:
            parcels = [cloudpickle.dumps((function, job)) for job in jobs]
        except Exception as error:
            raise ProblemError(f"The family cannot be sent to a worker ({error!r}). Train with one worker.") from error
        if self._pool is None:
            self._pool = ProcessPoolExecutor(self.workers, multiprocessing.get_context("spawn"))
        try:
            for answer in self._pool.map(_work, parcels):
                yield cloudpickle.loads(answer)
        except BrokenProcessPool as error:
            raise SimulationError("A training worker died. Train with one worker to see the cause.") from error

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)


def _work(parcel: bytes) -> bytes:
    function, job = cloudpickle.loads(parcel)
    with threadpool_limits(1):
        return cloudpickle.dumps(function(job))
