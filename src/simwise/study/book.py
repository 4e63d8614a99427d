"""A study's runs: in memory, in its file and in its ledger, kept in step."""

import math
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Proposal, Purpose, Request, Run, Samples, Status
from simwise.core.statistics import standard_error
from simwise.errors import OutputError
from simwise.execution.runner import as_numbers
from simwise.study import seeds
from simwise.study.confirmation import Evidence
from simwise.study.gate import admit
from simwise.study.importing.earlier import EarlierRun, as_run
from simwise.study.ledger import Ledger
from simwise.study.storage.samples import Loader, Scratch
from simwise.study.storage.writer import Writer
from simwise.types import Array


class Book:
    """Every change reaches the file first. If that fails, nothing has changed."""

    def __init__(self, problem: Problem, seed: int, ledger: Ledger, writer: Writer | None, runs: list[Run]) -> None:
        """`runs` are those that the writer's file holds already."""
        self._problem, self._seed, self.ledger, self.evidence = problem, seed, ledger, Evidence(problem)
        self._archive = writer or Scratch()
        self._load = Loader(self._archive if writer is None else writer.store)
        self._issued = Counter(run.purpose for run in runs)
        self._row_shape: tuple[int, ...] | None = None
        self._inputs: dict[int, Array] = {}
        self.finished = [run for run in runs if run.status is not Status.PENDING]
        self.pending = {run.id: run for run in runs[len(self.finished) :]}
        if writer is not None:
            self._inputs = {run_id: writer.store.inputs(run_id) for run_id in self.pending}
            self._reconsider(writer)
        for run in runs:
            ledger.charge(run)
        self._account(self.finished)

    def open(self, proposal: Proposal, purpose: Purpose, round_number: int) -> Run:
        problem, count = self._problem, proposal.samples or self._problem.max_samples
        if proposal.stream is None:
            lane = seeds.Lane.CONFIRM if purpose is Purpose.CONFIRM else seeds.Lane.FRESH
            # Runs imported from a study with the same seed have used the first seeds, and helped choose the design.
            seed = seeds.run_seed(self._seed, lane, self._issued[purpose] + self._issued[Purpose.IMPORT])
        else:
            seed = seeds.run_seed(self._seed, seeds.Lane.COMMON, int(proposal.stream))
        inputs = np.empty((count, 0)) if problem.inputs is None else problem.draw_inputs(seeds.input_rng(seed), count)
        values = problem.space.to_values(proposal.u)
        run = Run(
            id=len(self.finished) + len(self.pending),
            purpose=purpose,
            round=round_number,
            values=values,
            u=problem.space.from_values(values),
            samples=count,
            seed=seed,
            stream=proposal.stream,
            fidelity=proposal.fidelity,
            tag=proposal.tag,
            space=problem.space,
            sign=problem.sign,
            load=self._load,
        )
        with self._archive.transaction():
            self._archive.add_run(run, inputs)
        self.pending[run.id], self._inputs[run.id] = run, inputs
        self._issued[purpose] += 1
        self.ledger.charge(run)
        return run

    def request(self, run: Run) -> Request:
        return Request(run.id, run.x, self._inputs[run.id].copy(), run.seed, run.fidelity)

    def admit(self, run: Run, outputs: Any) -> Samples:
        return self._admit(self._inputs[run.id], outputs)

    def finish(self, run: Run, samples: Samples | None, message: str = "", returned: Any = None) -> None:
        """`returned` is what the simulator gave if the gate then refused it."""
        self._summarise(run, samples, message)
        try:
            with self._archive.transaction():
                self._archive.finish_run(run, samples, len(self.finished), _worth_keeping(returned, run.samples))
        except BaseException:
            self._summarise(run, None, "")
            run.status = Status.PENDING  # it can be told again once the disk has room
            raise
        del self.pending[run.id], self._inputs[run.id]
        self.finished.append(run)
        self._account([run])

    def add_earlier(self, earlier: Iterable[EarlierRun]) -> list[Run]:
        """All or none."""
        first = len(self.finished) + len(self.pending)
        entries = [as_run(self._problem, item, first + i, self._load) for i, item in enumerate(earlier)]
        with self._archive.transaction():
            for arrival, (run, samples) in enumerate(entries, len(self.finished)):
                self._archive.add_run(run, None if samples is None else samples.inputs)
                self._archive.finish_run(run, samples, arrival)
        runs = [run for run, _ in entries]
        self.finished += runs
        self._issued[Purpose.IMPORT] += len(runs)
        self._account(runs)
        return runs

    def _reconsider(self, writer: Writer) -> None:
        """A loss that raised or gave NaN may have been mended since, and the simulation is paid for."""
        failed = {run.id: run for run in self.finished if not run.ok}
        for run_id, outputs in writer.store.rejected():
            if (run := failed.get(run_id)) is None:
                continue
            try:
                samples = self._admit(writer.store.inputs(run_id), outputs)
            except OutputError:
                continue
            self._summarise(run, samples, "")
            with writer.transaction():
                writer.revise_run(run, samples)
                writer.drop_snapshot()  # the method took this run for a failure

    def _admit(self, inputs: Array, outputs: Any) -> Samples:
        if self._row_shape is None:
            # The latest first, so that a long history of bare imported values is not searched through.
            earlier = (data for run in reversed(self.finished) if (data := run.data()) is not None)
            self._row_shape = next((data.outputs.shape[1:] for data in earlier), None)
        return admit(self._problem, inputs, outputs, self._row_shape)

    def _summarise(self, run: Run, samples: Samples | None, message: str) -> None:
        run.status, run.message = Status.FAILED if samples is None else Status.OK, message
        if samples is None:
            run.objective, run.error, run.constraints = math.nan, math.nan, np.empty(0)
            return
        statistic = self._problem.objective
        run.objective, run.error = float(statistic(samples.losses)), standard_error(statistic, samples.losses)
        if self._problem.constraints:
            run.constraints = samples.constraints.mean(axis=0)

    def _account(self, runs: list[Run]) -> None:
        for run in runs:
            self.ledger.settle(run)
        self.evidence.add(runs)


def _worth_keeping(returned: Any, count: int) -> Array | None:
    if (outputs := as_numbers(returned)) is None:
        return None
    return outputs if outputs.ndim in (1, 2) and len(outputs) == count and np.isfinite(outputs).any() else None
