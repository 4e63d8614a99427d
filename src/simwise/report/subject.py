"""A study as the report sees it: its runs as columns, whether they come from a file or from a `Result`."""

import math
import os
from collections.abc import Mapping, Sequence
from enum import StrEnum
from functools import cached_property
from itertools import zip_longest
from pathlib import Path

import numpy as np

from simwise.core.problem import Job
from simwise.core.result import Result
from simwise.core.run import Purpose, Run
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.study.prediction.hook import PredictionHook
from simwise.study.prediction.model import StudyModel
from simwise.study.record import Record, read_study
from simwise.types import Array

Source = Result | str | os.PathLike[str]
Sources = Source | Sequence[Source] | Mapping[str, Source]


class Kind(StrEnum):
    """How a run is drawn. The value is its label."""

    IMPORTED = "imported"
    CHEAP = "cheap fidelity"
    SEARCH = "search"
    INFEASIBLE = "breaks a constraint"
    CONFIRM = "confirming"
    FAILED = "failed"
    PENDING = "pending"
    CHECK = "checking"
    WITHDRAWN = "withdrawn"
    CANCELLED = "cancelled"


class Subject:
    def __init__(self, name: str, result: Result, record: Record | None = None) -> None:
        self.name, self.result, self.record = name, result, record
        self.runs: list[Run] = [*result.history, *(record.pending if record else ())]
        """In order of arrival, and then the pending ones."""
        self.kinds = np.array([self._kind(run).value for run in self.runs], dtype=str)
        self.values = np.array([run.value if run.ok else math.nan for run in self.runs], dtype=float)
        self.imported = np.array([run.purpose is Purpose.IMPORT for run in self.runs], dtype=bool)
        self.true = np.array([run.ok and run.fidelity is None for run in self.runs], dtype=bool)
        """The runs of the true simulator that succeeded."""
        self.sign = self.runs[0].sign if self.runs else -1.0 if record and record.problem["maximize"] else 1.0

    @property
    def space(self) -> Space:
        """A `Result` has one only through its runs."""
        return self.record.space if self.record else self.runs[0].space

    @property
    def answer(self) -> Array:
        return self.space.parse(self.result.x)

    @property
    def is_fit(self) -> bool:
        if self.record is not None:
            return bool(self.record.problem["job"] == Job.FIT)
        return self.result.fit is not None

    @property
    def objective_names(self) -> list[str]:
        named = self.runs[0].signs if self.runs else self.record and self.record.problem["objectives"]
        return list(named) if named else [self._plain_loss_name]

    @property
    def loss_name(self) -> str:
        return self.objective_names[0]

    @property
    def is_trade_off(self) -> bool:
        return len(self.objective_names) > 1

    @property
    def sample_name(self) -> str:
        """Of the loss of one sample."""
        return self.loss_name if self.runs and self.runs[0].signs else self._noun

    @property
    def _noun(self) -> str:
        return "misfit" if self.is_fit else "loss" if self.sign > 0 else "objective"

    @cached_property
    def model(self) -> StudyModel | None:
        """The one behind the result's predictions. It needs a few runs."""
        hook = self.result.predictor
        return hook.model(self.result) if isinstance(hook, PredictionHook) else None

    @property
    def _plain_loss_name(self) -> str:
        if self.record is None or self.record.problem["samples"][1] == 1:
            return self._noun
        statistic = self.record.problem["statistic"].replace("quantile(0.5)", "median").replace("cvar", "CVaR")
        return f"{statistic} {self._noun}"

    def spent(self, unit: str = "runs") -> Array:
        """What had been paid when each run arrived. Imported runs are free, and are spread out left of zero."""
        if unit not in ("runs", "samples"):
            raise ProblemError(f"cost is counted in 'runs' or 'samples', not {unit!r}.")
        prices = self._weights * np.array([run.is_charged for run in self.runs], dtype=bool)
        if unit == "samples":
            overhead = self.record.problem["run_cost"] if self.record else 0
            prices = prices * [run.samples + overhead for run in self.runs]
        spent, count = np.cumsum(prices), int(self.imported.sum())
        room = prices.sum() * min(count / (len(prices) - count), 0.25) if prices.any() else count
        spent[self.imported] = np.linspace(-room, 0, count, endpoint=False)
        return spent

    @cached_property
    def records(self) -> Array:
        """The index of each run that beat all before it, among the true, feasible runs that could be chosen."""
        eligible = np.flatnonzero(self.true & np.isin(self.kinds, [Kind.SEARCH, Kind.IMPORTED]))
        eligible = eligible[[not self._breaks_a_constraint(self.runs[index]) for index in eligible]]
        eligible = eligible[np.argsort(~self.imported[eligible], kind="stable")]
        best = np.minimum.accumulate(self.sign * self.values[eligible])
        return eligible[np.diff(best, prepend=math.inf) < 0]

    def _kind(self, run: Run) -> Kind:
        if not run.ok:
            return Kind(run.status.value)
        if run.purpose is not Purpose.SEARCH:
            return {Purpose.IMPORT: Kind.IMPORTED, Purpose.CHECK: Kind.CHECK}.get(run.purpose, Kind.CONFIRM)
        if run.fidelity is not None:
            return Kind.CHEAP
        return Kind.INFEASIBLE if self._breaks_a_constraint(run) else Kind.SEARCH

    def _breaks_a_constraint(self, run: Run) -> bool:
        pairs = zip_longest(
            run.constraints, (each.tolerance for each in self.result.constraints[: len(run.constraints)])
        )
        return any(mean > 0 if tolerance is None else abs(mean) > tolerance for mean, tolerance in pairs)

    @cached_property
    def _weights(self) -> Array:
        if self.record is not None:
            costs = self.record.problem["fidelities"]
            return np.array([1.0 if run.fidelity is None else costs[run.fidelity] for run in self.runs])
        # A Result knows only the total, so its cheap runs share theirs equally.
        cheap = np.array([run.fidelity is not None for run in self.runs], dtype=bool)
        return np.where(cheap, 1 - (self.result.runs - self.result.cost) / max(cheap.sum(), 1), 1.0)


def load(source: Source) -> Subject:
    if isinstance(source, Result):
        return Subject(source.method, source)
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"A report needs a Result or the path of a study file, not {type(source).__name__}.")
    record = read_study(source)
    return Subject(Path(source).name, record.result, record)


def load_all(sources: Sources) -> list[Subject]:
    """With names that tell them apart."""
    listed = as_list(sources)
    if not listed:
        raise ProblemError("There is no study to report on. Give at least one.")
    subjects = [load(source) for source in listed]
    names = [subject.name for subject in subjects]
    if isinstance(sources, Mapping):
        names = [str(name) for name in sources]
    elif len(set(names)) < len(names) and not any(isinstance(source, Result) for source in listed):
        names = ["/".join(Path(str(source)).absolute().parts[-2:]) for source in listed]
    for index, (subject, name) in enumerate(zip(subjects, names, strict=True), 1):
        subject.name = name if names.count(name) == 1 else f"{name} ({index})"
    return subjects


def as_list(sources: Sources) -> list[Source]:
    if isinstance(sources, Mapping):
        return list(sources.values())
    return list(sources) if isinstance(sources, Sequence) and not isinstance(sources, str) else [sources]
