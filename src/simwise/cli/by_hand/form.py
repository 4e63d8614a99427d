"""What the answer to a request consists of: a table with a column for each output, and one row or several."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from simwise.cli.goals import named_columns
from simwise.cli.setup import Setup
from simwise.cli.simulators import add_design
from simwise.core.calibration import Calibration, Measurements
from simwise.core.outputs import Table
from simwise.core.run import Run
from simwise.errors import ProblemError
from simwise.execution.external.outputs import Output, as_array, as_curves, as_dict
from simwise.io.tables import Dialect
from simwise.types import Array, Point

VALUE = "value"
"""The heading of an output that has no name."""


class Form(Protocol):
    @property
    def names(self) -> tuple[str, ...]:
        """The outputs. Empty if they have no names."""

    def needed(self, run: Run) -> Array:
        """Which cells must be filled in."""

    def labels(self, inputs: Array) -> dict[str, Array]:
        """The columns that tell the rows apart."""

    def from_table(self, numbers: Array, names: Sequence[str]) -> Any:
        """The outputs that these columns stand for."""

    def from_file(self, path: Path, run: Run, dialect: Dialect) -> Any:
        """The outputs in a file, or in a folder like that of a program's run."""

    def completed(self, outputs: Any, x: Point, run: Run) -> Any:
        """The outputs as the study takes them."""


def form_of(setup: Setup, finished: Sequence[Run]) -> Form:
    if isinstance(setup.problem, Calibration):
        return _Curves(setup.problem.measurements, setup.readers)
    names, earlier = setup.output_names, (run.data() for run in reversed(finished) if run.ok)
    if not names and (data := next(filter(None, earlier), None)) is not None and not any(data.layout.shapes):
        names = tuple(name for name in data.layout.names if name not in setup.parameters_in_formulas)
    return _Samples(setup, names)


@dataclass(frozen=True)
class _Samples:
    """A row a sample."""

    setup: Setup
    names: tuple[str, ...]

    def needed(self, run: Run) -> Array:
        return np.ones((run.samples, len(self.names) or 1), dtype=bool)

    def labels(self, inputs: Array) -> dict[str, Array]:
        headings = self.setup.input_names or [""] * inputs.shape[1]
        return {heading or f"input{index}": inputs[:, index] for index, heading in enumerate(headings)}

    def from_table(self, numbers: Array, names: Sequence[str]) -> Any:
        programs = self.setup.programs
        if not names or (programs and programs[0].form == "array"):
            return as_array([numbers])
        return Table(numbers, names)  # a function may take its columns by name or by position

    def from_file(self, path: Path, run: Run, dialect: Dialect) -> Any:
        folder, readers = _readers(path, self.setup.readers or (Output(columns=self.names, dialect=dialect),), dialect)
        if self.setup.programs and self.setup.programs[0].form == "array":
            return as_array([reader.read(folder, run.samples) for reader in readers])
        blocks = [block for reader in readers for block in reader.read_named(folder, run.samples)]
        if self.setup.problem.loss is None or any(block.name is None for block in blocks):
            numbers = np.hstack([block.numbers for block in blocks])
            return self.from_table(numbers, self.names if numbers.shape[1] == len(self.names) else ())
        columns = as_dict(blocks)
        flat = all(column.ndim == 1 for column in columns.values())
        return Table(np.column_stack(list(columns.values())), list(columns)) if flat else columns

    def completed(self, outputs: Any, x: Point, run: Run) -> Any:
        if not (parameters := self.setup.parameters_in_formulas):
            return outputs
        return add_design(named_columns(outputs, self.names or (VALUE,)), x, parameters, run.samples)


@dataclass(frozen=True)
class _Curves:
    """A row for each measured point."""

    measurements: Measurements
    readers: tuple[Output, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(filter(None, self.measurements.names))

    def needed(self, run: Run) -> Array:
        present = [~np.isnan(curve.values.ravel()) for curve in self.measurements.curves]
        rows = max(map(len, present))
        return np.column_stack([np.pad(column, (0, rows - len(column))) for column in present])

    def labels(self, inputs: Array) -> dict[str, Array]:
        name, axis = self.measurements.axis_name, self.measurements.axis
        return {} if name is None or axis is None else {name: axis}

    def from_table(self, numbers: Array, names: Sequence[str]) -> Any:
        curves = zip(self.measurements.curves, numbers.T, strict=True)
        return np.concatenate([column[: curve.values.size] for curve, column in curves])[None]

    def from_file(self, path: Path, run: Run, dialect: Dialect) -> Any:
        if not self.readers and path.is_file() and not path.suffix.lower().startswith(".json"):
            return self.measurements.read_curves(path, dialect)
        folder, readers = _readers(path, self.readers or (Output(dialect=dialect),), dialect)
        return as_curves([block for reader in readers for block in reader.read_curves(folder)])

    def completed(self, outputs: Any, x: Point, run: Run) -> Any:
        return outputs


def _readers(path: Path, readers: Sequence[Output], dialect: Dialect) -> tuple[Path, Sequence[Output]]:
    """Aimed at `path`, and with the options of the command line."""
    options: dict[str, Any] = {key: value for key, value in vars(dialect).items() if isinstance(value, str)}
    readers = [replace(reader, dialect=replace(reader.dialect, **options)) for reader in readers]
    files = sorted({reader.file for reader in readers})
    if path.is_dir():
        if not all((path / name).exists() for name in files):
            raise ProblemError(f"{path} is a folder, and lacks {' or '.join(files)}. Give the file of outputs.")
        return path, readers
    if not path.exists():
        raise ProblemError(f"There is no file {path}. Check the path.")
    if len(files) > 1:
        raise ProblemError(f"A run has the files {' and '.join(files)}. Give the folder that holds them.")
    return path.parent, [replace(reader, file=path.name) for reader in readers]
