"""`simwise report`."""

from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.arguments import DEFAULT_PROBLEM
from simwise.cli.output import Answer, Json


def command(
    studies: Annotated[
        list[Path] | None, typer.Argument(help="Study or problem files, problem.toml by default. Several are compared.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The page to write. By default it is named after the study.")
    ] = None,
    title: Annotated[str | None, typer.Option(help="The page's heading.")] = None,
    tolerance: Annotated[
        float | None, typer.Option(help="By how much the loss may worsen as a parameter drifts.")
    ] = None,
    as_json: Json = False,
) -> Answer:
    """Write an offline HTML page on a study, even while it runs."""
    from simwise.cli.study_paths import study_path
    from simwise.report import write_report

    paths = [study_path(study) for study in studies or [DEFAULT_PROBLEM]]
    default = Path("comparison.html") if len(paths) > 1 else paths[0].with_suffix(".html")
    page = write_report(paths, output or default, title=title, tolerance=tolerance)
    return Answer({"report": str(page), "bytes": page.stat().st_size}, f"Wrote {page}")
