"""What a study reads must be what this run wrote, not a result that came along with a copied case."""

from collections.abc import Iterable
from pathlib import Path

from simwise.errors import OutputError, SimwiseError
from simwise.execution.external.outputs import Output


def holds_a_result(output: Output, folder: Path) -> bool:
    """A file with a header and no numbers is none: the program may append to it."""
    try:
        output.read_curves(folder)
    except (SimwiseError, OSError):
        return False
    return True


def remove_old_results(outputs: Iterable[Output], folder: Path) -> None:
    for output in outputs:
        if (folder / output.file).is_file() and holds_a_result(output, folder):
            (folder / output.file).unlink()


def refuse_old_results(outputs: Iterable[Output], folder: Path, began: int) -> None:
    """For what the program itself copied or linked. `began` is a time stamp of the same file system, in ns."""
    for output in outputs:
        if (path := folder / output.file).is_file() and path.stat().st_mtime_ns < began:
            raise OutputError(
                f"{output.file} is older than this run, so the program did not write it. "
                "If it was fetched with its time stamp and is right, touch it."
            )
