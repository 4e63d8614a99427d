"""`simwise withdraw`."""

from typing import Annotated

import typer

from simwise.cli.arguments import OtherStudy, split_problem
from simwise.cli.output import Answer, Json


def command(
    words: Annotated[list[str], typer.Argument(metavar="[PROBLEM] ID... [WHY]", show_default=False)],
    why: Annotated[str, typer.Option("--why", "--note", help="The reason, which stays on record.")] = "",
    study: OtherStudy = None,
    as_json: Json = False,
) -> Answer:
    """Take back a wrong reading, or cancel an open request.

    The reading stays on record, but no longer counts. `simwise tell` with the same id then gives the right one.
    """
    from simwise.cli.by_hand.telling import withdraw

    problem, words = split_problem(words)
    return withdraw(problem, study, words, why)
