"""`simwise export`."""

import csv
import io
import math
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, TextIO

import numpy as np
import typer

from simwise.cli.arguments import DEFAULT_PROBLEM, StudyPath
from simwise.cli.output import Answer, Json, printable
from simwise.core.display import counted
from simwise.core.history import History
from simwise.errors import ProblemError
from simwise.io.tables import escape
from simwise.study.record import read_study

_FORMATS = ".csv", ".xlsx"
_SHEET_ROWS, _CELL_LETTERS = 2**20, 32767  # Excel's limits


def command(
    study: StudyPath = DEFAULT_PROBLEM,
    file: Annotated[Path | None, typer.Argument(help="A .csv or .xlsx file. Without one, CSV is printed.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The file, as an option.")] = None,
    samples: Annotated[bool, typer.Option("--samples", help="One row a sample, with its inputs and outputs.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace any file, not only a CSV export.")] = False,
    as_json: Json = False,
) -> Answer:
    """Write a study's runs as CSV or xlsx."""
    from simwise.cli.project import study_path

    if study.suffix.lower() in _FORMATS:
        raise ProblemError(f"{study} is not a study. To write that file, run: simwise export -o {study}")
    record, target = read_study(study_path(study)), output or file
    if not record.result.history:
        raise ProblemError(f"{record.name} has no finished run yet. Run it first.")
    rows = _sample_rows(record.result.history) if samples else record.result.history.rows()
    if target is None or str(target) == "-":
        if as_json:
            return Answer({"rows": list(rows)}, "")
        _write_csv(text := io.StringIO(), rows)
        return Answer({}, text.getvalue().removesuffix("\n"))
    if target.suffix.lower() not in _FORMATS:
        raise ProblemError(f"Cannot tell the format of {target}. End its name in .csv or .xlsx.")
    if target.exists() and not force and not _is_export(target):
        raise ProblemError(f"{target} exists and may hold your own work. Choose another name, or add --force.")
    count = _write(target, rows)
    return Answer({"file": str(target), "rows": count}, f"Wrote {counted(count, 'row')} to {target}.")


def _sample_rows(history: History) -> Iterator[dict[str, Any]]:
    for run, row in zip(history, history.rows(), strict=True):
        if (data := run.data()) is None:
            continue
        design = dict(list(row.items())[: 1 + len(run.space.names)])
        blocks = {
            "input": data.inputs,
            "output": data.outputs.reshape(len(data.losses), -1),
            "constraint": data.constraints,
        }
        names = [f"{kind}{index}" for kind, block in blocks.items() for index in range(block.shape[1])]
        names = ["sample", *names, "loss"]
        design = {f"x_{name}" if name in names else name: value for name, value in design.items()}
        for sample, numbers in enumerate(np.column_stack([*blocks.values(), run.sign * data.losses]).tolist()):
            yield {**design, "fidelity": run.fidelity, **dict(zip(names, [sample, *numbers], strict=True))}


def _is_export(path: Path) -> bool:
    if path.suffix.lower() != ".csv":
        return False
    with path.open("rb") as file:
        header = file.readline(10**6)
    return not header or (header.startswith(b"run,") and b",fidelity," in header)


def _write(target: Path, rows: Iterable[dict[str, Any]]) -> int:
    """A failure leaves the file that was there."""
    partial = target.with_name(f"{target.name}.{os.getpid()}.partial")
    try:
        if target.suffix.lower() == ".xlsx":
            count = _write_sheet(partial, rows)
        else:
            with partial.open("w", encoding="utf-8", newline="") as file:
                count = _write_csv(file, rows)
        partial.replace(target)
    except OSError as error:
        raise ProblemError(f"Cannot write {target}: {error.strerror}. Choose another place.") from error
    finally:
        partial.unlink(missing_ok=True)
    return count


def _lines(rows: Iterable[dict[str, Any]]) -> Iterator[list[Any]]:
    for index, row in enumerate(rows):
        if not index:
            yield list(row)
        yield [None if isinstance(value, float) and math.isnan(value) else value for value in row.values()]


def _write_csv(file: TextIO, rows: Iterable[dict[str, Any]]) -> int:
    writer, count = csv.writer(file, lineterminator="\n"), 0
    for line in _lines(rows):
        writer.writerow(escape(printable(value)) if isinstance(value, str) else value for value in line)
        count += 1
    return max(count - 1, 0)


def _write_sheet(path: Path, rows: Iterable[dict[str, Any]]) -> int:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    def cell(value: Any) -> Any:
        if not isinstance(value, str) and value not in (math.inf, -math.inf):  # a sheet has no infinite number
            return value
        text = WriteOnlyCell(sheet, printable(str(value))[:_CELL_LETTERS])
        text.data_type = "s"  # never a formula
        return text

    with path.open("wb") as file:
        workbook, count = Workbook(write_only=True), 0
        sheet = workbook.create_sheet("runs")
        for line in _lines(rows):
            if (count := count + 1) > _SHEET_ROWS:
                raise ProblemError(f"A sheet holds at most {_SHEET_ROWS:,} rows. Export to .csv.")
            sheet.append([cell(value) for value in line])
        workbook.save(file)
    return max(count - 1, 0)
