"""Whether a row of earlier evaluations is a good run, by whatever column says so."""

from collections.abc import Collection
from enum import Enum

from simwise.errors import ProblemError
from simwise.io.delimited import Row
from simwise.io.numerals import readings
from simwise.io.tables import Table, unescape
from simwise.io.text import fold
from simwise.io.words import truth


class Verdict(Enum):
    GOOD = 0
    FAILED = 1
    SILENT = 2
    """The run says nothing about its design: it is unfinished, taken back, or was ended from outside."""


_WORDS = {
    Verdict.GOOD: "ok okay good fine success successful succeeded done complete completed finished converged valid "
    "pass passed solved optimal normal measured accepted",
    Verdict.FAILED: "failed fail failure error errored err crashed crash timeout timed_out diverged divergent "
    "divergence unconverged nonconverged no_convergence did_not_converge unsuccessful invalid bad aborted abort "
    "singular unstable exception segfault nan nok ko out_of_memory oom max_iterations",
    Verdict.SILENT: "pending running waiting pruned queued submitted open todo incomplete unfinished skipped "
    "withdrawn cancelled canceled killed preempted node_fail excluded rejected",
}
_VERDICTS = {word: verdict for verdict, words in _WORDS.items() for word in words.split()}
_NEGATIONS = ("not_", "non_", "no_")
_LIKE_STATUS = ("state", "outcome", "run_status", "exit_status", "solver_status", "convergence")
_TRUE_IS_GOOD = ("converged", "success", "successful", "succeeded", "ok", "valid")
_TRUE_IS_BAD = ("failed", "diverged", "crashed", "exit_code", "exitcode", "return_code", "returncode")


class StatusColumns:
    def __init__(self, table: Table, status: int | None, taken: Collection[int], *, look_further: bool) -> None:
        """`status` is the column of that name. `taken` are those that hold parameters and results."""

        def found(headings: Collection[str]) -> list[int]:
            indices = map(table.find, headings) if look_further else ()
            return [index for index in indices if index is not None and index not in taken]

        self._table, self._status = table, status
        self._hints, self._good_flags, self._bad_flags = found(_LIKE_STATUS), found(_TRUE_IS_GOOD), found(_TRUE_IS_BAD)
        # 0 is success as an exit code and failure as a flag, so a number settles nothing unless all rows share it.
        codes = set() if status is None else {row.cells[status] for row in table.rows} - {""}
        self._shared_code = codes.pop() if codes in ({"0"}, {"1"}) else None

    def read(self, row: Row) -> tuple[Verdict, str]:
        """The verdict, and the words of the table that gave it."""
        for index in [*([] if self._status is None else [self._status]), *self._hints]:
            cell = unescape(row.cells[index])
            verdict = Verdict.GOOD if cell in ("", self._shared_code) else _verdict(cell)
            if verdict is None and index == self._status:
                raise ProblemError(
                    f"{self._table.place(row)}: the status {cell[:40]!r} may mean a good run or a failed one. Write ok "
                    "or failed, or have the column ignored: --column status=, or columns={'status': ''}."
                )
            if verdict not in (None, Verdict.GOOD):
                return verdict or Verdict.GOOD, self._quoted(row, index)
        for index in [*self._good_flags, *self._bad_flags]:
            flag = _flag(row.cells[index])
            if flag is not None and flag == (index in self._bad_flags):
                return Verdict.FAILED, self._quoted(row, index)
        return Verdict.GOOD, ""

    def _quoted(self, row: Row, index: int) -> str:
        return f"It was imported with {self._table.heading(index)} {row.cells[index][:200]!r}."


def _verdict(cell: str) -> Verdict | None:
    """Of a cell such as "Not converged" or "failed: mesh"."""
    text = fold(cell).rstrip(".!")
    if text in _VERDICTS:
        return _VERDICTS[text]
    if (flag := truth(cell)) is not None:
        return Verdict.GOOD if flag else Verdict.FAILED
    for negation in _NEGATIONS:
        if text.startswith(negation) and (rest := text.removeprefix(negation)) in _VERDICTS:
            return {Verdict.GOOD: Verdict.FAILED, Verdict.FAILED: Verdict.GOOD}.get(_VERDICTS[rest])
    words = [word.strip(":;,()") for word in text.split("_")]
    negated = any(f"{word}_" in _NEGATIONS for word in words)
    return Verdict.FAILED if not negated and Verdict.FAILED in map(_VERDICTS.get, words) else None


def _flag(cell: str) -> bool | None:
    value = truth(cell)
    value = next(iter(readings(cell).values()), None) if value is None else value
    return None if value is None or value != value else bool(value)
