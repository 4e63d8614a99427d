"""Ctrl-C, SIGTERM and the end of `max_time`, held back until the study can stop without harm."""

import _thread
import math
import os
import signal
import threading
import time
from collections.abc import Callable
from types import FrameType
from typing import Any, Self, TypeVar

from simwise.core.result import Result

_T = TypeVar("_T")
_ECHO_SECONDS = 1.0  # `timeout` and some shells send one signal twice: to the process, and to its group
_GRACE_SECONDS = 2.0  # for the method to finish its thought
_LONGEST_TIMER = 1e8


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a study. `result` is where it stood."""

    def __init__(self, result: Result) -> None:
        super().__init__("the study was stopped")
        self.result, self.code = result, 128 + signal.SIGINT

    def __reduce__(self) -> tuple[Any, ...]:
        return Interrupted, (self.result,)


class Terminated(SystemExit):
    """SIGTERM or SIGHUP stopped a study. `result` is where it stood."""

    def __init__(self, result: Result, number: int) -> None:
        super().__init__(128 + number)
        self.result, self._number = result, number

    def __reduce__(self) -> tuple[Any, ...]:
        return Terminated, (self.result, self._number)


class Watch:
    """It takes only the signals that the program has left at their defaults, and only in the main thread."""

    def __init__(self, seconds_left: float) -> None:
        self.signal: int | None = None
        self.cut_short = False
        """Whether an exception was thrown into the code that was running."""
        self._deadline = time.monotonic() + seconds_left
        self._exposed = self._finishing = False
        self._signalled_at, self._pid = math.inf, os.getpid()
        self._leaving, self._thread = threading.Lock(), threading.get_ident()
        self._previous: dict[int, Any] = {}

    @property
    def due(self) -> bool:
        return self.signal is not None or time.monotonic() >= self._deadline

    def exposed(self, function: Callable[[Any], _T], argument: Any) -> _T:
        """Call the user's code, where a signal or the deadline raises `KeyboardInterrupt` at once."""
        self._exposed = True
        try:
            if self.signal is not None:
                self._cut()
            return function(argument)
        finally:
            self._exposed = False

    def finish(self) -> None:
        """Let nothing break into the cleaning up."""
        self._finishing = True
        with self._leaving:  # a repeated signal must not outlive the handlers
            pass

    def __enter__(self) -> Self:
        if threading.current_thread() is not threading.main_thread():
            return self
        for name in ("SIGINT", "SIGTERM", "SIGHUP"):
            self._take(name, self._on_signal)
        seconds = self._deadline - time.monotonic()
        if 0 < seconds < _LONGEST_TIMER and self._take("SIGALRM", self._on_deadline):
            signal.setitimer(signal.ITIMER_REAL, seconds, _ECHO_SECONDS)  # again, in case it came just before a run
        return self

    def __exit__(self, *exception: object) -> None:
        if getattr(signal, "SIGALRM", None) in self._previous:
            signal.setitimer(signal.ITIMER_REAL, 0)
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _take(self, name: str, handler: Callable[[int, FrameType | None], None]) -> bool:
        number = getattr(signal, name, None)
        if number is None or signal.getsignal(number) not in (signal.SIG_DFL, signal.default_int_handler):
            return False
        if name == "SIGALRM" and signal.getitimer(signal.ITIMER_REAL)[0]:
            return False
        self._previous[number] = signal.signal(number, handler)
        return True

    def _on_signal(self, number: int, frame: FrameType | None) -> None:
        if os.getpid() != self._pid:  # a fork, such as a process pool's worker, should die as it would have
            signal.signal(number, self._previous[number])
            signal.raise_signal(number)
            return
        insistent = time.monotonic() - self._signalled_at > _ECHO_SECONDS
        first = self.signal is None
        if first:
            self.signal, self._signalled_at = number, time.monotonic()
            _thread.start_new_thread(self._insist, (number,))  # `threading` takes locks, which a handler must not
        if insistent or (first and self._exposed):
            self._cut()

    def _insist(self, number: int) -> None:
        """A batch system sends one signal and then kills, so the study repeats it to itself if it is slow to stop."""
        time.sleep(_GRACE_SECONDS)
        with self._leaving:
            if self._finishing:
                return
            if hasattr(signal, "pthread_kill"):  # this also ends a wait
                signal.pthread_kill(self._thread, number)
            else:
                _thread.interrupt_main(signal.Signals(number))

    def _on_deadline(self, number: int, frame: FrameType | None) -> None:
        self._deadline = -math.inf
        if self._exposed and not self.cut_short:
            self._cut()

    def _cut(self) -> None:
        if not self._finishing:
            self.cut_short = True
            raise KeyboardInterrupt
