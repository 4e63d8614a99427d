"""What an experiment works with: a resumable cache of cells, an output folder, a size and a time limit.

A *cell* is one call of a function with plain keyword arguments, its key, that returns plain data.
The key must hold everything that changes the result. The size is no part of it, so sizes share their cells.
"""

import json
import math
import multiprocessing
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

from filelock import FileLock

from simwise.bench.filters import Filter, Key
from simwise.checks import positive_number, unknown_name, whole_number
from simwise.errors import ProblemError

T = TypeVar("T")
SIZES = ("quick", "full")


class OutOfTime(Exception):
    """The time limit has passed. Every finished cell is kept, and the same command goes on from there."""


class Bench:
    """One experiment's workplace.

    Args:
        cache, output: the folders for raw cells, and for summaries, tables and plots (by default `cache/results`).
        time_limit: seconds after which no further cell starts.
        only: filters such as "solver=auto,cma". A missing cell that one of them rules out is skipped.
        redo: filters too. The cached cells that match them all are forgotten first; "all" matches every cell.
        processes: how many cells of one `cells` call run at once.
    """

    def __init__(
        self,
        name: str,
        *,
        size: str = "full",
        cache: str | os.PathLike[str] = ".bench",
        output: str | os.PathLike[str] | None = None,
        time_limit: float | None = None,
        only: Sequence[str] = (),
        redo: Sequence[str] = (),
        processes: int = 1,
        log: Callable[[str], None] = lambda line: None,
    ) -> None:
        if size not in SIZES:
            raise unknown_name("size", size, SIZES)
        self.name, self.size, self.cache, self.log = name, size, Path(cache), log
        self.output = self.cache / "results" if output is None else Path(output)
        self.processes, self.skipped = whole_number("processes", processes, 1), 0
        self.written: list[Path] = []
        self._pool: ProcessPoolExecutor | None = None
        self._end = time.monotonic() + (math.inf if time_limit is None else positive_number("time_limit", time_limit))
        self._only, self._stale = Filter("--only", only), Filter("--redo", [text for text in redo if text != "all"])
        self._overwritten: dict[Path, bytes | None] = {}
        self._file = self.cache / f"{name}.jsonl"
        try:
            self.cache.mkdir(parents=True, exist_ok=True)
            self._lock = FileLock(self.cache / f"{name}.lock")
            with self._lock:
                rows = self._read()
                for row in rows:
                    self._note(row["key"])
                if rows:
                    self._stale.check_names(finished=True)  # or stale figures would pass for new
                if redo:
                    rows = [row for row in rows if not self._stale.matches(row["key"])]
                    scratch = self._file.with_suffix(".new")
                    scratch.write_text("".join(f"\n{_dump(row)}" for row in rows))
                    scratch.replace(self._file)
        except OSError as error:
            raise ProblemError(f"The cache folder {self.cache} cannot be used: {error}. Choose another.") from error
        self._cells = {_identity(row["function"], row["key"]): row for row in rows}

    def close(self) -> None:
        """End the processes, which last from one `cells` call to the next because some libraries load slowly."""
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def pick(self, quick: T, full: T) -> T:
        """The value for this size."""
        return quick if self.size == "quick" else full

    def selects(self, **key: Any) -> bool:
        """Whether `only` lets such a cell run. A filter on a name that the key lacks does not rule it out."""
        self._note(key)
        return self._only.admits(key)

    def check_filters(self) -> None:
        """After the experiment: refuse a name or a value that no cell had, and take back the results made with it."""
        try:
            self._only.check()
            self._stale.check()
        except ProblemError:
            for path, content in self._overwritten.items():
                if content is None:
                    path.unlink(missing_ok=True)
                else:
                    path.write_bytes(content)
            raise

    def cached(self, function: Callable[..., Any], /, **key: Any) -> Any:
        """The cell's value if it is known, or else None."""
        return self._cells.get(_identity(function.__name__, key), {}).get("value")

    def known(self, function: Callable[..., Any], /) -> list[tuple[Key, Any]]:
        """The key and the value of each of its known cells."""
        return [(row["key"], row["value"]) for row in self._cells.values() if row["function"] == function.__name__]

    def cell(self, function: Callable[..., Any], /, **key: Any) -> Any:
        """`function(**key)` as it comes back from JSON, computed at most once. None if `only` skips it."""
        if self._is_due(function, key):
            self.check_time()
            self._keep(function, key, function(**key))
        return self.cached(function, **key)

    def cells(self, function: Callable[..., Any], keys: Iterable[Key]) -> list[Any]:
        """`cell` for each key. With several processes, `function` must be importable."""
        keys = list(keys)
        if self.processes == 1:
            return [self.cell(function, **key) for key in keys]
        if due := [key for key in keys if self._is_due(function, key)]:
            self._compute_in_parallel(function, due)
        return [self.cached(function, **key) for key in keys]

    @property
    def seconds_left(self) -> float:
        return self._end - time.monotonic()

    def check_time(self) -> None:
        if self.seconds_left <= 0:
            raise OutOfTime(f"The time limit has passed with {len(self._cells)} cells kept.")

    def path(self, filename: str) -> Path:
        """Where to write a result, such as a plot."""
        try:
            self.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ProblemError(f"The output folder {self.output} cannot be made: {error}. Choose another.") from error
        self.written.append(path := self.output / filename)
        self._overwritten.setdefault(path, path.read_bytes() if path.is_file() else None)
        return path

    def write_table(self, header: Sequence[str], rows: Iterable[Sequence[Any]], name: str | None = None) -> str:
        """Write a Markdown table to `<name>.md`, by default under the experiment's name, and return it."""
        lines = [header, ["---"] * len(header), *rows]
        text = "".join(f"| {' | '.join(_entry(value) for value in line)} |\n" for line in lines)
        self.path(f"{name or self.name}.md").write_text(text, encoding="utf-8")
        return text

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        self.path(f"{self.name}.json").write_text(json.dumps(strict_json(summary), indent=1) + "\n")

    def _is_due(self, function: Callable[..., Any], key: Key) -> bool:
        if _identity(function.__name__, key) in self._cells:
            return False
        selected = self.selects(**key)
        self._only.check_names(finished=False)  # a misspelt name would let every cell run
        self.skipped += not selected
        return selected

    def _note(self, key: Key) -> None:
        self._only.note(key)
        self._stale.note(key)

    def _compute_in_parallel(self, function: Callable[..., Any], due: list[Key]) -> None:
        self.check_time()
        running: dict[Future[Any], Key] = {}
        # Forking is unsafe once JAX or PyTorch has started threads.
        self._pool = self._pool or ProcessPoolExecutor(self.processes, multiprocessing.get_context("spawn"))
        while running or (due and self.seconds_left > 0):
            while due and len(running) < self.processes and self.seconds_left > 0:
                key = due.pop(0)
                running[self._pool.submit(function, **key)] = key
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                self._keep(function, running.pop(future), future.result())
        if due:
            self.check_time()

    def _keep(self, function: Callable[..., Any], key: Key, value: Any) -> None:
        line = _dump({"function": function.__name__, "key": dict(key), "value": value})
        with self._lock, self._file.open("a") as file:
            file.write(f"\n{line}")  # the break comes first, so a line cut short by a kill spoils only itself
        self._cells[_identity(function.__name__, key)] = json.loads(line)
        self.log(" ".join(f"{name}={item}" for name, item in key.items()) + f" -> {_dump(value)[:160]}")

    def _read(self) -> list[dict[str, Any]]:
        rows = []
        for line in self._file.read_text().splitlines() if self._file.exists() else ():
            try:
                rows.append(json.loads(line))
            except json.JSONDecodeError:
                continue
        return rows


def strict_json(value: Any) -> Any:
    """Plain data in which a number that is not finite has become None."""
    return json.loads(json.dumps(value, default=_plain), parse_constant=lambda name: None)


def _identity(function: str, key: Key) -> str:
    return function + json.dumps(dict(key), sort_keys=True, default=_plain)


def _dump(value: Any) -> str:
    return json.dumps(value, default=_plain)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"A cell's key and value must be plain data, not {type(value).__name__}.")


def _entry(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"
    return "" if value is None else str(value)
