"""The fields of a run that most runs leave empty. A study file keeps them as JSON, for the runs that have any."""

import json
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from simwise.core.run import Cause, Run


def _numbers(stored: Any) -> tuple[float, ...]:
    return tuple(map(float, stored))


_READERS: dict[str, Callable[[Any], Any]] = {
    "further": _numbers,
    "further_errors": _numbers,
    "asked": _numbers,
    "cause": Cause,
    "repeats": int,
    "stands_in": bool,
}


def of(run: Run) -> str | None:
    filled = {name: value for name in _READERS if (value := getattr(run, name)) or type(value) is int}
    return json.dumps(filled) if filled else None


def apply(runs: Sequence[Run], rows: Iterable[tuple[int, str]]) -> None:
    """Raises ValueError, LookupError or the like for notes that `of` cannot have written."""
    by_id: dict[int, Run] = {}
    for run_id, text in rows:
        by_id = by_id or {run.id: run for run in runs}
        run = by_id[run_id]
        for name, value in json.loads(text).items():
            setattr(run, name, _READERS[name](value))
        if run.repeats is not None and run.repeats not in by_id:
            raise ValueError(f"run {run_id} repeats no run")
