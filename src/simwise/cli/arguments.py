"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

DEFAULT_PROBLEM = Path("problem.toml")

ProblemPath = Annotated[Path, typer.Argument(help="The problem file, or its folder.")]
StudyPath = Annotated[Path, typer.Argument(help="A study file, or the problem file that it belongs to.")]
OtherStudy = Annotated[Path | None, typer.Option("--study", help="Use this study file instead of the problem file's.")]
MethodName = Annotated[str | None, typer.Option(help="The method's name.")]
MaxRuns = Annotated[int | None, typer.Option(help="The most runs, confirming ones included.")]
Workers = Annotated[int | None, typer.Option(help="How many runs go on at once.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
