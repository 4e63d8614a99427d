"""The table of commands."""

import importlib
from typing import Annotated

import typer

import simwise
from simwise.cli.output import as_command

# Each module defines `command`, and perhaps `SETTINGS` for its parser. It imports whatever is slow inside that
# function, so that every other command starts quickly.
_MODULES = {
    "init": "init",
    "check": "check",
    "run": "run",
    "ask": "ask",
    "tell": "tell",
    "withdraw": "withdraw",
    "status": "status",
    "predict": "predict",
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
        found = importlib.import_module(f"simwise.cli.{module}")
        app.command(name, context_settings=getattr(found, "SETTINGS", None))(as_command(found.command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"simwise {simwise.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass
