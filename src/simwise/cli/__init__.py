"""The command line. One file a command."""

from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    from simwise.cli.app import build_app

    build_app()(arguments, prog_name="simwise")
