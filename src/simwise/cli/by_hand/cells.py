"""The cells of a filled sheet, by their headings."""

import math
from collections.abc import Sequence

from simwise.cli.by_hand.settings import protected
from simwise.errors import ProblemError
from simwise.io.delimited import Row
from simwise.io.tables import Table
from simwise.io.words import truth
from simwise.study.importing.status import StatusColumns, Verdict


class Cells:
    def __init__(self, table: Table, headings: Sequence[str]) -> None:
        self.table, self._found = table, dict[str, int | None]()
        self.is_text = table.delimiter is not None
        taken = {index for index in map(self._index, headings) if index is not None}
        status = None if self._index("status") in taken else self._index("status")
        self._status = StatusColumns(table, status, taken, look_further=True)

    def verdict(self, row: Row) -> tuple[Verdict, str]:
        """By a column that the user has added: a 0 beside "diverged" is no reading."""
        try:
            verdict, why = self._status.read(row)
        except ProblemError:
            status = self.text(row, "status")
            raise ProblemError(f"{self.table.place(row)}: for the status {status!r}, write ok or failed.") from None
        return verdict, why.replace("imported", "told")

    def has(self, heading: str) -> bool:
        return self._index(heading) is not None

    def text(self, row: Row, heading: str, as_written: bool = False) -> str:
        cell = "" if (index := self._index(heading)) is None else row.cells[index]
        return cell if as_written else cell.removeprefix("'")

    def number(self, row: Row, heading: str) -> float:
        value = truth(self.text(row, heading))
        return self.table.number(row, self._index(heading) or 0) if value is None else float(value)

    def whole(self, row: Row, heading: str) -> int:
        if not math.isfinite(number := self.number(row, heading)) or not number.is_integer():
            raise ProblemError(f"{self.table.place(row)}: {heading} is {self.text(row, heading)!r}. Put it back.")
        return int(number)

    def check_for_a_split_number(self, row: Row, heading: str, note: str) -> None:
        whole, rest = self.text(row, heading), self.text(row, note)
        if self.table.delimiter == "," and whole.lstrip("+-").isdigit() and rest.isdigit():
            raise ProblemError(
                f"{self.table.place(row)}: {whole},{rest} may be one number, or {whole} and a note. "
                f"Write {whole}.{rest}, or put a word into the note."
            )

    def unread(self, known: Sequence[str]) -> list[str]:
        taken = {*map(self._index, known), *self._found.values()}
        width = len(self.table.rows[0].cells)
        used = [i for i in range(width) if i not in taken and any(row.cells[i] for row in self.table.rows)]
        return [self.table.heading(index) or f"column {index + 1}" for index in used]

    def _index(self, heading: str) -> int | None:
        if heading not in self._found:
            found = self.table.find(heading)
            self._found[heading] = self.table.find(protected(heading)) if found is None else found
        return self._found[heading]
