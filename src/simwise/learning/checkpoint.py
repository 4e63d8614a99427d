"""The folder from which a training resumes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from simwise.core.codec import pack, unpack
from simwise.core.space import Space
from simwise.errors import StudyError
from simwise.types import State

_FORMAT_VERSION = 1


class Checkpoint:
    """It holds a trainer's state as data only, and whatever study files the trainer puts beside it."""

    def __init__(self, folder: str | os.PathLike[str], identity: State) -> None:
        self.folder, self._identity = Path(folder), {"format version": _FORMAT_VERSION, **identity}
        self._file, self._lock = self.folder / "training.state", FileLock(self.folder / "training.lock", timeout=0)
        with self._explained():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._lock.acquire()
        try:
            if self.read() is None:
                self.write(None)
        except BaseException:
            self.close()
            raise

    def read(self) -> State | None:
        with self._explained():
            if not self._file.exists():
                return None
            stored = unpack(self._file.read_bytes())
            if changed := [name for name in self._identity if self._differs(name, stored["identity"])]:
                raise StudyError(
                    f"The checkpoint {self.folder} is of a training with another {' and '.join(changed)}. "
                    "Repeat that call, or start afresh: delete the folder, or choose another."
                )
            return stored["state"]

    def write(self, state: State | None) -> None:
        partial = self._file.with_suffix(".partial")
        with self._explained():
            with partial.open("wb") as file:
                file.write(pack({"identity": self._identity, "state": state}))
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._file)

    def close(self) -> None:
        self._lock.release()

    def _differs(self, name: str, stored: State) -> bool:
        if name != "space":
            return bool(stored[name] != self._identity[name])
        # What was learned is in normalised coordinates, which other bounds would turn into other designs.
        now = self._identity[name]
        before = Space.from_description(stored.get(name, now))
        return bool(before.differences(Space.from_description(now), ignore=("start",)))

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Timeout as error:
            raise StudyError(f"Another training is using {self.folder}. Wait, or choose another folder.") from error
        except OSError as error:
            raise StudyError(f"Cannot use {self.folder} as a checkpoint folder: {error}. Choose another.") from error
        except (ValueError, KeyError, TypeError) as error:
            raise StudyError(f"{self._file} is damaged. Remove it, or choose another folder.") from error
