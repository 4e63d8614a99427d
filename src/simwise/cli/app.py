"""The table of commands."""

import importlib
from typing import Annotated

import typer

import simwise
from simwise.cli.output import as_command

# Each module defines `command`. It imports whatever is slow inside that function, so that --help stays quick.
_MODULES = {
    "init": "init",
    "check": "check",
    "run": "run",
    "status": "status",
    "report": "report",
    "export": "export",
    "import": "import_",
    "train": "train",
    "bench": "bench",
    "demo": "demo",
}


def build_app() -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback(help=simwise.__doc__)(_options)
    for name, module in _MODULES.items():
        app.command(name)(as_command(importlib.import_module(f"simwise.cli.{module}").command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"simwise {simwise.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass
