"""Where a study stands, in the user's terms and in its file."""

from collections.abc import Sequence
from dataclasses import replace

from simwise.core.history import History
from simwise.core.problem import Job, Problem
from simwise.core.result import Alternative, Findings, Progress, Result, Stop, StopReason
from simwise.core.run import Run
from simwise.study.advice import remarks
from simwise.study.book import Book
from simwise.study.conclusion import Conclusion, Verdict
from simwise.study.edit import allowing_for_an_edit
from simwise.study.prediction.hook import PredictionHook
from simwise.study.search import Search
from simwise.study.storage.writer import Writer

UNFINISHED = Stop(StopReason.UNFINISHED, "The search has not ended.")


class Standing:
    def __init__(
        self, problem: Problem, search: Search, book: Book, conclusion: Conclusion, writer: Writer | None
    ) -> None:
        self._problem, self._search, self._book, self._conclusion = problem, search, book, conclusion
        self._writer = writer
        self._findings: tuple[tuple[int, StopReason], Findings | None] | None = None
        self._stored: tuple[int, StopReason | None] | None = book.revision, None
        """What the file's findings are about, if it may hold any."""

    def progress(self) -> Progress:
        best, ledger = self._search.recommend(), self._book.ledger
        return Progress(
            x=self._problem.space.decode(best.u),
            value=self._problem.sign * best.objective,
            runs=ledger.runs,
            samples=ledger.samples,
            cost=ledger.cost,
            failures=ledger.failures,
            rounds=ledger.rounds,
            seconds=ledger.seconds,
            spent=ledger.spent,
        )

    def result(self, stop: Stop) -> Result:
        verdict = self._verdict(stop)
        result = self._bare_result(verdict, self._book.finished)
        findings = self._findings_of(verdict)
        if findings is None:
            return result
        return replace(result, fit=findings) if self._problem.job is Job.FIT else replace(result, front=findings)

    def stage(self, stop: Stop, *, in_full: bool = False) -> None:
        """Findings may be large and slow, so a search that goes on stores none, and drops those that it outdates."""
        if (writer := self._writer) is None:
            return
        in_full = in_full or stop.reason is not StopReason.UNFINISHED
        verdict = self._verdict(stop)
        result, space = self._bare_result(verdict, self._book.finished if in_full else ()), self._problem.space
        others = [[space.parse(other.x).tolist(), other.value] for other in result.alternatives]
        writer.stage("method", result.method)
        writer.stage("standing", {**result.to_dict(), "values": verdict.values.tolist(), "alternatives": others})
        if self._problem.job is Job.DESIGN:
            return
        if in_full and self._stored != (key := (self._book.revision, verdict.stop.reason)):
            findings = self._findings_of(verdict)
            writer.stage_findings(None if findings is None else findings.to_state())
            self._stored = key
        elif self._stored is not None and self._stored[0] != self._book.revision:
            writer.stage_findings(None)
            self._stored = None

    @property
    def lacks_findings(self) -> bool:
        """Whether the file would hold more after `stage(..., in_full=True)`."""
        return self._problem.job is not Job.DESIGN and self._stored is None

    def _verdict(self, stop: Stop) -> Verdict:
        return allowing_for_an_edit(self._conclusion.verdict(stop), self._book)

    def _findings_of(self, verdict: Verdict) -> Findings | None:
        key = self._book.revision, verdict.stop.reason
        if self._findings is None or self._findings[0] != key:
            has_values = any(run.ok for run in self._book.finished)
            self._findings = key, self._conclusion.findings(verdict) if has_values else None
        return self._findings[1]

    def _bare_result(self, verdict: Verdict, runs: Sequence[Run]) -> Result:
        problem, ledger, stop = self._problem, self._book.ledger, verdict.stop
        alternatives = (
            Alternative(problem.space.decode(basin.u), problem.sign * basin.objective) for basin in stop.alternatives
        )
        return Result(
            x=problem.space.present(verdict.values),
            value=verdict.objective.value,
            interval=verdict.objective.interval,
            feasible=verdict.feasible,
            constraints=verdict.constraints,
            runs=ledger.runs,
            samples=ledger.samples,
            cost=ledger.cost,
            failures=ledger.failures,
            rounds=ledger.rounds,
            seconds=ledger.seconds,
            method=self._search.author,
            stop_reason=stop.reason,
            advice=" ".join([stop.advice, *verdict.notes, *remarks(problem, self._search, ledger, verdict, runs)]),
            history=History(runs),
            alternatives=tuple(alternatives),
            problem=problem,
            predictor=PredictionHook.of_problem(problem),
        )
