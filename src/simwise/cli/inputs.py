"""The inputs or the scenarios of a problem file."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from simwise.cli.problem_file import Source
from simwise.cli.python_objects import load_object
from simwise.cli.schema import ProblemSection, ScenariosSection, TableSection
from simwise.core.scenarios import Scenarios
from simwise.errors import ProblemError
from simwise.io.tables import Column, read_numbers, read_table
from simwise.types import Array

_ROWS_THAT_SHOW_ORDER = 8  # fewer rise throughout by chance


@dataclass(frozen=True)
class Inputs:
    given: Any = None
    """As `Problem` takes them."""
    names: tuple[str, ...] = ()
    """The headings of their columns, if they come from a table. A column that has none has an empty one."""


def build_inputs(source: Source, section: ProblemSection) -> Inputs:
    if section.scenarios is None:
        with source.at("problem", "inputs"):
            return _drawn(source, section.inputs)
    with source.at("problem", "scenarios"):
        if section.inputs is not None:
            raise ProblemError("Every run takes these rows as its inputs. Remove either inputs or scenarios.")
        return _scenarios(source, section.scenarios)


def _drawn(source: Source, entry: Any) -> Inputs:
    if entry is None or isinstance(entry, list):
        return Inputs(entry)
    if _is_reference(source, entry):
        return Inputs(load_object(entry, source.folder))
    section = TableSection.model_validate({"file": entry} if isinstance(entry, str) else entry)
    numbers, names, _ = _read(source.resolve(section.file), section)
    if _is_a_series(numbers):
        warnings.warn(
            f"{section.file} looks like a measured series, but inputs are resampled: a run gets rows at random, some "
            "twice and some not at all. To fit the simulator to it, name it under [measured] (`simwise init --fit` "
            f'writes an example). For every row in order, write scenarios = "{section.file}".',
            stacklevel=2,
        )
    return Inputs(numbers, names)


def _scenarios(source: Source, entry: Any) -> Inputs:
    if isinstance(entry, list):
        return Inputs(Scenarios(entry))
    if _is_reference(source, entry):
        found = load_object(entry, source.folder)
        return Inputs(found if isinstance(found, Scenarios) else Scenarios(found))
    section = ScenariosSection.model_validate({"file": entry} if isinstance(entry, str) else entry)
    numbers, names, weights = _read(source.resolve(section.file), section, section.weights)
    return Inputs(Scenarios(numbers, weights), names)


def _read(
    path: Path, section: TableSection, extra: Column | None = None
) -> tuple[Array, tuple[str, ...], Array | None]:
    """The table's numbers, their headings, and the `extra` column."""
    if path.suffix.lower() == ".npy":
        return read_numbers(path, section.columns), (), None if extra is None else read_numbers(path, [extra])
    headings = [column for column in (*section.columns, extra) if isinstance(column, str)]
    table = read_table(path, section.dialect(), headings)
    indices = [table.index(column) for column in section.columns] or table.number_columns()
    numbers = table.finite_numbers([index + 1 for index in indices])
    return numbers, tuple(map(table.heading, indices)), None if extra is None else table.finite_numbers([extra])


def _is_reference(source: Source, entry: Any) -> bool:
    return isinstance(entry, str) and bool(re.search(r":\s*[\w.]+\s*$", entry)) and not source.resolve(entry).exists()


def _is_a_series(numbers: Array) -> bool:
    """Samples come in no order, whereas a curve has an axis."""
    if len(numbers) < _ROWS_THAT_SHOW_ORDER or numbers.shape[1] < 2:
        return False
    steps = np.diff(numbers, axis=0)
    return bool(((steps > 0).all(axis=0) | (steps < 0).all(axis=0)).any())
