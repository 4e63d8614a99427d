"""Ask and tell. Everything else that optimises is a loop over this."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Self

from simwise.checks import whole_number
from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.result import Progress, Result, Stop
from simwise.core.run import Proposal, Purpose, Request, Run, Samples
from simwise.errors import OutputError, ProblemError, StudyError
from simwise.execution.runner import Outcome
from simwise.methods.protocol import Context, Settings
from simwise.methods.registry import as_settings, check_honours
from simwise.study import opening, seeds, standing
from simwise.study.gate import NotFiniteError, warn_of_conditions
from simwise.study.importing.earlier import EarlierRun
from simwise.study.ledger import Budget
from simwise.study.schedule import Schedule
from simwise.study.search import Search
from simwise.study.standing import UNFINISHED
from simwise.study.storage.database import study_path
from simwise.study.storage.writer import Writer
from simwise.study.verdict import Verdict
from simwise.types import Array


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
        _free_check: Callable[[Array], bool] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise ProblemError(f"A study needs an sw.Problem, not {problem!r}.")
        if prior is not None and not isinstance(prior, Prior):
            raise ProblemError(f"prior must come from sw.train or sw.load_prior, not {prior!r}.")
        self.problem, self._seed = problem, whole_number("seed", seed, 0)
        budget, settings = Budget(max_runs, max_samples, max_time, target), as_settings(method)
        check_honours(settings, problem, prior)

        def start_search() -> Search:
            return Search(settings, Context(problem, seeds.method_rng(self._seed), prior, free_check=_free_check))

        self._search = start_search()
        self._mutex, self._closed, self._seen_samples = threading.RLock(), False, False
        self._writer = writer = None if path is None else Writer(study_path(path))
        try:
            self._book = book = opening.open_book(problem, self._seed, budget, writer)
            self._finished, self._pending, self._ledger = book.finished, book.pending, book.ledger
            self._orphans = deque(book.pending)
            if writer is not None:
                self._search = opening.resume_search(self._search, start_search, book, writer)
            self._schedule = Schedule(problem, self._search, book.ledger, book.evidence)
            for run in (*book.finished, *book.pending.values()):
                self._schedule.note(run)
            if writer is not None:
                for outcome in writer.inbox.left_over(book.pending):
                    self._record(outcome)
                writer.inbox.clear()
                self._publish(UNFINISHED if book.pending or not book.finished else self._stop())
        except BaseException:
            self.close()
            raise

    def ask(self, *, confirm: bool = False) -> Request:
        """The next run. Several may be out at once, and may be told in any order.

        With `confirm`, or when the method has nothing to try, it is a fresh run of the recommendation.
        """
        with self._mutex:
            self._check_open()
            request = None if confirm else self._poll()
            if request is not None:
                return request
            proposal = self._schedule.confirming_proposal()
            if refusal := self._ledger.refusal(1, proposal.samples or 0):
                raise StudyError(f"{refusal.advice} Loop `while not study.done` to stop in time.")
            return self._hand_out(proposal, Purpose.CONFIRM)

    def tell(self, request: Request, outputs: Any) -> None:
        """Record a run's outputs. NaN or infinity makes it a failed run.

        Outputs of the wrong form raise `OutputError`, and the request stays open for another try.
        """
        with self._mutex:
            run = self._open_run(request)
            try:
                samples = self._book.admit(run, outputs)
            except NotFiniteError as error:
                self._finish(run, None, str(error), outputs)
            else:
                self._finish(run, samples)

    def fail(self, request: Request, why: str = "") -> None:
        """Record that a run gave no outputs. It is charged, and the search steers away."""
        with self._mutex:
            self._finish(self._open_run(request), None, str(why) or "No reason was given.")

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
        from simwise.study.importing.sources import import_runs  # it imports this module

        with self._mutex:
            return import_runs(self, source, columns=columns, sheet=sheet, encoding=encoding, decimal=decimal)

    def result(self) -> Result:
        with self._mutex:
            return self._result(self._stop(), self._finished)

    @property
    def pending(self) -> list[Request]:
        """The requests that have not been told, including those of an earlier process."""
        with self._mutex:
            return [self._book.request(run) for run in self._pending.values()]

    @property
    def done(self) -> bool:
        """Whether the search has ended and its answer is confirmed."""
        with self._mutex:
            if self._pending or not isinstance(stop := self._next(1), Stop):
                return False
            if self._writer is not None and self._writer.lock.refusal() is None:
                self._publish(stop)
            return True

    def close(self) -> None:
        """Release the study file for another writer. Results stay readable."""
        self._closed = True
        if self._writer is not None:
            self._writer.lock.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # What follows is for the layers above: the driver, the importer, the adapters and training.

    def _poll(self, slots: int = 1) -> Request | None:
        """The next run, or None when there is none until a pending one is told, or none at all."""
        while self._orphans:
            if (run := self._pending.get(self._orphans.popleft())) is not None:
                return self._book.request(run)
        step = self._next(slots)
        return self._hand_out(*step) if isinstance(step, tuple) else None

    def _record(self, outcome: Outcome) -> Run:
        """Like `tell`, but with nobody to ask again: whatever is wrong makes a failed run."""
        run, samples, message = self._pending[outcome.request_id], None, outcome.failure
        run.seconds = outcome.seconds
        if message is None:
            try:
                samples = self._book.admit(run, outcome.outputs)
            except OutputError as error:
                message = str(error)
        self._finish(run, samples, message or "", outcome.outputs if samples is None else None)
        return run

    def _import(self, earlier: Iterable[EarlierRun]) -> None:
        """Add evaluations made elsewhere, all or none. They inform the method and cost no budget."""
        self._check_open()
        if runs := self._book.add_earlier(earlier):
            self._search.observe(runs)
            self._stage_snapshot()
            self._publish(UNFINISHED)

    def _progress(self) -> Progress:
        return standing.progress(self.problem, self._search, self._ledger)

    def _conclude(self, stop: Stop | None = None) -> Result:
        """The result, noted in the file for whoever reads it later."""
        stop = stop or self._stop()
        self._publish(stop)
        return self._result(stop, self._finished)

    def _check_open(self) -> None:
        if self._writer is not None:
            self._writer.check_open()
        if self._closed:
            raise StudyError("This Study is closed. Ask and tell inside its `with` block.")

    def _next(self, slots: int) -> tuple[Proposal, Purpose] | Stop | None:
        def refill() -> None:
            self._search.refill(slots)
            self._stage_snapshot()

        return self._schedule.next(refill, self._pending.values())

    def _hand_out(self, proposal: Proposal, purpose: Purpose) -> Request:
        if purpose is Purpose.SEARCH and self._search.inherited is not None:
            self._search.take_over()
            self._stage_snapshot()
        self._stage_standing(UNFINISHED)
        run = self._book.open(proposal, purpose, self._search.round)
        self._schedule.note(run)
        if purpose is Purpose.SEARCH:
            self._search.hand_out(run)
        return self._book.request(run)

    def _open_run(self, request: Request) -> Run:
        self._check_open()
        run = self._pending.get(request.id) if isinstance(request, Request) else None
        if run is None or run.seed != request.seed:
            raise StudyError("That is no open request of this study. Tell each request from ask() once.")
        return run

    def _finish(self, run: Run, samples: Samples | None, message: str = "", returned: Any = None) -> None:
        # The run is safe before the method sees it, since that may take long or raise.
        self._book.finish(run, samples, message, returned)
        if self._writer is not None:
            self._writer.inbox.settle(run)
        if run.purpose is Purpose.SEARCH:
            self._search.observe([run])
        if self._writer is not None:
            # Failing here would report as lost a run that is stored. The next write takes the standing along.
            with suppress(StudyError):
                self._publish(self._stop() if run.purpose is Purpose.CONFIRM and not self._pending else UNFINISHED)
        if samples is not None and not self._seen_samples:
            self._seen_samples = True
            warn_of_conditions(self.problem, samples)

    def _stop(self) -> Stop:
        return self._schedule.final_stop() or UNFINISHED

    def _result(self, stop: Stop, runs: Iterable[Run]) -> Result:
        verdict = Verdict.of(self.problem, self._search, self._book.evidence, stop)
        return standing.result(self.problem, self._search, verdict, self._ledger, runs)

    def _stage_snapshot(self) -> None:
        # The earlier method keeps its place in the file for as long as its answer stands.
        if self._writer is not None and self._search.inherited is None:
            self._writer.stage_snapshot(self._search.snapshot())

    def _stage_standing(self, stop: Stop) -> None:
        if self._writer is not None:
            result = self._result(stop, ())
            self._writer.stage("method", result.method)
            self._writer.stage("standing", {**result.to_dict(), "values": self.problem.space.parse(result.x).tolist()})

    def _publish(self, stop: Stop) -> None:
        if self._writer is not None:
            self._stage_standing(stop)
            self._writer.flush()
