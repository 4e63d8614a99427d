"""A study's runs: in memory, in its file and in its ledger, kept in step."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from simwise.core.outputs import Layout, Outputs, portable
from simwise.core.problem import Problem
from simwise.core.run import Cause, Drawn, Proposal, Purpose, Request, Run, Samples, Status
from simwise.errors import OutputError, StudyError
from simwise.study import seeds, summaries
from simwise.study.earlier import EarlierRun, as_run
from simwise.study.evidence import Evidence
from simwise.study.gate import admit
from simwise.study.ledger import Ledger
from simwise.study.reweighting.draws import Draws
from simwise.study.storage.samples import Loader, Scratch
from simwise.study.storage.writer import Writer
from simwise.types import Array


@dataclass(frozen=True, eq=False)
class Step:
    """A run that is due."""

    proposal: Proposal
    purpose: Purpose
    repeats: Run | None = None
    seed: int | None = None
    """None takes the seed that the proposal calls for."""

    @classmethod
    def check(cls, run: Run, tag: str, *, same_seed: bool) -> "Step":
        proposal = replace(run.as_proposal(), stream=run.stream if same_seed else None, tag=tag)
        return cls(proposal, Purpose.CHECK, run, run.seed if same_seed else None)


@dataclass(frozen=True, eq=False)
class Ending:
    """How a run ended. Without samples it failed."""

    samples: Samples | None = None
    message: str = ""
    returned: Any = None
    """What the simulator gave, if the gate then refused it."""
    cause: Cause | None = None
    values: Array | None = None
    """The design that was really set, if it is not the one handed out."""


class Book:
    """Every change reaches the file first. If that fails, nothing has changed."""

    def __init__(self, problem: Problem, seed: int, ledger: Ledger, writer: Writer | None, runs: list[Run]) -> None:
        """`runs` are those that the writer's file holds already."""
        self._problem, self._seed, self.ledger = problem, seed, ledger
        self._archive = writer or Scratch()
        self._load = Loader(self._archive if writer is None else writer.store)
        self._layout: Layout | None = None
        self._draws = Draws(problem, runs, None if writer is None else writer.store.drawn)
        self._drawn: dict[int, Drawn] = {}
        """For the pending runs."""
        self.runs = sorted(runs, key=lambda run: run.id)
        """Indexed by their ids."""
        self.finished = [run for run in runs if run.status is not Status.PENDING]
        self.pending = {run.id: run for run in runs[len(self.finished) :]}
        self.concluding: list[Run] = []
        """The confirming runs since the last run of the search."""
        self.revision = self.rewrites = 0
        """How often the finished runs have changed at all, and how often other than by growing."""
        self.edited_before = 0
        """The runs with a lower id were made before the simulator's latest edit."""
        if writer is not None:
            self._drawn = {run_id: writer.store.drawn(run_id) for run_id in self.pending}
            self._reconsider(writer)
        self._recount()

    @property
    def layout(self) -> Layout | None:
        if self._layout is None:
            # The latest first, so that a long history of bare imported values is not searched through.
            earlier = (data for run in reversed(self.finished) if run.ok and (data := run.data()) is not None)
            self._layout = next((data.layout for data in earlier), None)
        return self._layout

    def open(self, step: Step, round_number: int, method_weighs: bool) -> Run:
        problem, proposal = self._problem, step.proposal
        values = problem.space.to_values(proposal.u) if step.repeats is None else step.repeats.values
        values = self.evidence.as_set(values) if step.purpose is Purpose.CONFIRM else values
        run = summaries.blank_run(problem, len(self.runs), step.purpose, values, self._load)
        run.round, run.samples, run.seed = round_number, proposal.samples or problem.max_samples, self._seed_for(step)
        run.stream, run.fidelity, run.tag = proposal.stream, proposal.fidelity, proposal.tag
        run.repeats = None if step.repeats is None else step.repeats.id
        drawn = self._draws.new(run, self.finished, method_weighs)
        with self._archive.transaction():
            self._archive.add_run(run, drawn.inputs, drawn.weights)
        self.runs.append(run)
        self.pending[run.id], self._drawn[run.id] = run, drawn
        self._count(run)
        return run

    def request(self, run: Run) -> Request:
        return Request(run.id, run.x, self._drawn[run.id].inputs.copy(), run.seed, run.fidelity)

    def drawn(self, run: Run) -> Drawn:
        if run.id in self._drawn:
            return self._drawn[run.id]
        return self._draws.of(run) if (data := run.data()) is None else Drawn(data.inputs, data.weights)

    def admit(self, run: Run, outputs: Any) -> Samples:
        drawn = self.drawn(run)
        return admit(self._problem, drawn.inputs, outputs, self.layout, drawn.weights)

    def finish(self, run: Run, ending: Ending) -> None:
        with self._changing([run]):  # it can be told again once the disk has room
            self._fill_in(run, ending)
            self._archive.finish_run(run, ending.samples, len(self.finished), _worth_keeping(ending.returned))
        del self.pending[run.id], self._drawn[run.id]
        self.finished.append(run)
        self._account([run])
        if run.set_aside and run.purpose is not Purpose.CHECK:  # as `_count` would have it, without counting all
            self._issued[run.purpose] -= 1
            self._seeds.discard(run.seed)
            self.concluding = [other for other in self.concluding if other is not run]

    def cancel(self, run: Run, why: str) -> None:
        with self._changing([run]):
            run.status, run.message = Status.CANCELLED, why
            self._archive.finish_run(run, None, len(self.finished))
            self._archive.drop_snapshot()
        del self.pending[run.id], self._drawn[run.id]
        self.finished.append(run)
        self._recount()

    def withdraw(self, run: Run, why: str, stand_in: Run | None = None) -> None:
        changed = [run] if stand_in is None else [run, stand_in]
        with self._changing(changed):
            run.status, run.message = Status.WITHDRAWN, f"{run.message} Withdrawn: {why}".strip()
            if stand_in is not None:
                stand_in.stands_in = True
            self._archive.amend_runs(changed)
            self._archive.drop_snapshot()
        self._layout = None  # it may have been the only run, and of the wrong form
        self._recount()

    def correct(self, run: Run, ending: Ending) -> None:
        """Give a withdrawn run another ending. Its message keeps what was told before."""
        if run.purpose is Purpose.IMPORT:
            raise StudyError(f"Run {run.id} was imported, so it cannot be told. Import the right value.")
        told = "as failed" if math.isnan(run.value) else f"with the value {run.value:.12g}"
        message = f"First told {told}. {run.message.rstrip('.')}. {ending.message}".strip()
        with self._changing([run]):
            self._fill_in(run, replace(ending, message=message))
            self._archive.revise_run(run, ending.samples)
            self._archive.drop_snapshot()
        self._recount()

    def explain(self, failures: Sequence[Run], cause: Cause) -> None:
        with self._changing(failures):
            taught = any(run.teaches for run in failures)
            for run in failures:
                run.cause = cause
            self._archive.amend_runs(failures)
            if taught and cause is not Cause.DESIGN:
                self._archive.drop_snapshot()
        self._recount()

    def add_earlier(self, earlier: Iterable[EarlierRun]) -> list[Run]:
        """All or none."""
        entries, layout = [], self.layout
        for run_id, item in enumerate(earlier, len(self.runs)):
            run, samples = as_run(self._problem, item, run_id, self._load, layout)
            layout = layout if samples is None else samples.layout
            entries.append((run, samples))
        with self._archive.transaction():
            for arrival, (run, samples) in enumerate(entries, len(self.finished)):
                self._archive.add_run(run, None if samples is None else samples.inputs)
                self._archive.finish_run(run, samples, arrival)
        runs = [run for run, _ in entries]
        self.runs += runs
        self.finished += runs
        self._issued[Purpose.IMPORT] += len(runs)
        self._account(runs)
        return runs

    @contextmanager
    def _changing(self, runs: Sequence[Run]) -> Iterator[None]:
        before = [copy(run) for run in runs]
        try:
            with self._archive.transaction():
                yield
        except BaseException:
            for run, old in zip(runs, before, strict=True):
                for field in fields(Run):
                    setattr(run, field.name, getattr(old, field.name))
            raise

    def _fill_in(self, run: Run, ending: Ending) -> None:
        if ending.values is not None and not np.array_equal(ending.values, run.values):
            run.asked = run.asked or tuple(run.values.tolist())
            run.values, run.u = ending.values, self._problem.space.from_values(ending.values)
        summaries.summarise(self._problem, run, ending.samples)
        run.message, run.cause = ending.message, ending.cause

    def _reconsider(self, writer: Writer) -> None:
        """A loss that raised or gave NaN may have been mended since, and the simulation is paid for."""
        for run_id, outputs in writer.store.rejected():
            if (run := self.runs[run_id]).status is not Status.FAILED or run.purpose is Purpose.CHECK:
                continue
            drawn = writer.store.drawn(run_id)
            try:
                samples = admit(self._problem, drawn.inputs, outputs, self.layout, drawn.weights)
            except OutputError:
                continue
            with self._changing([run]):
                self._fill_in(run, Ending(samples))
                writer.revise_run(run, samples)
                writer.drop_snapshot()  # the method took this run for a failure

    def _seed_for(self, step: Step) -> int:
        if step.seed is not None:
            return step.seed
        if step.proposal.stream is not None:
            return seeds.run_seed(self._seed, seeds.Lane.COMMON, int(step.proposal.stream))
        searching = step.purpose is Purpose.SEARCH
        lane, purpose = (seeds.Lane.FRESH, Purpose.SEARCH) if searching else (seeds.Lane.CONFIRM, Purpose.CONFIRM)
        # Runs imported from a study with the same seed have used the first seeds, and helped choose the design.
        index = self._issued[purpose] + self._issued[Purpose.IMPORT]
        while (seed := seeds.run_seed(self._seed, lane, index)) in self._seeds:
            index += 1
        return seed

    def _recount(self) -> None:
        """Derive anew all that follows from the runs."""
        self.evidence, self._issued, self._seeds = Evidence(self._problem), Counter[Purpose](), set[int]()
        self.concluding, self.searched_since_concluding = [], math.inf
        self.ledger.clear()
        for run in self.runs:
            self._count(run)
        self._account(self.finished)
        self.rewrites += 1

    def _count(self, run: Run) -> None:
        self.ledger.charge(run)
        if run.status is Status.FAILED and run.set_aside:
            return  # its seed is free again, so that the search goes on as it would have without the outage
        self._issued[run.purpose] += 1
        if run.repeats is None or run.seed != self.runs[run.repeats].seed:
            self._seeds.add(run.seed)
        if run.purpose is Purpose.CONFIRM and not run.set_aside:
            self.concluding.append(run)
            self.searched_since_concluding = 0
        elif run.purpose is Purpose.SEARCH:
            self.concluding = []
            self.searched_since_concluding += 1

    def _account(self, runs: list[Run]) -> None:
        for run in runs:
            self.ledger.settle(run)
        self.evidence.add(runs)
        self.revision += 1


def _worth_keeping(returned: Any) -> Outputs | None:
    if (outputs := portable(returned)) is None:
        return None
    entries = outputs.values() if isinstance(outputs, dict) else [outputs]
    return outputs if any(np.isfinite(entry).any() for entry in entries) else None
