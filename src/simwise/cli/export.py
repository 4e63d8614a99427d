"""`simwise export`."""

import io
from pathlib import Path
from typing import Annotated

import typer

from simwise.cli import export_rows
from simwise.cli.arguments import DEFAULT_PROBLEM, StudyPath
from simwise.cli.output import Answer, Json
from simwise.cli.study_paths import commands_for, read_begun
from simwise.cli.table_files import FORMATS, Rows, check_format, replace_file, write_csv, write_workbook
from simwise.core.display import counted
from simwise.errors import ProblemError


def command(
    study: StudyPath = DEFAULT_PROBLEM,
    file: Annotated[Path | None, typer.Argument(help="A .csv or .xlsx file. Without one, CSV is printed.")] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The file, as an option.")] = None,
    samples: Annotated[bool, typer.Option("--samples", help="One row a sample, with its inputs and outputs.")] = False,
    fit: Annotated[bool, typer.Option("--fit", help="One row a fitted parameter, with its error.")] = False,
    curves: Annotated[bool, typer.Option("--curves", help="One row a measured point, with the fit.")] = False,
    front: Annotated[bool, typer.Option("--front", help="One row a design of the front.")] = False,
    force: Annotated[bool, typer.Option("--force", help="Replace any file, not only a CSV export of runs.")] = False,
    as_json: Json = False,
) -> Answer:
    """Write a study's runs, fit or front as CSV or xlsx."""
    if study.suffix.lower() in FORMATS:
        raise ProblemError(f"{study} is not a study. To write that file, run: simwise export -o {study}")
    flags = {"samples": samples, "fit": fit, "curves": curves, "front": front}
    kind, *others = [name for name, chosen in flags.items() if chosen] or ["runs"]
    if others:
        raise ProblemError(f"--{kind} and --{others[0]} are different tables. Export one at a time.")
    record, target = read_begun(study), output or file
    rows = export_rows.TABLES[kind](record)
    if target is None or str(target) == "-":
        if as_json:
            return Answer({"rows": list(rows)}, "")
        write_csv(text := io.StringIO(), rows)
        return Answer({}, text.getvalue().removesuffix("\n"))
    check_format(target)
    if target.exists() and not force and not _is_export(target):
        raise ProblemError(f"{target} exists and may hold your own work. Choose another name, or add --force.")
    count = _write(target, rows, "runs" if samples else kind)
    lines = [f"Wrote {counted(count, 'row')} to {target}."]
    if kind == "runs" and record.problem["by_hand"] and record.pending:
        sheet = commands_for(study).line("ask", "-o", "sheet.xlsx")
        lines.append(f"{counted(len(record.pending), 'request')} still open. For a sheet to fill in: {sheet}")
    return Answer({"file": str(target), "rows": count}, "\n".join(lines))


def _is_export(path: Path) -> bool:
    if path.suffix.lower() != ".csv":
        return False
    with path.open("rb") as file:
        header = file.readline(10**6)
    return not header or (header.startswith(b"run,") and b",fidelity," in header)


def _write(target: Path, rows: Rows, title: str) -> int:
    def write(path: Path) -> int:
        if target.suffix.lower() == ".xlsx":
            return write_workbook(path, rows, title)
        with path.open("w", encoding="utf-8", newline="") as file:
            return write_csv(file, rows)

    return replace_file(target, write)
