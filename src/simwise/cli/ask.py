"""`simwise ask`."""

from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.arguments import DEFAULT_PROBLEM, Decimal, OtherStudy, ProblemPath
from simwise.cli.output import Answer, Json


def command(
    problem: ProblemPath = DEFAULT_PROBLEM,
    file: Annotated[Path | None, typer.Argument(help="A .csv or .xlsx sheet to write, for you to fill in.")] = None,
    count: Annotated[int, typer.Option("--count", "-n", min=1, help="How many requests should be open.")] = 1,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The sheet, as an option.")] = None,
    decimal: Decimal = None,
    force: Annotated[bool, typer.Option("--force", help="Replace a file that holds anything untold.")] = False,
    study: OtherStudy = None,
    as_json: Json = False,
) -> Answer:
    """Get the next designs, to run them yourself.

    Requests stay open until they are told or withdrawn, so asking again shows the same ones.
    """
    from simwise.cli.by_hand.asking import ask
    from simwise.cli.table_files import FORMATS

    if problem.suffix.lower() in FORMATS and file is None:
        problem, file = DEFAULT_PROBLEM, problem
    return ask(problem, study, count, output or file, decimal, force)
