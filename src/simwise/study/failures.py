"""Find the cause of failed runs, so that only those that the design causes teach the method.

A failure is at first blamed on its design. After several in a row, or before the method's end is believed, a *control*
repeats a run that worked. If that fails too there is an outage, and controls go on until one works. If it works, a
*retry* repeats one of the failures with the same seed: should that now work, the trouble has passed.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from simwise.core.run import Cause, Purpose, Run, Status
from simwise.study.book import Book, Step
from simwise.types import Array

CONTROL, RETRY = "control", "retry"
_SUSPICIOUS = 3  # failures in a row
_MOST_SUSPICIOUS = 9  # each time that the designs prove guilty, it takes two more
_FIRST_PAUSE, _LONGEST_PAUSE, _PAUSE_GROWTH = 1e-3, 600.0, 1.1


class Inquest:
    """All but `attempts` follows from the runs, so it goes on after a resume. Each fidelity is judged on its own."""

    def __init__(self, book: Book) -> None:
        self._book, self._rewrites = book, -1
        self.attempts = 0
        """Controls in a row that have failed since the study was opened."""
        self._catch_up()

    @property
    def outage(self) -> Run | None:
        """The last control, if it failed and nothing has worked since."""
        self._catch_up()
        return self._outage

    @property
    def is_urgent(self) -> bool:
        """Whether the search should wait for a check that is under way."""
        return self.outage is not None or any(len(streak) > _MOST_SUSPICIOUS for streak in self._streaks.values())

    def due(self, answer: Array | None) -> Step | None:
        """The next check. `answer` is the method's design once it has ended."""
        if (outage := self.outage) is not None and outage.fidelity in self._worked:
            return Step.check(self._worked[outage.fidelity], CONTROL, same_seed=True)
        if (suspect := self._suspect(answer)) is None:
            return None
        worked = self._worked.get(suspect.fidelity)
        if worked is not None and worked.id < suspect.id:
            return Step.check(worked, CONTROL, same_seed=True)
        return Step.check(suspect, RETRY, same_seed=True)

    def cause_at_once(self, run: Run) -> Cause | None:
        """The cause of a run that is just failing, where no further run is needed to tell."""
        outage = self.outage
        if run.purpose is Purpose.CHECK:
            return Cause.SURROUNDINGS if run.tag == CONTROL else Cause.DESIGN
        if outage is not None and outage.fidelity == run.fidelity:
            return Cause.SURROUNDINGS
        # Once failures are known to pass by themselves, each design gets a second chance.
        return Cause.SURROUNDINGS if self._flaky and _mark(run) not in self._excused else None

    def conclude_from(self, check: Run) -> tuple[Sequence[Run], Cause]:
        """The failures that a finished check explains."""
        self._catch_up()
        streak = self._streaks[check.fidelity]
        if check.tag == CONTROL:
            self.attempts = 0 if check.ok else self.attempts + 1
            return () if check.ok else list(streak), Cause.SURROUNDINGS
        if (
            check.tag != RETRY
            or check.repeats is None
            or not _is_unexplained(repeated := self._book.runs[check.repeats])
        ):
            return (), Cause.DESIGN
        cause = Cause.SURROUNDINGS if check.ok else Cause.DESIGN
        if repeated in streak:
            return list(streak), cause
        return [run for run in self._failures if _is_unexplained(run)] if check.ok else [repeated], cause

    def opens_a_streak(self, run: Run) -> bool:
        self._catch_up()
        return next((other for other in self._streaks[run.fidelity] if other.teaches), None) is run

    def pause(self, attempt: int) -> float:
        """Seconds to wait before trying again. They go by a run's length: who can wait for that can wait for these."""
        self._catch_up()
        usual = max((run.seconds for run in self._worked.values()), default=0.0)
        return float(min(max(usual / 10, _FIRST_PAUSE) * _PAUSE_GROWTH ** min(attempt, 200), _LONGEST_PAUSE))

    def _suspect(self, answer: Array | None) -> Run | None:
        unconfirmed = all(run.status is Status.FAILED for run in self._book.concluding)
        enough = 1 if answer is not None and unconfirmed else self._patience
        for fidelity, streak in self._streaks.items():
            if len(streak) >= enough and fidelity in self._worked:
                return streak[-1]
        taught = [] if answer is None else [run for run in self._failures if run.teaches and run.fidelity is None]
        if not taught:
            return None
        nearest = taught[np.argmin(np.linalg.norm(np.array([run.u for run in taught]) - answer, axis=1))]
        return nearest if _is_unexplained(nearest) else None

    def _catch_up(self) -> None:
        if self._rewrites != self._book.rewrites:
            self._rewrites, self._seen, self._patience, self._flaky = self._book.rewrites, 0, _SUSPICIOUS, False
            self._outage: Run | None = None
            self._worked: dict[int | None, Run] = {}
            self._streaks: defaultdict[int | None, list[Run]] = defaultdict(list)
            self._failures: list[Run] = []
            self._excused: set[tuple[bytes, int | None]] = set()
        for run in self._book.finished[self._seen :]:
            if run.purpose is not Purpose.IMPORT and run.status in (Status.OK, Status.FAILED):
                self._note_success(run) if run.ok else self._note_failure(run)
        self._seen = len(self._book.finished)

    def _note_success(self, run: Run) -> None:
        if run.id > self._worked.setdefault(run.fidelity, run).id:
            self._worked[run.fidelity] = run
        if self._outage is not None and self._outage.fidelity == run.fidelity and run.id > self._outage.id:
            self._outage = None
        if run.purpose is Purpose.CHECK:
            self._flaky |= run.tag == RETRY
        elif 0 < len(streak := self._streaks[run.fidelity]) < self._patience:
            # A long run that began before an outage says nothing about the runs that began after it.
            streak[:] = [failure for failure in streak if failure.id > run.id]

    def _note_failure(self, run: Run) -> None:
        if run.purpose is Purpose.CHECK:
            self._outage = run if run.tag == CONTROL else self._outage
            self._patience = min(self._patience + 2 * (run.tag == RETRY), _MOST_SUSPICIOUS)
        elif run.set_aside:
            self._excused.add(_mark(run))
        else:
            self._failures.append(run)
            if run.cause is None:
                self._streaks[run.fidelity].append(run)


def _is_unexplained(run: Run) -> bool:
    return run.status is Status.FAILED and run.cause is None


def _mark(run: Run) -> tuple[bytes, int | None]:
    return run.values.tobytes(), run.fidelity
