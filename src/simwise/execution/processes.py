"""Ending whole process trees, even after the process that started them has been killed.

A tree is known by a mark in its environment. Unlike a parent or a process group, the mark survives a wrapper that
exits and a program that starts its own session. Run as a script this file is the guardian, so it imports no simwise.
"""

import contextlib
import os
import select
import subprocess
import sys
import time
import uuid
from collections.abc import Collection
from typing import Self

import psutil

_GRACE_SECONDS = 2.0  # lets mpirun, srun or docker take down what they started elsewhere
_GIVE_UP_SECONDS = 10.0  # a process stuck in a dead file system outlasts even SIGKILL


class Guardian:
    """A small process that ends every marked process if this one dies."""

    def __init__(self) -> None:
        self._variable = f"SIMWISE_TREE_{uuid.uuid4().hex}"
        self._process = subprocess.Popen(
            [sys.executable, "-P", __file__, self._variable, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.path.dirname(os.path.dirname(psutil.__file__))},
            start_new_session=True,
        )

    def mark(self, tree: str = "0") -> dict[str, str]:
        """What to add to the environment of a tree's first process."""
        return {self._variable: tree}

    def end(self, tree: str | None = None, roots: Collection[int] = ()) -> None:
        """End one tree or all, and wait for that. `roots` are live children, which may have lost the mark."""
        _end(self._variable, tree, roots)

    def close(self, roots: Collection[int] = ()) -> None:
        self.end(None, roots)
        with self._process:
            self._process.kill()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _end(variable: str, tree: str | None, roots: Collection[int] = ()) -> None:
    began = time.monotonic()
    # Look again after each pass, since a dying process may have started another.
    while (doomed := _members(variable, tree, roots)) and time.monotonic() - began < _GIVE_UP_SECONDS:
        for send, patience in ((psutil.Process.terminate, began + _GRACE_SECONDS), (psutil.Process.kill, 0.0)):
            for process in doomed:
                with contextlib.suppress(psutil.Error):
                    send(process)
            deadline = patience or time.monotonic() + _GRACE_SECONDS
            while (doomed := [process for process in doomed if _alive(process)]) and time.monotonic() < deadline:
                time.sleep(0.01)
        roots = ()


def _members(variable: str, tree: str | None, roots: Collection[int]) -> list[psutil.Process]:
    """The marked processes and their descendants, which may have been given an empty environment."""
    found: list[psutil.Process] = []
    children: dict[int, list[psutil.Process]] = {}
    for pid in psutil.pids():
        with contextlib.suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            children.setdefault(process.ppid(), []).append(process)
            if pid in roots or ((mark := process.environ().get(variable)) is not None and tree in (None, mark)):
                found.append(process)
    for process in found:
        found += children.pop(process.pid, [])
    return [process for process in dict.fromkeys(found) if _alive(process)]


def _alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def _guard(variable: str, parent: int) -> None:
    # The pipe closes the moment that the parent dies, unless a fork of the parent holds it too.
    while os.getppid() == parent and not select.select([sys.stdin], [], [], 0.5)[0]:
        pass
    _end(variable, None)


if __name__ == "__main__":
    _guard(sys.argv[1], int(sys.argv[2]))
