"""How every command prints: results on standard output, and all else on standard error."""

import functools
import json
import math
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import typer

from simwise.errors import SimwiseError

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else, on standard output.")]
"""The type of a command's `as_json` argument."""

INTERRUPTED = 130
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


@dataclass(frozen=True)
class Answer:
    """What a command returns: its result for programs and for people."""

    data: dict[str, Any]
    text: str
    exit_code: int = 0


def note(message: str) -> None:
    """Tell the user something that is not the result."""
    print(printable(message), file=sys.stderr, flush=True)


def printable(text: str) -> str:
    """Text from files and simulators must not steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def as_command(function: Callable[..., Answer | None]) -> Callable[..., None]:
    """Print the function's answer, or its error without a traceback. Whatever else it prints goes to standard error."""

    @functools.wraps(function)
    def command(**options: Any) -> None:
        try:
            with _stdout_diverted(), warnings.catch_warnings():
                warnings.showwarning = lambda message, *where, **more: note(f"Warning: {message}")
                answer = function(**options)
        except (SimwiseError, OSError) as error:
            note(f"Error: {error}")
            answer = Answer({"error": str(error)}, "", 1)
        except KeyboardInterrupt:
            note("Interrupted.")
            answer = Answer({"error": "Interrupted."}, "", INTERRUPTED)
        if answer is not None:
            _print(answer, options.get("as_json", False))
            raise typer.Exit(answer.exit_code)

    return command


def _print(answer: Answer, as_json: bool) -> None:
    if as_json:
        print(json.dumps(_json_ready(answer.data), indent=2, default=str))
    elif answer.text:
        encoding = sys.stdout.encoding or "utf-8"
        print(printable(answer.text).encode(encoding, "backslashreplace").decode(encoding))


def _json_ready(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _stdout_diverted() -> Iterator[None]:
    """Divert the descriptor too, because compiled simulators and worker processes write there."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        _flush_c_streams()
        os.dup2(original, 1)
        os.close(original)


def _flush_c_streams() -> None:
    if os.name == "posix":
        import ctypes

        ctypes.CDLL(None).fflush(None)
