"""Live progress: a bar on a terminal, and a line now and then in a log."""

import math
import sys
import time
from typing import Any, Self

from simwise.cli.output import note
from simwise.core.display import counted, format_duration, format_number
from simwise.core.result import Progress

_SECONDS_BETWEEN_LINES = 10.0


class ProgressDisplay:
    """A callback for `minimize`."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet, self._printed = quiet, -math.inf
        self._first: Progress | None = None
        self._bar: Any = None

    def __enter__(self) -> Self:
        if not self._quiet and sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = progress.SpinnerColumn(), progress.BarColumn(16), progress.TextColumn("{task.description}")
            self._bar = progress.Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4)
            self._task = self._bar.add_task("waiting for the first run", total=1.0)
            self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def __call__(self, progress: Progress) -> None:
        self._first = self._first or progress
        if self._bar is not None:
            self._bar.update(self._task, completed=min(progress.spent, 0.999), description=self.describe(progress))
        elif not self._quiet and time.monotonic() - self._printed >= _SECONDS_BETWEEN_LINES:
            self._printed = time.monotonic()
            note(self.describe(progress))

    def describe(self, progress: Progress) -> str:
        runs = counted(progress.runs, "run") + (f" ({progress.failures:,} failed)" if progress.failures else "")
        parts = [f"{progress.spent:.0%} of budget", runs, f"best {format_number(progress.value, 5)}"]
        # The pace counts from this process's first run: an earlier one may have had other workers.
        first = self._first or progress
        if (gained := progress.spent - first.spent) > 0:
            left = (1 - progress.spent) * (progress.seconds - first.seconds) / gained
            if left >= 1:
                parts.append(f"{format_duration(round(left))} left")
        return ", ".join(parts)
