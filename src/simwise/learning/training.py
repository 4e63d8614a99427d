"""What every trainer works with: the family, the budget, the workers, the checkpoint and the progress report."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from simwise.core.run import Request
from simwise.errors import ProblemError, SimulationError, SimwiseError
from simwise.execution import crew
from simwise.execution.shipping import receive, ship
from simwise.learning.checkpoint import Checkpoint
from simwise.learning.family import Family
from simwise.types import Array, State

Job = TypeVar("Job")
Answer = TypeVar("Answer")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
        self._crew: tuple[crew.Crew, ThreadPoolExecutor] | None = None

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
        if not crew.SUPPORTED:
            raise ProblemError("Training with several workers needs Linux, macOS or WSL. Leave out workers.")
        if self._crew is None:
            self._crew = crew.Crew(ship({None: _work}), None, _ONE_THREAD), ThreadPoolExecutor(self.workers, "simwise")
        processes, threads = self._crew
        # The workers take a job as they would a run: its parcel in the place of the design.
        parcels: list[Any] = [(function, job) for job in jobs]
        requests = [Request(index, ship(parcel), np.empty(0), 0, None) for index, parcel in enumerate(parcels)]
        for outcome in threads.map(processes.run, requests):
            if outcome.failure is not None:
                raise SimulationError(f"Training failed in a worker. {outcome.failure}")
            if isinstance(outcome.outputs, SimwiseError):
                raise outcome.outputs
            yield outcome.outputs

    def close(self) -> None:
        if self._crew is not None:
            self._crew[0].close()
            self._crew[1].shutdown(cancel_futures=True)


def _work(parcel: bytes, inputs: Array, rng: np.random.Generator) -> Any:
    try:
        content: Any = receive(parcel)
        return content[0](content[1])
    except SimwiseError as error:
        return error
