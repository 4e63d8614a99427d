"""`simwise tell`."""

from typing import Annotated

import typer

from simwise.cli.arguments import Decimal, Encoding, OtherStudy, SheetName, split_problem
from simwise.cli.output import Answer, Json

# A negative reading looks like an option.
SETTINGS = {"ignore_unknown_options": True}


def command(
    words: Annotated[list[str], typer.Argument(metavar="[PROBLEM] ID READING... | SHEET", show_default=False)],
    settings: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="What was really set, if it differs.")
    ] = None,
    note: Annotated[str, typer.Option(help="A remark to keep with the run, such as why it failed.")] = "",
    correct: Annotated[bool, typer.Option("--correct", help="Replace a reading that was told before.")] = False,
    sheet: SheetName = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    study: OtherStudy = None,
    as_json: Json = False,
) -> Answer:
    """Record the readings of runs that you made.

    \b
    simwise tell 3 0.82                    one value
    simwise tell 3 yield=0.82 purity=0.97  several outputs
    simwise tell 3 result.csv              a file of outputs
    simwise tell 3 failed --note "leak"    no reading
    simwise tell day1.xlsx                 a sheet from `simwise ask`, all or nothing
    """
    from simwise.cli.by_hand.telling import tell
    from simwise.io.tables import Dialect

    if unknown := [word for word in words if word.startswith("--")]:
        raise typer.BadParameter(f"No such option: {unknown[0]}")
    problem, words = split_problem(words)
    return tell(problem, study, words, settings or [], note, correct, Dialect(encoding, decimal, sheet))
