"""A best reading that stands out from its neighbours is measured again before the search builds on it.

A mistyped number or a solver's glitch looks like a narrow pit: the runs around it agree with each other, and stay far
above it however near they come. Only runs without an error bar of their own are doubted.
"""

import numpy as np

from simwise.core.problem import Job, Problem
from simwise.core.run import Purpose, Run
from simwise.study.book import Book, Step
from simwise.study.search import Search

READING = "reading"
_WINDOW = 200  # runs
_UNBEATEN_FOR = 3  # runs
_NEIGHBOURS, _NEIGHBOURS_UNDER_NOISE = 4, 8
_DEEPER, _STEEPER = 2.0, 3.0  # than the neighbours' range, and than their steepest slope
_NEGLIGIBLE = 1e-9  # of the range of all values: a last step onto an exact minimum is no pit
_RUNS_A_FALSE_ALARM = 25


class Readings:
    def __init__(self, problem: Problem, search: Search, book: Book) -> None:
        self._responses, self._search, self._book = problem.responses, search, book
        self._applies = problem.job is Job.DESIGN
        self._revision = -1
        self._pit: tuple[Run, float, int] | None = None

    def due(self, ending: bool) -> Step | None:
        if (pit := self._find_pit()) is None:
            return None
        run, _, later = pit
        checks = [other for other in self._book.runs if other.purpose is Purpose.CHECK and other.tag == READING]
        if self._repeats(run) or any(check.repeats == run.id and not check.set_aside for check in checks):
            return None
        false_alarms = sum(not check.stands_in for check in checks)
        affordable = false_alarms <= len(self._book.finished) // _RUNS_A_FALSE_ALARM
        return Step.check(run, READING, same_seed=False) if ending or (later >= _UNBEATEN_FOR and affordable) else None

    def refuted(self) -> tuple[Run, Run] | None:
        """A reading whose repeats all side with its neighbours, and the last of them."""
        if (pit := self._find_pit()) is None:
            return None
        run, depth, _ = pit
        repeats = self._repeats(run)
        wrong = repeats and all(repeat.objective - run.objective > depth / 2 for repeat in repeats)
        return (run, repeats[-1]) if wrong else None

    def _repeats(self, run: Run) -> list[Run]:
        others = self._book.evidence.at(run.values)
        return [other for other in others if other is not run and other.purpose is not Purpose.IMPORT]

    def _find_pit(self) -> tuple[Run, float, int] | None:
        """The run, its depth, and how many runs have followed it."""
        if self._revision != self._book.revision:
            self._revision, self._pit = self._book.revision, self._look() if self._applies else None
        return self._pit

    def _look(self) -> tuple[Run, float, int] | None:
        runs = [run for run in self._search.context.runs[-_WINDOW:] if run.ok and run.fidelity is None]
        count = _NEIGHBOURS_UNDER_NOISE if self._book.evidence.deterministic is False else _NEIGHBOURS
        if len(runs) <= count or runs[-1].error > 0:
            return None
        values = np.array([run.objective for run in runs])
        allowed = np.ones(len(runs), dtype=bool)
        if self._responses.constraints:
            allowed = self._responses.are_met(np.array([self._responses.of_run(run) for run in runs]))
        index = int(np.argmin(np.where(allowed, values, np.inf)))
        best, points = runs[index], np.array([run.u for run in runs])
        if best.error > 0 or not allowed[index] or not best.space.contains(best.u):
            return None
        distances = np.linalg.norm(points - best.u, axis=1)
        near = np.argsort(distances)[np.count_nonzero(distances == 0) :][:count]
        if len(near) < count:
            return None
        depth, gaps = values[near].min() - best.objective, np.linalg.norm(points[near, None] - points[near], axis=-1)
        slope = np.max(np.abs(values[near, None] - values[near]) / np.where(gaps > 0, gaps, np.inf))
        matters = depth > _NEGLIGIBLE * np.ptp(values)
        is_pit = matters and depth > _DEEPER * np.ptp(values[near]) and depth > _STEEPER * slope * distances[near[0]]
        return (best, float(depth), len(runs) - 1 - index) if is_pit else None
