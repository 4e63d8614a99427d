"""The sheet to fill in: writing it, and reading it back."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simwise.cli.by_hand.cells import Cells
from simwise.cli.by_hand.form import VALUE, Form
from simwise.cli.by_hand.readings import Reading, find_run, inputs_of, placed, says_failed
from simwise.cli.by_hand.settings import DIGITS_IN_E_NOTATION, is_rounded, protected, setting
from simwise.cli.table_files import replace_file, write_csv, write_workbook
from simwise.core.calibration.columns import listed
from simwise.core.display import design_items
from simwise.core.parameters import Choice
from simwise.core.run import Run, Status
from simwise.errors import ProblemError
from simwise.io.delimited import Row
from simwise.io.numerals import is_absent
from simwise.io.tables import Dialect, read_table
from simwise.io.text import fold
from simwise.study.engine import Engine
from simwise.study.importing.status import Verdict
from simwise.types import Array

ID, ROW, FIDELITY, FILE, NOTE = _OWN_HEADINGS = "id", "row", "fidelity", "file", "note"
_MOST_ROWS_A_REQUEST = 200
"""Beyond that, the sheet asks for the name of a file."""


@dataclass
class Filled:
    readings: list[Reading] = field(default_factory=list)
    begun: list[str] = field(default_factory=list)
    """For each open request that is partly filled in, where and what it lacks."""
    unread: list[str] = field(default_factory=list)
    """The headings of the user's own columns."""


class Sheet:
    def __init__(self, path: Path, engine: Engine, form: Form) -> None:
        self._path, self._engine, self._form, self._space = path, engine, form, engine.problem.space
        self._taken = set(_OWN_HEADINGS)
        self._outputs = [self._heading(name, "y_") for name in form.names or [VALUE]]
        self._parameters = {name: self._heading(name, "x_") for name in self._space.names}
        labels = form.labels(engine.problem.draw_inputs(np.random.default_rng(0), 1))
        self._labels = [self._heading(name, "input_") for name in labels]

    def write(self, runs: Sequence[Run], decimal: str) -> int:
        by_file = any(len(self._form.needed(run)) > _MOST_ROWS_A_REQUEST for run in runs)
        numbered = not by_file and any(len(self._form.needed(run)) > 1 for run in runs)
        rows = (row for run in runs for row in self._blank_rows(run, numbered, by_file))

        def write(path: Path) -> int:
            if self._path.suffix.lower() == ".xlsx":
                return write_workbook(path, rows, "requests")
            # Excel takes a file without a byte-order mark for the local code page. Other programs trip on the mark.
            options = (option for p in self._space.parameters.values() for option in getattr(p, "options", ()))
            is_ascii = all(str(text).isascii() for text in (*self._taken, *options))
            with path.open("w", encoding="utf-8" if is_ascii else "utf-8-sig", newline="") as file:
                return write_csv(file, rows, decimal, protected)

        return replace_file(self._path, write)

    def read(self, dialect: Dialect) -> Filled:
        options = [str(o) for p in self._space.parameters.values() if isinstance(p, Choice) for o in p.options]
        headings = [ID, NOTE, *self._outputs, *self._parameters.values(), *self._labels]
        table = read_table(self._path, dialect, [*headings, *map(protected, headings)], options, short_rows=True)
        cells, filled = Cells(table, headings), Filled()
        if not cells.has(ID):
            raise ProblemError(
                f"{table.name} has no column {ID!r}, so it is no sheet from `simwise ask`. "
                f"For the outputs of one run, put its id first: simwise tell ID {self._path}"
            )
        for heading in self._required(cells):
            table.index(heading, "Put its heading back.")
        for run, rows in self._by_request(cells).items():
            self._read_request(find_run(self._engine, run), rows, cells, filled)
        filled.unread = cells.unread(_OWN_HEADINGS)
        return filled

    def _heading(self, name: str, prefix: str) -> str:
        while name in self._taken or fold(name) in _OWN_HEADINGS:
            name = prefix + name
        self._taken.add(name)
        return name

    def _label_columns(self, run: Run) -> dict[str, Array]:
        return dict(zip(self._labels, self._form.labels(inputs_of(self._engine, run)).values(), strict=True))

    def _blank_rows(self, run: Run, numbered: bool, by_file: bool) -> Iterator[dict[str, Any]]:
        design = {self._parameters[name]: _as_cell(value) for name, value in design_items(run.x)}
        if self._engine.problem.fidelities:
            design[FIDELITY] = _fidelity(run)
        if by_file:
            yield {ID: run.id, **design, FILE: None, NOTE: None}
            return
        labels = self._label_columns(run)
        for index, needed in enumerate(self._form.needed(run)):
            if needed.any():
                row = {ID: run.id, **({ROW: index + 1} if numbered else {}), **design}
                row |= {heading: float(column[index]) for heading, column in labels.items()}
                row |= {heading: None if cell else "n/a" for heading, cell in zip(self._outputs, needed, strict=True)}
                yield row | {NOTE: None}

    def _required(self, cells: Cells) -> list[str]:
        """A sheet may leave out all settings. If it has only some, the heading of another was probably retyped."""
        settings = list(self._parameters.values())
        return [*([] if cells.has(FILE) else self._outputs), *(settings if any(map(cells.has, settings)) else [])]

    def _by_request(self, cells: Cells) -> dict[int, list[Row]]:
        requests: dict[int, list[Row]] = {}
        for row in cells.table.rows:
            if cells.text(row, ID):
                requests.setdefault(number := cells.whole(row, ID), []).append(row)
                with placed(cells.table.place(row)):
                    find_run(self._engine, number)
            elif any(cells.text(row, heading) for heading in (*self._outputs, FILE)):
                raise ProblemError(
                    f"{cells.table.place(row)}: this reading has no id. Put it back, or start a remark with #. "
                    "Give a run of your own choice to `simwise import`."
                )
        return requests

    def _read_request(self, run: Run, rows: list[Row], cells: Cells, filled: Filled) -> None:
        place, changes = cells.table.place(rows[0]), self._changes(run, rows, cells)
        note = " ".join(dict.fromkeys(filter(None, (cells.text(row, NOTE) for row in rows))))
        files = list(dict.fromkeys(filter(None, (cells.text(row, FILE) for row in rows))))
        entries = [cells.text(row, heading) for row in rows for heading in self._outputs]
        verdicts = dict(map(cells.verdict, rows))
        if any(fold(cells.text(row, FIDELITY)) not in ("", str(_fidelity(run))) for row in rows):
            raise ProblemError(f"{place}: {FIDELITY} must stay {_fidelity(run)}. Only parameters may be changed.")
        if Verdict.FAILED in verdicts:
            filled.readings.append(Reading(run, None, changes, note or verdicts[Verdict.FAILED], place))
        elif Verdict.SILENT in verdicts:
            filled.begun += [f"{place}: request {run.id} is marked as not done"] * any(entries)
        elif any(map(says_failed, (*entries, *files))):
            filled.readings.append(Reading(run, None, changes, note, place))
        elif files:
            with placed(place):
                if len(files) > 1 or not all(map(is_absent, entries)):
                    raise ProblemError(f"Request {run.id} has a file and other readings too. Keep one.")
                path = self._path.parent / files[0].replace("\\", "/")
                filled.readings.append(Reading(run, self._form.from_file(path, run, Dialect()), changes, note, place))
        else:
            numbers, lacking = self._numbers(run, rows, cells)
            if not lacking.any():
                filled.readings.append(
                    Reading(run, self._form.from_table(numbers, self._form.names), changes, note, place)
                )
            elif run.status is Status.PENDING and (changes or note or not np.isnan(numbers).all()):
                row, column = np.argwhere(lacking)[0]
                where = f" in its row {row + 1}" * (len(lacking) > 1)
                filled.begun.append(f"{place}: request {run.id} has no {self._outputs[column]}{where}")

    def _changes(self, run: Run, rows: list[Row], cells: Cells) -> dict[str, Any]:
        """One row of a request is enough to change a setting."""
        changes: dict[str, Any] = {}
        asked = dict(design_items(run.x if run.asked is None else self._space.present(np.array(run.asked))))
        for name, recorded in design_items(run.x):
            heading, values = self._parameters[name], []
            for row in (row for row in rows if cells.text(row, heading)):
                number, cell = partial(cells.number, row, heading), cells.text(row, heading, as_written=True)
                if not isinstance(parameter := self._space.parameters[name], Choice):
                    number()  # its error has a place already
                with placed(cells.table.place(row)):
                    read = partial(setting, name, parameter, cell=cell, number=number, as_shown=cells.is_text)
                    values.append(recorded if read(recorded) == recorded else read(asked[name]))
            others = [value for value in dict.fromkeys(values) if value != asked[name]] or values[:1]
            if len(others) > 1:
                raise ProblemError(
                    f"{cells.table.place(rows[0])}: request {run.id} has {name} = {others[0]} in one row and "
                    f"{others[1]} in another. All its rows are for one design."
                )
            if others and others[0] != recorded:
                changes[name] = others[0]
        return changes

    def _numbers(self, run: Run, rows: list[Row], cells: Cells) -> tuple[Array, Array]:
        """The table of readings, and which of its cells are still to be filled in."""
        lacking, labels = self._form.needed(run).copy(), self._label_columns(run)
        numbers, seen = np.full(lacking.shape, np.nan), np.zeros(lacking.shape, dtype=bool)
        for row in rows:
            columns = [i for i, heading in enumerate(self._outputs) if _is_filled(cells.text(row, heading))]
            known = [heading for heading in labels if cells.text(row, heading)]
            if not columns:
                continue
            place = cells.table.place(row)
            index = cells.whole(row, ROW) - 1 if cells.text(row, ROW) else 0 if len(lacking) == 1 else -1
            if not 0 <= index < len(lacking):
                raise ProblemError(f"{place}: the column {ROW!r} must count from 1 to {len(lacking)}. Put it back.")
            for heading in known:
                if not is_rounded(cells.number(row, heading), labels[heading][index], DIGITS_IN_E_NOTATION):
                    raise ProblemError(
                        f"{place}: {heading} must stay {labels[heading][index]:.9g}. Only parameters may be changed."
                    )
            cells.check_for_a_split_number(row, self._outputs[-1], NOTE)
            for column in columns:
                value = cells.number(row, self._outputs[column])
                if seen[index, column] and not np.array_equal(value, numbers[index, column], equal_nan=True):
                    raise ProblemError(
                        f"{place}: request {run.id} has another {self._outputs[column]} further up. Keep one. "
                        "For several readings of each design, set samples in [problem]."
                    )
                numbers[index, column], seen[index, column] = value, True
        return numbers, lacking & ~seen


def warn_of_leftovers(filled: Filled) -> None:
    for lack in filled.begun:
        warnings.warn(f"{lack}, so it stays open. Write NaN for an absent output, or failed.", stacklevel=2)
    if filled.unread:
        warnings.warn(
            f"Not read: the sheet's own {listed(filled.unread)}. Remarks go under {NOTE!r}, and further "
            "outputs must be listed under outputs in [problem].",
            stacklevel=2,
        )


def _fidelity(run: Run) -> int | str:
    return "full" if run.fidelity is None else run.fidelity


def _as_cell(setting: Any) -> Any:
    """A spreadsheet keeps 15 digits, and the rest is only the dust of arithmetic."""
    return "None" if setting is None else float(f"{setting:.15g}") if isinstance(setting, float) else setting


def _is_filled(cell: str) -> bool:
    """A dash, or the error of a formula whose cells are empty, is how people and sheets say "not yet"."""
    return not is_absent(cell) or cell.lower() == "nan"
