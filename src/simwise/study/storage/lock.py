"""One writer for each study file.

The lock is the operating system's, on a small file beside the study, so it goes when its process does, however that
ends. It is a POSIX record lock: network file systems honour those, and a forked child does not inherit them. They
belong to a process and go when it closes any descriptor of the file, so this module opens each lock file only once.
"""

import contextlib
import errno
import getpass
import os
import socket
import threading
import time
import weakref
from pathlib import Path

from simwise.errors import StudyError

_BUSY = (errno.EACCES, errno.EAGAIN)
_held: "weakref.WeakValueDictionary[tuple[int, Path], _LockFile]" = weakref.WeakValueDictionary()
_guard = threading.RLock()


class WriterLock:
    """A claim on a study file. It ends on `release`, when it is dropped, or when a later one here takes over."""

    def __init__(self, study: Path) -> None:
        self.in_use = False
        """While a loop is driving the study, not even this process may take it over."""
        self.ended: str | None = None
        """Why this claim may no longer write."""
        self._pid = os.getpid()
        with _guard:
            file = _held.get(_key(study))
            if file is not None and not file.intact:  # deleted with its folder, say
                file = None
            if file is not None and any(claim.in_use for claim in file.claims):
                raise _refusal(study, file.owner)
            self._file: _LockFile | None = file or _LockFile(study)
            self._file.claims.add(self)
            _held[_key(study)] = self._file

    def take_over(self) -> None:
        """End this process's other claims. In a notebook, an old `Study` often lives on in some variable."""
        with _guard:
            for claim in list(self._file.claims if self._file else ()):
                if claim is not self:
                    claim.release("it was opened again in this process. Use the newer Study")

    def release(self, why: str = "this Study is closed. Open it again with sw.Study") -> None:
        with _guard:
            file, self._file, self.ended = self._file, None, self.ended or why
            if file is not None:
                file.claims.discard(self)
                if not file.claims:
                    file.unlock()

    def refusal(self) -> str | None:
        return self.ended if self._pid == os.getpid() else "a forked process is a second writer. Tell from the parent"


def writer_of(study: Path) -> str | None:
    """Who is writing the study now, if anyone."""
    with _guard:
        if (file := _held.get(_key(study))) is not None and file.intact:
            return file.owner
        try:
            with _lock_path(study).open("rb") as stream:
                return _owner(stream.fileno()) if _taken(stream.fileno(), acquire=False) else None
        except OSError:
            return None


def this_process() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = "an unnamed user"
    return f"process {os.getpid()} of {user} on {socket.gethostname()}, since {time.strftime('%Y-%m-%d %H:%M:%S %Z')}"


class _LockFile:
    def __init__(self, study: Path) -> None:
        self.claims: weakref.WeakSet[WriterLock] = weakref.WeakSet()
        self.owner, self._path = this_process(), _lock_path(study)
        while True:
            try:
                descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT | getattr(os, "O_NOFOLLOW", 0), 0o666)
            except OSError as error:
                raise StudyError(
                    f"Cannot write {study}: {error.strerror} for {self._path.name}. Choose a folder that you can write."
                ) from error
            if _taken(descriptor, acquire=True):
                owner = _owner(descriptor)
                os.close(descriptor)
                raise _refusal(study, owner)
            if _is_at(descriptor, self._path):
                break
            os.close(descriptor)  # the last writer removed this file as it left
        self._descriptor, self.unlock = descriptor, weakref.finalize(self, _unlock, descriptor, self._path, os.getpid())
        with contextlib.suppress(OSError):  # on a full disk the lock still holds, without its name
            os.ftruncate(descriptor, 0)
            os.write(descriptor, self.owner.encode())

    @property
    def intact(self) -> bool:
        return self.unlock.alive and _is_at(self._descriptor, self._path)


def _unlock(descriptor: int, path: Path, pid: int) -> None:
    if pid == os.getpid():
        with contextlib.suppress(OSError):
            if _is_at(descriptor, path):
                path.unlink()
        os.close(descriptor)


def _taken(descriptor: int, *, acquire: bool) -> bool:
    """Where there are no such locks it says no, and the file's own check of its writer is what keeps it safe."""
    try:
        if hasattr(os, "lockf"):
            os.lockf(descriptor, os.F_TLOCK if acquire else os.F_TEST, 0)
    except OSError as error:
        return error.errno in _BUSY
    return False


def _owner(descriptor: int) -> str:
    text = os.read(descriptor, 300).decode(errors="replace")
    return text if text and text.isprintable() else "another process"


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


def _lock_path(study: Path) -> Path:
    return Path(f"{os.path.realpath(study)}.lock")


def _key(study: Path) -> tuple[int, Path]:
    return os.getpid(), _lock_path(study)


def _refusal(study: Path, owner: str) -> StudyError:
    return StudyError(
        f"{study} is being written by {owner}. A study has one writer: stop that one, or use another file. "
        "To run in parallel, give the one writer workers or an executor."
    )
