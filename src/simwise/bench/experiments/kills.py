"""Kill the study's process at random moments, resume it, and count what is lost, repeated or overspent."""

import multiprocessing
import os
import tempfile
import time
import warnings
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.core.result import Result
from simwise.core.run import Run
from simwise.errors import StudyError
from simwise.study.minimize import minimize
from simwise.study.record import read_study
from simwise.types import Array

_RUNS_A_KILL = 4
_COLUMNS = (
    "kills",
    "mid-write",
    "lost",
    "repeated",
    "over budget",
    "orphans",
    "diverged",
    "cut short",
    "just returned",
)


@dataclass(frozen=True)
class _Witness:
    """Keeps its own account of the calls, to check the study's against."""

    folder: Path

    def problem(self) -> Problem:
        folder = str(self.folder)

        # A closure, so that a worker has no need to import the benchmarks.
        def simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
            with open(f"{folder}/calls", "ab", buffering=0) as log:
                call = f"{x.tobytes().hex()}/{rng.random()}"
                log.write(f"began {call} {os.getpid()}\n".encode())
                time.sleep(0.005)
                log.write(f"ended {call} {os.getpid()}\n".encode())
            return np.sum((x - 0.3) ** 2) + 0.1 * rng.normal(size=len(inputs))

        return Problem(simulate, [0.9] * 4, [(0, 1)] * 4, samples=20)

    def drive(self, method: str, **options: Any) -> Result:
        with (self.folder / "reported").open("ab", buffering=0) as log, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The study has died twice")
            options["callback"] = lambda progress: not log.write(b".")
            return minimize(self.problem(), method=method, **options)

    def calls(self, event: str) -> list[list[str]]:
        lines = (self.folder / "calls").read_text().splitlines()
        return [words[1:] for line in lines if len(words := line.split()) == 3 and words[0] == event]


def kill_and_resume(method: str, workers: int | None, kills: int, seed: int) -> dict[str, int]:
    """One study. A fork server starts each life at once, so that the kills land in the study and not in imports."""
    context, rng, counts = multiprocessing.get_context("forkserver"), np.random.default_rng(seed), Counter[str]()
    context.set_forkserver_preload([__name__, "simwise.methods.auto.search", "scipy.optimize", "scipy.stats"])
    with tempfile.TemporaryDirectory() as folder:
        witness, path, budget = _Witness(Path(folder)), Path(folder, "s.db"), _RUNS_A_KILL * (kills + 1)
        options = {"max_runs": budget, "seed": seed, "workers": workers, "study": path}
        audit = _Audit(witness, path, budget, counts)
        for life in range(kills + 1):
            for name in ("calls", "reported"):
                Path(folder, name).write_bytes(b"")
            driver = context.Process(target=witness.drive, args=(method,), kwargs=options)
            driver.start()
            if life < kills:
                awaited = rng.integers(4)  # with none, the kill lands while the study opens
                while driver.is_alive() and len(witness.calls("began")) < awaited:
                    time.sleep(0.004)
                time.sleep(rng.uniform(0, 0.04))
                driver.kill()
            driver.join()
            if driver.exitcode not in (0, -9):
                raise RuntimeError(f"The study did not resume: its process exited with status {driver.exitcode}.")
            counts["kills"] += driver.exitcode == -9
            counts["mid-write"] += Path(f"{path}-journal").exists()
            counts["orphans"] += _survivors({int(pid) for _, pid in witness.calls("began")})
            audit.check_life()
        if workers is None:
            whole = witness.drive(method, max_runs=budget, seed=seed)
            counts["diverged"] += list(map(_summary, whole.history)) != list(map(_summary, audit.finished))
    return {column: counts[column] for column in _COLUMNS}


def run(bench: Bench) -> dict[str, Any]:
    summary = {}
    for workers, studies in ((None, bench.pick(1, 15)), (2, bench.pick(0, 5))):
        keys = [{"method": "auto", "workers": workers, "kills": bench.pick(3, 10), "seed": s} for s in range(studies)]
        cells = [cell for key in keys if (cell := bench.cell(kill_and_resume, **key)) is not None]
        name = f"{workers} workers" if workers else "in process"
        summary[name] = {column: sum(cell[column] for cell in cells) for column in _COLUMNS}
    bench.write_table(["runs", *_COLUMNS], [[name, *row.values()] for name, row in summary.items()])
    return summary


class _Audit:
    """Compares the calls of each life of the study's process with what the file held before it, and holds after."""

    def __init__(self, witness: _Witness, path: Path, budget: int, counts: Counter[str]) -> None:
        self._witness, self._path, self._budget, self._counts = witness, path, budget, counts
        self.finished: list[Run] = []
        self._begun: set[str] = set()
        self._returned: set[str] = set()
        self._pending: set[str] = set()

    def check_life(self) -> None:
        witness, counts, before = self._witness, self._counts, self.finished
        began = Counter(call for call, _ in witness.calls("began"))
        try:
            record = read_study(self._path)
        except StudyError:
            if before or began:
                raise
            return  # it was killed before its first write
        self.finished = list(record.result.history)
        new, reported = self.finished[len(before) :], (witness.folder / "reported").stat().st_size
        counts["lost"] += len({*map(_summary, before)} - {*map(_summary, self.finished)}) + max(0, reported - len(new))
        counts["repeated"] += (began - Counter(map(_call, new + record.pending))).total()
        counts["over budget"] += max(0, max(len(before) + began.total(), record.result.runs) - self._budget)
        again = self._pending & self._begun & began.keys()
        counts["cut short"] += len(again - self._returned)
        counts["just returned"] += len(again & self._returned)
        self._pending, self._begun = set(map(_call, record.pending)), self._begun | began.keys()
        self._returned = (self._returned - began.keys()) | {call for call, _ in witness.calls("ended")}


def _call(run: Run) -> str:
    return f"{run.x.tobytes().hex()}/{np.random.default_rng(run.seed).random()}"


def _summary(run: Run) -> tuple[int, str, float]:
    return run.id, _call(run), run.value


def _survivors(pids: set[int]) -> int:
    def alive(pid: int) -> bool:
        try:
            return bool(psutil.Process(pid).status() != psutil.STATUS_ZOMBIE)
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 10
    while (pids := set(filter(alive, pids))) and time.monotonic() < deadline:
        time.sleep(0.02)
    return len(pids)
