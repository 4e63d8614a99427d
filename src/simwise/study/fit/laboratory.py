"""How the concluding steps get their runs.

A step is a generator: it yields the runs that it wants and is sent them once they have finished. So it reads from top
to bottom, its runs go to workers in batches, and a resumed study rebuilds its state by replaying the stored runs.
"""

import hashlib
from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias, TypeVar

from simwise.core.calibration import Calibration
from simwise.core.run import Run
from simwise.study.fit.region import Region
from simwise.types import Array

T = TypeVar("T")

_FIRST_STREAM = 10**6  # beyond any that a search uses


@dataclass(frozen=True, eq=False)
class Wish:
    values: Array
    stream: int | None
    tag: str
    """Identifies the run on a replay, also if the user has set other values than those asked for."""


Steps: TypeAlias = Generator[list[Wish], list[Run | None], T]
"""A run comes back as None if it was never made."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A run that succeeded. Its outputs are fetched on demand, since a curve may have millions of points."""

    run: Run
    problem: Calibration

    @property
    def values(self) -> Array:
        return self.run.values

    @property
    def predicted(self) -> Array:
        return self.problem.at_measured_points(self.row)

    @property
    def row(self) -> Array:
        """The model at every point, the missing ones too."""
        data = self.run.data()
        assert data is not None
        return data.matrix[0]


class Laboratory:
    """Hands out None for a run that failed, or that the budget does not allow."""

    def __init__(self, problem: Calibration, region: Region, runs: float) -> None:
        self.problem, self.region, self.left = problem, region, runs
        self.cut_short = False
        """Whether a run was wanted and not made."""
        self._known: dict[bytes, Trial | None] = {}
        self._count = 0

    def remember(self, trial: Trial) -> None:
        self._known[trial.values.tobytes()] = trial

    @property
    def trials(self) -> list[Trial]:
        """Those of `run`, and those remembered."""
        return [trial for trial in self._known.values() if trial is not None]

    def run(self, designs: Iterable[Array], purpose: str) -> Steps[list[Trial | None]]:
        """For a deterministic model, which need not run a design twice."""
        placed = [self.region.place(values) for values in designs]
        new = {values.tobytes(): values for values in placed if values.tobytes() not in self._known}
        trials = yield from self._make(list(new.values()), purpose, None)
        self._known.update(zip(new, trials, strict=True))
        return [self._known[values.tobytes()] for values in placed]

    def sample(self, designs: Iterable[Array], purpose: str, *, one_seed: bool = False) -> Steps[list[Trial | None]]:
        """On seeds that no other run has had."""
        stream = _FIRST_STREAM + self._count if one_seed else None
        return (yield from self._make([self.region.place(values) for values in designs], purpose, stream))

    def _make(self, designs: list[Array], purpose: str, stream: int | None) -> Steps[list[Trial | None]]:
        if not designs:
            return []
        if len(designs) > self.left:
            self.cut_short = True
            return [None] * len(designs)
        self.left -= len(designs)
        wishes = []
        for values in designs:
            self._count += 1
            digest = hashlib.sha256(values.tobytes() + str(self._count).encode()).hexdigest()
            wishes.append(Wish(values, stream, f"{purpose} {digest[:8]}"))
        runs = yield wishes
        if None in runs:
            self.left, self.cut_short = 0, True
        return [Trial(run, self.problem) if run is not None and run.ok else None for run in runs]


def together(tasks: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Advance independent steps side by side, so that their runs share a batch."""
    results: dict[int, T] = {}
    answers: dict[int, list[Run | None] | None] = dict.fromkeys(range(len(tasks)))
    while True:
        wanted = {}
        for index, answer in answers.items():
            try:
                wanted[index] = next(tasks[index]) if answer is None else tasks[index].send(answer)
            except StopIteration as end:
                results[index] = end.value
        if not wanted:
            return [results[index] for index in range(len(tasks))]
        runs = iter((yield [wish for wishes in wanted.values() for wish in wishes]))
        answers = {index: [next(runs) for _ in wishes] for index, wishes in wanted.items()}
