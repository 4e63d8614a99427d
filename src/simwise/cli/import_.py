"""`simwise import`."""

from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.arguments import Decimal, Encoding, OtherStudy, ProblemPath, SheetName
from simwise.cli.output import Answer, Json
from simwise.core.display import counted
from simwise.errors import ProblemError


def command(
    problem: ProblemPath,
    source: Annotated[Path, typer.Argument(help="A CSV or xlsx table, or another study file.")],
    column: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=HEADING", help="Where a parameter or the value is, if its heading differs."),
    ] = None,
    sheet: SheetName = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    study: OtherStudy = None,
    as_json: Json = False,
) -> Answer:
    """Bring earlier evaluations into a problem's study.

    They inform the search and cost no budget. A table needs a column for each parameter, and one named value.
    """
    from simwise.cli.project import load_project

    if wrong := [pair for pair in column or () if "=" not in pair]:
        raise ProblemError(f"--column takes NAME=HEADING, as in --column value=gain, not {wrong[0]!r}.")
    if problem.suffix.lower() in (".csv", ".tsv", ".xlsx") or source.suffix.lower() == ".toml":
        raise ProblemError("The problem file comes first: simwise import problem.toml earlier.csv")
    columns = {name.strip(): heading.strip() for name, _, heading in (pair.partition("=") for pair in column or ())}
    project = load_project(problem, study=study)
    with project.open_study() as opened:
        count = opened.import_runs(source, columns=columns, sheet=sheet, encoding=encoding, decimal=decimal)
        new = opened.engine.finished[len(opened.engine.finished) - count :]
    failed = sum(not run.ok for run in new)
    outside = sum(not project.problem.space.contains(run.u) for run in new)
    lines = [f"Imported {counted(count, 'run')} into {project.study}." if count else f"{source} holds no new run."]
    lines += [f"{failed:,} failed, and the search steers away from them."] * bool(failed)
    lines += [f"{outside:,} outside the bounds or off the grid can inform the search but not be its answer."] * bool(
        outside
    )
    return Answer(
        {"imported": count, "failed": failed, "outside": outside, "study": str(project.study)}, "\n".join(lines)
    )
