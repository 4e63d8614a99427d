"""Per-sample data in bounded memory, for a study with a file or without."""

import tempfile
import threading
import weakref
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import IO, Any

from simwise.core.codec import pack, unpack
from simwise.core.run import Run, Samples
from simwise.errors import StudyError
from simwise.types import Array, State

CACHE_BYTES = 128 * 2**20
_OVERHEAD_BYTES = 1000


@dataclass(frozen=True)
class Loader:
    """How a run fetches its samples. Unlike a bound method, it lets a copy of the source be of another class."""

    source: Any

    def __call__(self, run_id: int) -> Samples | None:
        samples: Samples | None = self.source.samples(run_id)
        return samples


class Cache:
    """The samples of the runs used last."""

    def __init__(self) -> None:
        self.entries: OrderedDict[int, Samples] = OrderedDict()
        self._bytes = 0

    def get(self, run_id: int) -> Samples | None:
        if (samples := self.entries.get(run_id)) is not None:
            self.entries.move_to_end(run_id)
        return samples

    def put(self, run_id: int, samples: Samples) -> None:
        self.drop(run_id)
        self.entries[run_id] = samples
        self._bytes += samples.nbytes + _OVERHEAD_BYTES

    def drop(self, run_id: int) -> None:
        if (samples := self.entries.pop(run_id, None)) is not None:
            self._bytes -= samples.nbytes + _OVERHEAD_BYTES

    def surplus(self) -> Iterator[tuple[int, Samples]]:
        """Drops the oldest entries until the rest fit, each after the caller has seen it."""
        while self._bytes > CACHE_BYTES and len(self.entries) > 1:
            run_id, samples = next(iter(self.entries.items()))
            yield run_id, samples
            self.drop(run_id)


class Scratch:
    """Stands in for the writer of a study without a file. What does not fit in memory goes to a temporary file."""

    def __init__(self, arrays: dict[int, State] | None = None) -> None:
        self._cache, self._lock = Cache(), threading.Lock()
        self._spill: IO[bytes] | None = None
        self._spilled: dict[int, tuple[int, int]] = {}
        for run_id, fields in (arrays or {}).items():
            self._keep(run_id, Samples.from_state(fields))

    def transaction(self) -> AbstractContextManager[None]:
        return nullcontext()

    def add_run(self, run: Run, inputs: Array | None, weights: Array | None = None) -> None:
        """Only samples are kept here; the study holds the rest."""

    def finish_run(self, run: Run, samples: Samples | None, arrival: int, rejected: Any = None) -> None:
        if samples is not None:
            with self._lock:
                self._keep(run.id, samples)

    def revise_run(self, run: Run, samples: Samples | None) -> None:
        with self._lock:
            self._cache.drop(run.id)
            self._spilled.pop(run.id, None)
        self.finish_run(run, samples, 0)

    def amend_runs(self, runs: Sequence[Run]) -> None:
        """The study holds the records."""

    def drop_snapshot(self) -> None:
        """There is none."""

    def samples(self, run_id: int) -> Samples | None:
        with self._lock:
            samples = self._cache.get(run_id)
            if samples is None and self._spill is not None and run_id in self._spilled:
                start, length = self._spilled[run_id]
                self._spill.seek(start)
                self._keep(run_id, samples := Samples.from_state(unpack(self._spill.read(length))))
            return samples

    def __reduce__(self) -> tuple[Any, ...]:
        return copy_of(self, {*self._spilled, *self._cache.entries})

    def _keep(self, run_id: int, samples: Samples) -> None:
        self._cache.put(run_id, samples)
        for old_id, old in self._cache.surplus():
            if old_id not in self._spilled:
                self._spilled[old_id] = self._write(pack(old.to_state()))

    def _write(self, blob: bytes) -> tuple[int, int]:
        try:
            if self._spill is None:
                self._spill = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the runs that refer to it)
                weakref.finalize(self, self._spill.close)
            start = self._spill.seek(0, 2)
            self._spill.write(blob)
            self._spill.flush()
        except OSError as error:
            raise StudyError(
                f"Cannot keep the samples in {tempfile.gettempdir()}: {error}. Give the study a file on a larger disk."
            ) from error
        return start, len(blob)


def copy_of(source: Any, run_ids: Iterable[int]) -> tuple[Any, ...]:
    """What `__reduce__` returns for a source of samples."""
    return Scratch, ({run_id: source.samples(run_id).to_state() for run_id in run_ids},)
