"""One execution of a program. Nothing that it starts outlives the run, or the process that asked for it."""

import os
import signal
import subprocess
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from simwise.core.run import Cause
from simwise.errors import OutputError
from simwise.execution.causes import RunError, cause_of_error, cause_of_exit
from simwise.execution.external.outputs import STDERR, STDOUT
from simwise.execution.logs import tail
from simwise.execution.processes import Guardian


@contextmanager
def completed(
    arguments: Sequence[str], folder: Path, env: Mapping[str, str], stdin: str | None, timeout: float | None
) -> Iterator[None]:
    """Run the program to a clean exit. What it left in the background may go on writing until the block ends."""
    with ExitStack() as stack:
        guardian = stack.enter_context(Guardian())
        try:
            process = subprocess.Popen(
                arguments,
                cwd=folder,
                env={**os.environ, "PWD": str(folder), **env, **guardian.mark()},
                stdin=stack.enter_context((folder / stdin).open("rb")) if stdin else subprocess.DEVNULL,
                stdout=stack.enter_context((folder / STDOUT).open("wb")),
                stderr=stack.enter_context((folder / STDERR).open("wb")),
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise RunError(
                f"Cannot start {arguments[0]}: {error}. A script needs the right to execute and a first line such "
                "as #!/bin/sh, with Unix line ends.",
                cause_of_error(error, Cause.SETUP),
            ) from error
        stack.callback(_end, process, guardian)
        try:
            code = process.wait(timeout)
        except subprocess.TimeoutExpired:
            raise OutputError(
                f"{Path(arguments[0]).name} timed out after {timeout:g} s. If it needs longer, raise timeout."
            ) from None
        if code:
            words = last_words(folder)
            raise RunError(f"{Path(arguments[0]).name} {_ending(code)}.{words}", cause_of_exit(code, words))
        yield


def _end(process: subprocess.Popen[bytes], guardian: Guardian) -> None:
    try:
        # The guardian asks first, so that a wrapper can cancel a batch job or stop a container.
        if process.poll() is None:
            guardian.end(roots=[process.pid])
    finally:
        with suppress(ProcessLookupError, PermissionError):  # an orphan with an empty environment has no mark
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def _ending(code: int) -> str:
    return f"exited with code {code}" if code > 0 else f"was ended by signal {-code} ({signal.strsignal(-code)})"


def last_words(folder: Path) -> str:
    for log in (STDERR, STDOUT):
        if words := tail(folder / log):
            return f" The end of {log}:{words}"
    return " It printed nothing."
