"""`simwise init`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.output import Answer, Json
from simwise.errors import ProblemError


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write it.")] = Path(),
    external: Annotated[bool, typer.Option("--external", help="Start from a program that is driven by files.")] = False,
    as_json: Json = False,
) -> Answer:
    """Write a small working project to adapt."""
    starter = files("simwise.cli") / "starters" / ("external" if external else "function")
    contents = {folder / item.name.removesuffix(".in"): item.read_bytes() for item in starter.iterdir()}
    if taken := sorted(str(path) for path in contents if path.exists()):
        raise ProblemError(f"This would replace {' and '.join(taken)}. Name a new folder: simwise init my-project")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    written, problem = sorted(map(str, contents)), shlex.quote(str(folder / "problem.toml"))
    text = f"Wrote {', '.join(written)}. Next:\n  simwise check {problem}\n  simwise run {problem}"
    return Answer({"files": written}, text)
