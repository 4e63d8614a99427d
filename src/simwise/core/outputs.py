"""A run's outputs in their two forms: as the user's functions take them, perhaps by name, and as one matrix."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from simwise.errors import OutputError
from simwise.limits import MOST_OUTPUTS
from simwise.types import Array, State

Outputs: TypeAlias = Array | dict[str, Array]


class Table(np.ndarray[Any, Any]):
    """What a DataFrame becomes: an array whose columns can be had by position, `y[:, 0]`, or by name, `y["drag"]`.

    Whatever is cut or computed from it is a plain array.
    """

    columns: tuple[str, ...] = ()

    def __new__(cls, matrix: Array, columns: Sequence[str]) -> "Table":
        table = np.asarray(matrix).view(cls)
        table.columns = tuple(columns)
        return table

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = np.s_[:, self._position(key)]
        elif isinstance(key, list) and key and all(isinstance(name, str) for name in key):
            key = np.s_[:, [self._position(name) for name in key]]
        return np.asarray(self)[key]

    def __getattr__(self, name: str) -> Array:
        if name not in self.columns:
            raise AttributeError(f"The outputs have no column {name!r}. They are an array with named columns")
        return np.asarray(self[name])

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False, /) -> Any:
        return np.asarray(array)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (np.asarray(self), self.columns)

    def copy(self, order: Any = "C") -> "Table":
        return Table(np.array(self, order=order), self.columns)

    def keys(self) -> tuple[str, ...]:
        return self.columns

    def _position(self, name: str) -> int:
        if name not in self.columns:
            raise KeyError(name)
        return self.columns.index(name)


@dataclass(frozen=True)
class Layout:
    """What one sample's outputs consist of."""

    shapes: tuple[tuple[int, ...], ...]
    """Of each named output, or of the only array."""
    names: tuple[str, ...] = ()
    table: bool = False

    def __str__(self) -> str:
        if not self.names:
            return f"shape {('n', *self.shapes[0])}".replace("'", "")
        parts = [f"{name}{list(shape) if shape else ''}" for name, shape in zip(self.names, self.shapes, strict=True)]
        return f"the outputs {', '.join(parts[:12])}{' ...' * (len(parts) > 12)}"

    def like(self, matrix: Array) -> Outputs:
        """Views of the rows of `matrix`, in the user's form."""
        if not self.names:
            return matrix.reshape(-1, *self.shapes[0])
        ends = list(accumulate(map(math.prod, self.shapes), initial=0))
        matrix = matrix.reshape(-1, ends[-1])
        if self.table:
            return Table(matrix, self.names)
        return {
            name: matrix[:, start:end].reshape(len(matrix), *shape)
            for name, shape, start, end in zip(self.names, self.shapes, ends, ends[1:], strict=False)
        }

    def labels(self) -> list[str]:
        """A heading for each column of the matrix."""
        if not self.names:
            return [f"output{index}" for index in range(math.prod(self.shapes[0]))]
        return [
            f"{name}{list(index) if index else ''}"
            for name, shape in zip(self.names, self.shapes, strict=True)
            for index in np.ndindex(shape)
        ]

    @classmethod
    def from_state(cls, state: State) -> "Layout":
        return cls(tuple(map(tuple, state["shapes"])), tuple(state["names"]), bool(state["table"]))


def as_array(source: str, returned: Any) -> Array:
    """A fresh array of floats. `source` begins the message if there is none to be had."""
    if returned is None:
        raise OutputError(f"{source} returned None. Is a return statement missing?")
    try:
        if np.iscomplexobj(returned):
            raise OutputError(f"{source} returned complex numbers. Return their parts, or their magnitude.")
        if np.ma.isMaskedArray(returned):
            return np.ma.filled(returned.astype(float), np.nan)
        return np.array(returned, dtype=float)
    except OutputError:
        raise
    except Exception as error:  # an array class may raise anything when it is converted
        raise OutputError(f"{source} must return an array of numbers, not {type(returned).__name__}: {error}") from None


def as_outputs(returned: Any) -> Outputs:
    """A fresh copy of what a simulator returned, made of plain arrays of floats."""
    names, is_table = _names(returned)
    if names is None:
        return as_array("The simulator", returned)
    if not names or not all(isinstance(name, str) for name in names):
        raise OutputError(f"The simulator returned a dict with the keys {names[:5]}. Give each output a text name.")
    if isinstance(returned, Table):
        return returned.copy()
    if empty := [name for name in names if returned[name] is None]:
        raise OutputError(f"The simulator returned None for {empty[0]!r}. Return NaN for an absent output.")
    entries = {str(name): as_array(f"For {name!r}, the simulator", returned[name]) for name in names}
    if is_table and all(entry.ndim == 1 for entry in entries.values()):
        return Table(np.column_stack(list(entries.values())), list(entries))
    return entries


def count_of(returned: Any) -> int:
    """About how many numbers there are, without copying any."""
    if isinstance(returned, Mapping):
        return sum(map(count_of, returned.values()))
    if isinstance(returned, list | tuple):
        return len(returned) and len(returned) * count_of(returned[0])
    shape = getattr(returned, "shape", ())
    return math.prod(shape) if isinstance(shape, tuple) else 1


def portable(returned: Any) -> Outputs | None:
    """Outputs in a form that can be sent and stored, if they have one. Whether they are of use is for the gate."""
    try:
        return as_outputs(returned) if count_of(returned) <= MOST_OUTPUTS else None
    except OutputError:
        return None


def flatten(outputs: Outputs, count: int, earlier: Layout | None = None) -> tuple[Array, Layout]:
    """The numbers with a row a sample, and their layout: `earlier`, if they can be read that way."""
    if isinstance(outputs, Table) and earlier is not None and set(earlier.names) == set(outputs.columns):
        outputs = {name: outputs[name] for name in outputs.columns}
    if isinstance(outputs, dict):
        return _flatten_named(outputs, count, earlier)
    numbers = np.asarray(outputs)
    if count == 1 and numbers.ndim < 2 and numbers.shape != (1,):
        numbers = numbers[None]
    if numbers.ndim not in (1, 2) or len(numbers) != count or not numbers.size:
        raise OutputError(
            f"The simulator returned shape {outputs.shape} for {count} sample{'s' * (count > 1)}. "
            f"Return one row a sample: shape ({count},) or ({count}, m).{_one_sample_hint(count, numbers.ndim == 0)}"
        )
    plain = Layout((numbers.shape[1:],))
    if isinstance(outputs, Table) and outputs.columns and plain != earlier:
        return numbers, Layout(((),) * len(outputs.columns), outputs.columns, table=True)
    if earlier is not None and earlier.table and numbers.shape[1:] == (len(earlier.names),):
        return numbers, earlier
    return numbers, plain


def join(parts: Sequence[Any], sizes: Sequence[int]) -> Outputs:
    """The outputs of one run from those of its chunks."""
    first, layout = flatten(as_outputs(parts[0]), sizes[0])
    blocks = [first]
    for part, size in zip(parts[1:], sizes[1:], strict=True):
        numbers, found = flatten(as_outputs(part), size, layout)
        if found != layout:
            raise OutputError(f"The simulator returned {layout} for one chunk and {found} for another.")
        blocks.append(numbers)
    return layout.like(np.concatenate(blocks))


def to_state(outputs: Outputs) -> State:
    if isinstance(outputs, dict):
        return {"outputs": list(outputs.values()), "names": list(outputs)}
    return {"outputs": np.asarray(outputs), **({"columns": outputs.columns} if isinstance(outputs, Table) else {})}


def from_state(state: State) -> Outputs:
    if "names" in state:
        return dict(zip(state["names"], state["outputs"], strict=True))
    return Table(state["outputs"], state["columns"]) if "columns" in state else np.asarray(state["outputs"])


def _names(returned: Any) -> tuple[list[Any] | None, bool]:
    """The outputs' names if they have any, and whether they are also columns in an order."""
    if isinstance(returned, Mapping):
        return list(returned), False
    if fields := getattr(getattr(returned, "dtype", None), "names", None):
        return list(fields), False
    names = list(getattr(returned, "columns", ()))
    if names and all(isinstance(name, str) for name in names) and len(set(names)) == len(names):
        return names, True
    return None, False


def _flatten_named(outputs: dict[str, Array], count: int, earlier: Layout | None) -> tuple[Array, Layout]:
    """In alphabetical order, so that the order of the keys means nothing. A lone number holds for every sample."""
    same_names = earlier is not None and set(earlier.names) == set(outputs)
    names = earlier.names if earlier is not None and same_names else tuple(sorted(outputs))
    has_rows = count == 1 or any(entry.ndim for entry in outputs.values())
    entries = []
    for name in names:
        entry = outputs[name]
        if entry.ndim == 0 and has_rows:
            entry = np.full(count, entry)
        elif count == 1 and len(entry) != 1:
            entry = entry[None]
        if entry.shape[:1] != (count,) or not entry.size:
            raise OutputError(
                f"The simulator returned shape {outputs[name].shape} for {name!r} and {count} "
                f"sample{'s' * (count > 1)}. Return one row a sample: shape ({count},) or ({count}, k)."
                f"{_one_sample_hint(count, not has_rows)}"
            )
        entries.append(entry)
    shapes = tuple(entry.shape[1:] for entry in entries)
    table = earlier is not None and same_names and earlier.table and shapes == earlier.shapes
    return np.hstack([entry.reshape(count, -1) for entry in entries]), Layout(shapes, names, table)


def _one_sample_hint(count: int, scalar: bool) -> str:
    return " If a run gives one result, set samples=1." if scalar and count > 1 else ""
