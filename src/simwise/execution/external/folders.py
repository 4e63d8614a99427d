"""One folder a run."""

import os
import shutil
import warnings
from pathlib import Path

from simwise.core.run import Cause
from simwise.execution.causes import RunError, cause_of_error

_FULL_BYTES = 100_000
_last_number: dict[Path, int] = {}


def new_folder(parent: Path) -> Path:
    """Numbered in the order in which runs start. Making a folder is atomic, so workers never share one."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        number = _last_number.get(parent)
        if number is None:
            number = max((int(name) for name in os.listdir(parent) if name.isdecimal()), default=-1)
        while True:
            _last_number[parent] = number = number + 1
            try:
                (folder := parent / f"{number:05d}").mkdir()
            except FileExistsError:
                continue
            return folder
    except OSError as error:
        message = f"Cannot make a run's folder in {parent}: {error.strerror}. Set runs to another."
        raise RunError(message, cause_of_error(error, Cause.SETUP)) from error


def is_full(folder: Path) -> bool:
    try:
        usage = shutil.disk_usage(folder)
    except OSError:
        return False
    return usage.free < _FULL_BYTES < usage.total  # some network file systems report no size at all


def remove_folder(folder: Path) -> None:
    """The outputs are already read, so a folder that stays is no reason to fail the run."""
    try:
        shutil.rmtree(folder)
    except OSError as error:
        warnings.warn(f"Cannot remove {folder}: {error.strerror}. Its outputs were read.", stacklevel=2)
