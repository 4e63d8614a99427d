"""The time to open a very long study, and to store a run at its end and at its start."""

import statistics
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simwise.bench.harness import Bench
from simwise.core.problem import Problem
from simwise.core.run import Proposal, Run
from simwise.methods.protocol import Context, Recommendation, Settings
from simwise.study.record import read_study
from simwise.study.study import Study
from simwise.types import Array, State

_PARAMETERS, _SAMPLES = 10, 10


@dataclass(frozen=True)
class _Uniform(Settings):
    """A method that takes no time, so that what is measured is the study's."""

    name = "uniform"

    def start(self, context: Context) -> "_UniformSearch":
        return _UniformSearch(context)


@dataclass(frozen=True)
class _UniformSearch:
    context: Context

    def propose(self, slots: int) -> list[Proposal]:
        return [Proposal(self.context.rng.random(_PARAMETERS))]

    def observe(self, runs: Sequence[Run]) -> None:
        """It learns nothing, and so has no state to save or restore."""

    def recommend(self) -> Recommendation:
        return Recommendation(self.context.problem.space.start)

    def snapshot(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        """See `observe`."""


def measure(runs: int, repeats: int) -> dict[str, Any]:
    problem = Problem(_simulate, bounds=[(0, 1)] * _PARAMETERS, inputs=lambda rng, n: rng.random(n), samples=_SAMPLES)
    with tempfile.TemporaryDirectory() as folder:
        long, short = Path(folder, "long.db"), Path(folder, "short.db")
        _fill(problem, long, runs)
        openers: dict[str, Callable[[], object]] = {
            "open to read": lambda: read_study(long),
            "open to resume": lambda: Study(problem, _Uniform(), path=long),
        }
        times = _medians(openers, 3)
        with Study(problem, _Uniform(), path=short) as start, Study(problem, _Uniform(), path=long) as end:
            bare = Study(problem, _Uniform())
            steps = {"a run at the start": start, "a run at the end": end, "a run without a file": bare}
            times |= _medians({name: partial(_step, study) for name, study in steps.items()}, repeats)
        return {"runs": runs, "megabytes": long.stat().st_size / 2**20, "seconds": times}


def run(bench: Bench) -> dict[str, Any]:
    found = bench.cell(measure, runs=bench.pick(300, 100_000), repeats=bench.pick(5, 300))
    rows = [[name, 1000 * spent["wall"], 1000 * spent["cpu"]] for name, spent in found["seconds"].items()]
    bench.write_table([f"study of {found['runs']:,} runs", "ms", "CPU ms"], rows)
    return dict(found)


def _simulate(x: Array, inputs: Array, rng: np.random.Generator) -> Array:
    return x @ x + inputs[:, 0]


def _step(study: Study) -> None:
    request = study.ask()
    study.tell(request, request.x @ request.x + request.inputs[:, 0])


def _fill(problem: Problem, path: Path, count: int) -> None:
    """Write the rows that so many runs would, but in one transaction: a commit for each would take many minutes."""
    rng = np.random.default_rng(0)
    with Study(problem, _Uniform(), path=path) as study:
        _step(study)
        first, writer = study.engine.finished[0], study.engine.writer
        data = first.data()
        assert writer is not None
        assert data is not None
        with writer.transaction():
            for index in range(1, count):
                copy = replace(first, id=index, round=index + 1, values=rng.random(_PARAMETERS))
                writer.add_run(copy, data.inputs if index == count - 1 else rng.random((_SAMPLES, 1)))
                writer.finish_run(copy, data, index)
            writer.drop_snapshot()


def _medians(actions: dict[str, Callable[[], object]], repeats: int) -> dict[str, dict[str, float]]:
    """The actions take turns, so that a busy moment of the machine slows them alike."""
    spent: dict[str, list[tuple[float, float]]] = {name: [] for name in actions}
    for _ in range(repeats):
        for name, action in actions.items():
            wall, cpu = time.perf_counter(), time.process_time()
            made = action()
            spent[name].append((time.perf_counter() - wall, time.process_time() - cpu))
            del made  # after the clock has stopped
    return {
        name: dict(zip(("wall", "cpu"), map(statistics.median, zip(*pairs, strict=True)), strict=True))
        for name, pairs in spent.items()
    }
