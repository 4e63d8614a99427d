"""A study as the layers above see it: runs go out, outcomes come in, and the file keeps step.

`Study` is its public face. The driver, the importer, the adapters and training use it directly. It is not thread-safe.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, Self

from simwise.checks import unknown_name, whole_number
from simwise.core.prior import Prior
from simwise.core.problem import Job, Problem
from simwise.core.result import Progress, Result, Stop
from simwise.core.run import Cause, Drawn, Purpose, Request, Run, Status
from simwise.errors import OutputError, ProblemError, StudyError
from simwise.execution.runner import Outcome
from simwise.methods.protocol import Context, Feature, Settings
from simwise.methods.registry import as_settings, check_honours
from simwise.study import opening, seeds
from simwise.study.book import Ending, Step
from simwise.study.earlier import EarlierRun
from simwise.study.gate import FormError, NotFiniteError, warn_of_conditions
from simwise.study.jobs import conclusion_of
from simwise.study.ledger import Budget
from simwise.study.schedule import Schedule
from simwise.study.search import Search
from simwise.study.standing import UNFINISHED, Standing
from simwise.study.storage.database import study_path
from simwise.study.storage.writer import Writer
from simwise.types import Array, Point, State

USUAL_RETRIES = 70


class Engine:
    def __init__(
        self,
        problem: Problem,
        method: str | Settings = "auto",
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
        *,
        prior: Prior | None = None,
        budget: Budget | None = None,
        retries: int = USUAL_RETRIES,
        checks: bool = True,
        free_check: Callable[[Array], bool] | None = None,
    ) -> None:
        """Without `checks`, no run is spent on the cause of a failure or on a reading that stands out."""
        if not isinstance(problem, Problem):
            raise ProblemError(f"A study needs an sw.Problem, not {problem!r}.")
        if prior is not None and not isinstance(prior, Prior):
            raise ProblemError(f"prior must come from sw.train or sw.load_prior, not {prior!r}.")
        seed, budget, settings = whole_number("seed", seed, 0), budget or Budget(), as_settings(method)
        if budget.target is not None and problem.job is Job.FRONT:
            raise ProblemError("A target suits one objective. With several, give each Objective a worst value.")
        check_honours(settings, problem, prior)
        self.problem, self.retries, self._checks = problem, whole_number("retries", retries, 0), checks
        self.search = Search(settings, lambda: Context(problem, seeds.method_rng(seed), prior, free_check=free_check))
        self._method_weighs = Feature.WEIGHTS in settings.features
        self._closed = self._seen_samples = False
        self.writer = None if path is None else Writer(study_path(path))
        try:
            self._open(seed, budget)
        except BaseException:
            self._release()
            raise

    def poll(self, slots: int = 1, *, fresh: bool = False, conclude: bool = True) -> Request | None:
        """The next run, or None when there is none until a pending one is told, or none at all.

        What an earlier process left open comes first, unless `fresh`. Without `conclude`, no run confirms the answer.
        """
        self.check_open()
        while self._orphans and not fresh:
            if (run := self.pending.get(self._orphans.popleft())) is not None:
                return self._book.request(run)
        step = self._next(slots)
        if isinstance(step, Step) and (conclude or step.purpose is not Purpose.CONFIRM):
            return self._hand_out(step)
        return None

    def spare(self) -> Request:
        """A fresh run of the answer, whatever is due."""
        self.check_open()
        step = self._schedule.spare_step()
        if refusal := self.ledger.refusal(1, step.proposal.samples or 0):
            raise StudyError(f"{refusal.advice} Loop `while not study.done` to stop in time.")
        return self._hand_out(step)

    def is_waiting(self, slots: int = 1) -> bool:
        return self._next(slots) is None

    def is_done(self) -> bool:
        if self.pending or not isinstance(stop := self._next(1), Stop):
            return False
        if self.writer is not None and self.writer.lock.refusal() is None:
            self._publish(stop)
        return True

    def request(self, run: Run) -> Request:
        return self._book.request(run)

    def drawn(self, run: Run) -> Drawn:
        return self._book.drawn(run)

    def run(self, run_id: int) -> Run | None:
        return self._book.runs[run_id] if 0 <= run_id < len(self._book.runs) else None

    def examine(self, run_id: int, outputs: Any, x: Point = None, note: str = "") -> Ending:
        """Raise what `tell` would raise, and change nothing."""
        run = self._tellable(run_id)
        values = None if x is None else self._design_set(run, x)
        outputs = self.problem.told(outputs)
        try:
            return Ending(self._book.admit(run, outputs), note, values=values)
        except NotFiniteError as error:
            return Ending(None, f"{note} {error}".strip(), outputs, values=values)

    def tell(self, run_id: int, outputs: Any, x: Point = None, note: str = "") -> Run:
        return self._finish(self._tellable(run_id), self.examine(run_id, outputs, x, note))

    def fail(self, run_id: int, why: str = "", x: Point = None) -> Run:
        run = self._tellable(run_id)
        values = None if x is None else self._design_set(run, x)
        return self._finish(run, Ending(None, why or "No reason was given.", values=values))

    def record(self, outcome: Outcome) -> Run:
        """Like `tell`, but with nobody to ask again: whatever is wrong makes a failed run."""
        run, is_mistake = self.pending[outcome.request_id], outcome.cause == Cause.SETUP
        run.seconds, ending = outcome.seconds, Ending(None, outcome.failure or "")
        if outcome.failure is None:
            try:
                ending = Ending(self._book.admit(run, outcome.outputs))
            except OutputError as error:
                ending, is_mistake = Ending(None, str(error), outcome.outputs), isinstance(error, FormError)
        # Once a run has passed, the set-up is sound, and what differs is the design or the surroundings.
        if is_mistake and None not in self.ledger.last_failure.values():
            ending = replace(ending, cause=Cause.SETUP)
        return self._finish(run, ending)

    def withdraw(self, run_id: int, why: str) -> Run:
        self.check_open()
        if (run := self.run(run_id)) is None:
            raise StudyError(f"This study has no run {run_id}. It has {len(self._book.runs)}, with ids from 0.")
        if run.status in (Status.WITHDRAWN, Status.CANCELLED):
            raise StudyError(f"Run {run_id} is {run.status} already.")
        taught = run.teaches
        if run.status is Status.PENDING:
            self._book.cancel(run, why)
        else:
            self._book.withdraw(run, why)
        self._after_rewriting(restart=taught)
        return run

    def add_earlier(self, earlier: Iterable[EarlierRun]) -> None:
        """Add evaluations made elsewhere, all or none. They inform the method and cost no budget."""
        self.check_open()
        if runs := self._book.add_earlier(earlier):
            self.search.observe(runs)
            self._stage_snapshot()
            self._publish(UNFINISHED)

    def progress(self) -> Progress:
        return self._standing.progress()

    def result(self) -> Result:
        return self._standing.result(self._stop())

    def conclude(self, stop: Stop | None = None) -> Result:
        """The result, noted in the file for whoever reads it later."""
        stop = stop or self._stop()
        self._publish(stop, in_full=True)
        return self._standing.result(stop)

    def check_open(self) -> None:
        if self.writer is not None:
            self.writer.check_open()
        if self._closed:
            raise StudyError("This Study is closed. Ask and tell inside its `with` block.")

    def close(self) -> None:
        try:
            if self.writer is not None and self.writer.lock.refusal() is None and self._standing.lacks_findings:
                self._publish(None, in_full=True)
        finally:
            self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close() if exception[0] is None else self._release()

    def _open(self, seed: int, budget: Budget) -> None:
        problem, writer, search = self.problem, self.writer, self.search
        self._book = book = opening.open_book(problem, seed, budget, writer)
        self.finished, self.pending, self.ledger = book.finished, book.pending, book.ledger
        self._orphans = deque(book.pending)
        if writer is not None:
            opening.resume_search(search, book, writer)
        conclusion = conclusion_of(problem, search, book)
        self._schedule = Schedule(problem, search, book, conclusion, self.retries if self._checks else None)
        self._standing, self.inquest = Standing(problem, search, book, conclusion, writer), self._schedule.inquest
        if writer is not None:
            for outcome in writer.inbox.left_over(book.pending):
                self.record(outcome)
            writer.inbox.clear()
            self._publish(UNFINISHED if book.pending or not book.finished else None)

    def _release(self) -> None:
        self._closed = True
        if self.writer is not None:
            self.writer.lock.release()

    def _next(self, slots: int) -> Step | Stop | None:
        def refill() -> None:
            self.search.refill(slots)
            self._stage_snapshot()

        if self.search.cut_short:
            self._restart()
        return self._schedule.next(refill)

    def _hand_out(self, step: Step) -> Request:
        if step.purpose is Purpose.SEARCH and self.search.inherited is not None:
            self.search.take_over()
            self._stage_snapshot()
        self._standing.stage(UNFINISHED)
        run = self._book.open(step, self.search.round, self._method_weighs)
        if step.purpose is Purpose.SEARCH:
            self.search.hand_out(run)
        return self._book.request(run)

    def _tellable(self, run_id: int) -> Run:
        self.check_open()
        run = self.run(run_id)
        if run is None or run.status not in (Status.PENDING, Status.WITHDRAWN):
            told = run is not None and run.status is not Status.CANCELLED
            remedy = f" To correct run {run_id}, withdraw it first." if told else ""
            raise StudyError(f"{run_id} is no open request of this study. Tell each request from ask() once.{remedy}")
        return run

    def _design_set(self, run: Run, x: Point) -> Array:
        space = self.problem.space
        if isinstance(x, Mapping):
            if unknown := [name for name in x if name not in space.names]:
                raise unknown_name("parameter", unknown[0], space.names)
            x = {**(run.x if space.named else dict(zip(space.names, run.values, strict=True))), **x}
        return space.parse(x)

    def _finish(self, run: Run, ending: Ending) -> Run:
        # The run is safe before the method sees it, since that may take long or raise.
        if run.status is Status.WITHDRAWN:
            self._book.correct(run, ending)
            self._after_rewriting(restart=run.teaches)
            return run
        if ending.samples is None and ending.cause is None and self._checks:
            ending = replace(ending, cause=self.inquest.cause_at_once(run))
        self._book.finish(run, ending)
        if self.writer is not None:
            self.writer.inbox.settle(run)
        self._learn_from(run)
        # Failing here would report as lost a run that is stored. The next write takes the standing along.
        with suppress(StudyError):
            self._publish(UNFINISHED if run.purpose is not Purpose.CONFIRM or self.pending else None)
        if ending.samples is not None and not self._seen_samples:
            self._seen_samples = True
            warn_of_conditions(self.problem, ending.samples)
        return run

    def _learn_from(self, run: Run) -> None:
        if run.purpose is Purpose.SEARCH and run.set_aside:
            self.search.put_back(run)
            self._stage_snapshot()
        elif run.purpose is Purpose.SEARCH:
            if not run.ok and self._checks and self.inquest.opens_a_streak(run):
                self.search.mark_place()
            self.search.observe([run])
        elif run.purpose is Purpose.CHECK:
            self._explain(*self.inquest.conclude_from(run))
        if run.ok and self._checks and (refuted := self._schedule.readings.refuted()) is not None:
            wrong, repeat = refuted
            why = f"it stood out from its neighbours, and run {repeat.id} of the same design gave {repeat.value:.6g}."
            self._book.withdraw(wrong, why, None if repeat.teaches else repeat)
            self._restart()

    def _explain(self, failures: Sequence[Run], cause: Cause) -> None:
        taught = [run for run in failures if run.teaches]
        if failures:
            self._book.explain(failures, cause)
        if taught and cause is not Cause.DESIGN:
            self._restart(self.search.place_before(taught))

    def _after_rewriting(self, *, restart: bool) -> None:
        self._restart() if restart else self._stage_snapshot()
        self._publish(UNFINISHED)

    def _restart(self, snapshot: State | None = None) -> None:
        """Let the method forget: it goes back to a snapshot, or starts anew from the runs that still count."""
        self.search.restart([*self.finished, *self.pending.values()], snapshot, self._book.evidence.deterministic)
        self._stage_snapshot()

    def _stop(self) -> Stop:
        return self._schedule.final_stop() or UNFINISHED

    def _stage_snapshot(self) -> None:
        # The earlier method keeps its place in the file for as long as its answer stands.
        if self.writer is not None and self.search.inherited is None and not self.search.cut_short:
            self.writer.stage_snapshot(self.search.snapshot())

    def _publish(self, stop: Stop | None, *, in_full: bool = False) -> None:
        """Without a `stop`, the file says that the study has ended only if it has no run left to make."""
        if self.writer is None:
            return
        if stop is None:
            stop = self._schedule.final_stop()
            stop = UNFINISHED if stop is None or self._schedule.owes_runs() else stop
        self._standing.stage(stop, in_full=in_full)
        self.writer.flush()
