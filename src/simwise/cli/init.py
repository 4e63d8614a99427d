"""`simwise init`."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.next_steps import Commands
from simwise.cli.output import Answer, Json
from simwise.errors import ProblemError

_STARTERS = {
    (): ["function"],
    ("--external",): ["external"],
    ("--fit",): ["fit", "discharge"],
    ("--fit", "--external"): ["fit-external", "discharge"],
    ("--front",): ["front"],
    ("--front", "--external"): ["front-external"],
    ("--by-hand",): ["by-hand"],
}
"""The folders whose files make each project."""


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write it.")] = Path(),
    fit: Annotated[bool, typer.Option("--fit", help="Fit a model to measurements.")] = False,
    front: Annotated[bool, typer.Option("--front", "--trade-off", help="Explore a trade-off.")] = False,
    external: Annotated[bool, typer.Option("--external", help="Start from a program that is driven by files.")] = False,
    by_hand: Annotated[bool, typer.Option("--by-hand", help="Make the runs yourself, as in a lab.")] = False,
    as_json: Json = False,
) -> Answer:
    """Write a small working project to adapt."""
    flags = {"--fit": fit, "--front": front, "--external": external, "--by-hand": by_hand}
    chosen = tuple(flag for flag, given in flags.items() if given)
    if chosen not in _STARTERS:
        remedy = f"Take {chosen[0]} alone, and remove its [simulator] table." if by_hand else "Choose one job."
        raise ProblemError(f"There is no starter for {' with '.join(chosen)}. {remedy}")
    items = [item for name in _STARTERS[chosen] for item in (files("simwise.cli") / "starters" / name).iterdir()]
    contents = {folder / item.name.removesuffix(".in"): item.read_bytes() for item in items}
    if taken := sorted(str(path) for path in contents if path.exists()):
        raise ProblemError(f"This would replace {' and '.join(taken)}. Name a new folder: simwise init my-project")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        path.write_bytes(content)
    written, commands = sorted(map(str, contents)), Commands(folder / "problem.toml")
    steps = commands.line("check"), commands.line("ask" if by_hand else "run")
    return Answer({"files": written}, "\n  ".join([f"Wrote {', '.join(written)}. Next:", *steps]))
