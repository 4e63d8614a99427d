"""An edit of the simulator in the middle of a study. It may be harmless, so the runs are kept, and the result tells."""

from dataclasses import replace

from simwise.core.result import StopReason
from simwise.study.book import Book
from simwise.study.conclusion import Verdict

REMEDY = "If that alters results, start a new study: name another study file (--study), or delete this one."
_CLAIMS = (StopReason.CONVERGED, StopReason.EXHAUSTED, StopReason.TARGET)
_UNTRIED = "This answer has not been run since the simulator changed, so it is shown only for the earlier one."


def allowing_for_an_edit(verdict: Verdict, book: Book) -> Verdict:
    if not book.edited_before:
        return verdict
    stop = verdict.stop
    if stop.reason in _CLAIMS and all(run.id < book.edited_before for run in book.evidence.at(verdict.values)):
        stop = replace(stop, reason=StopReason.UNCONFIRMED, advice=_UNTRIED)
    note = f"The simulator, or a file that it reads, changed after run {book.edited_before - 1}. {REMEDY}"
    return replace(verdict, stop=stop, notes=(note, *verdict.notes))
