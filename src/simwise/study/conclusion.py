"""How a study ends once its method has searched: the last runs, the verdict, and what else the result holds.

A conclusion keeps no state that the runs do not give back, so a resumed study concludes as an uninterrupted one does.
It may cache. Its runs have the purpose CONFIRM, and the method never sees them.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from simwise.core.problem import Problem
from simwise.core.result import Estimate, Findings, Stop
from simwise.core.run import Proposal, Run
from simwise.study.book import Book
from simwise.study.evidence import Evidence
from simwise.study.ledger import Ledger
from simwise.study.search import Search
from simwise.types import Array


@dataclass(frozen=True)
class Plan:
    """What the search must leave of the budget."""

    runs: int
    samples: int
    """In each run."""


@dataclass(frozen=True, eq=False)
class Verdict:
    """The answer, in the user's signs and units."""

    values: Array
    """The design, as `Space.to_values` gives it."""
    objective: Estimate
    constraints: tuple[Estimate, ...]
    feasible: bool
    stop: Stop
    """The search's own, or another if the evidence denies it."""
    notes: tuple[str, ...] = ()
    """Whole sentences, which follow the stop's advice."""
    exact: bool = False
    """The simulator is deterministic and has been run here."""


class Conclusion(ABC):
    def __init__(self, problem: Problem, search: Search, book: Book) -> None:
        self.problem, self.search, self._book = problem, search, book

    @property
    def ledger(self) -> Ledger:
        return self._book.ledger

    @property
    def evidence(self) -> Evidence:
        return self._book.evidence

    @property
    def finished(self) -> Sequence[Run]:
        """Every finished run in order of arrival. Only those that are `ok` have values."""
        return self._book.finished

    @property
    def concluding(self) -> Sequence[Run]:
        """This conclusion's runs since the method's last, in the order of their ids. Some may be pending or failed."""
        return self._book.concluding

    @property
    def revision(self) -> int:
        """It changes whenever a run finishes, or is corrected or withdrawn: the key for a cache."""
        return self._book.revision

    @abstractmethod
    def plan(self) -> Plan:
        """It is asked several times a run, so it must be quick."""

    @abstractmethod
    def next(self) -> Proposal | None:
        """The next run, or None to wait for the pending ones, or to end if there are none.

        It is asked once the search has ended and some run has succeeded, and perhaps several times before the run is
        handed out. The study moves the design to the nearest allowed one, and ends if the budget refuses the run.
        """

    @abstractmethod
    def spare(self) -> Proposal:
        """A useful run at any time, for a user who asks when nothing is due."""

    @abstractmethod
    def verdict(self, stop: Stop) -> Verdict:
        """A study with a file asks twice a run, with `StopReason.UNFINISHED`, so it must be quick during the search."""

    def findings(self, verdict: Verdict) -> Findings | None:
        """`Result.fit` or `Result.front`. It is asked only for a result, and at most once a revision and stop."""
        return None
