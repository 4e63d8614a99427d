"""`simwise report`."""

from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.output import Answer, Json


def command(
    studies: Annotated[list[Path], typer.Argument(help="Study files, or problem files. Several are compared.")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The page to write. By default it is named after the study.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    as_json: Json = False,
) -> Answer:
    """Write one self-contained HTML page on what happened in a study, even while it runs."""
    from simwise.cli.project import study_path
    from simwise.report import write_report

    paths = [study_path(study) for study in studies]
    default = Path("comparison.html") if len(paths) > 1 else paths[0].with_suffix(".html")
    page = write_report(paths, output or default, title=title)
    return Answer({"report": str(page), "bytes": page.stat().st_size}, f"Wrote {page}")
