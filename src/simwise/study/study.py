"""Ask and tell, for users who own the loop."""

import os
import threading
from numbers import Integral
from typing import Any, Self

from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.result import Result
from simwise.core.run import Request
from simwise.errors import StudyError
from simwise.methods.protocol import Settings
from simwise.study.engine import USUAL_RETRIES, Engine
from simwise.study.importing.sources import import_runs
from simwise.study.ledger import Budget
from simwise.types import Point


class Study:
    """One optimisation, for when you own the loop.

        study = sw.Study(problem, path="lab.db")
        request = study.ask()
        study.tell(request, outputs)

    With a `path`, every run is on disk as it arrives, and the same call resumes. With a budget, loop until
    `done`: the last requests then confirm the answer. Without one, get those from `ask(confirm=True)`.
    Several threads may ask and tell.
    """

    def __init__(
        self,
        problem: Problem,
        method: str | Settings = "auto",
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
        *,
        prior: Prior | None = None,
        max_runs: int | None = None,
        max_samples: int | None = None,
        max_time: float | None = None,
        target: float | None = None,
        retries: int = USUAL_RETRIES,
    ) -> None:
        budget = Budget(max_runs, max_samples, max_time, target)
        self.engine = Engine(problem, method, seed, path, prior=prior, budget=budget, retries=retries)
        """For the rest of simwise. It is no part of the public interface."""
        self.problem, self._mutex = problem, threading.RLock()

    def ask(self, *, confirm: bool = False) -> Request:
        """The next run. Several may be out at once, and may be told in any order.

        With `confirm`, or when the method has nothing to try, it is a fresh run of the recommendation.
        """
        with self._mutex:
            return (None if confirm else self.engine.poll()) or self.engine.spare()

    def tell(self, request: Request | int, outputs: Any, x: Point = None, note: str = "") -> None:
        """Record the outputs of a request, or of its id. NaN or infinity makes it a failed run.

        `x` is the design that was really set, if it differs; a dict needs only the parameters that do.
        Outputs of the wrong form raise `OutputError`, and the request stays open for another try.
        """
        with self._mutex:
            self.engine.tell(self._id(request), outputs, x, str(note))

    def fail(self, request: Request | int, why: str = "") -> None:
        """Record that a run gave no outputs. It is charged, and the search steers away."""
        with self._mutex:
            self.engine.fail(self._id(request), str(why))

    def withdraw(self, request: Request | int, why: str = "") -> None:
        """Take back a wrong reading. It stays on record, the method forgets it, and `tell` may correct it.

        A request that is still open is cancelled, and costs nothing.
        """
        with self._mutex:
            self.engine.withdraw(self._id(request), str(why) or "no reason was given.")

    def import_runs(
        self,
        source: Any,
        *,
        columns: Any = None,
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> int:
        """Bring in earlier evaluations from a CSV or xlsx table or another study file. Returns how many were new."""
        with self._mutex:
            return import_runs(self, source, columns=columns, sheet=sheet, encoding=encoding, decimal=decimal)

    def result(self) -> Result:
        with self._mutex:
            return self.engine.result()

    @property
    def pending(self) -> list[Request]:
        """The requests that have not been told, including those of an earlier process."""
        with self._mutex:
            return [self.engine.request(run) for run in self.engine.pending.values()]

    @property
    def done(self) -> bool:
        """Whether the search has ended and its answer is confirmed."""
        with self._mutex:
            return self.engine.is_done()

    def close(self) -> None:
        """Release the study file for another writer. Results stay readable."""
        with self._mutex:
            self.engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._mutex:
            self.engine.__exit__(*exception)

    def _id(self, request: Request | int) -> int:
        if not isinstance(request, Request):
            if isinstance(request, bool) or not isinstance(request, Integral):
                raise StudyError(f"That is no open request of this study. Give a request or its id, not {request!r}.")
            return int(request)
        if (run := self.engine.run(request.id)) is None or run.seed != request.seed:
            raise StudyError("That is no open request of this study. Tell each request from ask() once.")
        return request.id
