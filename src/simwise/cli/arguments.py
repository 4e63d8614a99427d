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
Encoding = Annotated[str | None, typer.Option(help="The text's encoding, such as cp1251.")]
Decimal = Annotated[str | None, typer.Option(help="The decimal mark: '.' or ','.")]
SheetName = Annotated[str | None, typer.Option(help="The sheet of a workbook, if several could be meant.")]


def split_problem(words: list[str]) -> tuple[Path, list[str]]:
    """For commands whose first word, the problem file, may be left out."""
    first = Path(words[0] if words else "")
    is_folder = first.is_dir() and (not first.name.isdigit() or (first / DEFAULT_PROBLEM).exists())
    if words and (first.suffix.lower() in (".toml", ".db") or is_folder):
        return first, words[1:]
    return DEFAULT_PROBLEM, words
