"""The map between the user's parameters and the normalised coordinates that methods work in.

A design has three forms:

- `x`: what the simulator receives, an array or a dict.
- `values`: one float per parameter in the user's units, a choice as its index. Studies store this.
- `u`: normalised coordinates. A bounded parameter spans [0, 1], a choice is a one-hot block,
  and a parameter whose bounds coincide has no coordinate.

Known constraints are solved in `plain` coordinates: laid out like `u` but in the user's units, so that a sum of
parameters is linear even where they are searched on a log scale.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from simwise.core.parameters import Choice, Integer, Parameter, Real
from simwise.errors import ProblemError
from simwise.io.arrays import real_numbers
from simwise.limits import MOST_PARAMETERS, check_size
from simwise.types import Array, Point, State

_KINDS: dict[str, type[Parameter]] = {"real": Real, "integer": Integer, "choice": Choice}
DECIMALS = 12
_LARGEST_LOGARITHM = 230  # 1e100: a search that runs away must not overflow
_FEWER = "Fix those that matter least, or describe the design with fewer."
_GRID_SLACK = 1e-9  # 0.3 / 0.1 is just under 3 in floating point


class Space:
    def __init__(self, parameters: Mapping[str, Parameter], *, named: bool = True) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise ProblemError('parameters must be a dict such as {"gap": sw.Real(2, 70)}, and not empty.')
        for name, parameter in parameters.items():
            if not isinstance(name, str) or not isinstance(parameter, Parameter):
                raise ProblemError(f"Parameter {name!r} needs a text name and an sw.Real, sw.Integer or sw.Choice.")
        count = sum(len(p.options) if isinstance(p, Choice) else 1 for p in parameters.values())
        check_size("parameters and options", count, MOST_PARAMETERS, _FEWER)
        self.parameters, self.named, self.names = dict(parameters), named, list(parameters)

        # Numeric parameters take the first coordinates, and the one-hot blocks follow.
        listed = list(self.parameters.values())
        numeric = {i: p for i, p in enumerate(listed) if not isinstance(p, Choice) and _count(p) > 1}
        self._columns = np.array(list(numeric), dtype=int)
        self._low, self._high = np.array([_reachable_limits(p) for p in numeric.values()]).reshape(-1, 2).T
        poles = np.array([_pole(p) for p in numeric.values()], dtype=float)
        self._log = ~np.isnan(poles)
        self._poles = poles[self._log]
        self._step = np.array([_step(p) for p in numeric.values()], dtype=float)
        self._origin, self._width = np.array([_frame(p) for p in numeric.values()]).reshape(-1, 2).T
        self.blocks: dict[int, slice] = {}
        self.dim = len(numeric)
        for column, parameter in enumerate(listed):
            if isinstance(parameter, Choice) and len(parameter.options) > 1:
                self.blocks[column] = slice(self.dim, self.dim + len(parameter.options))
                self.dim += len(parameter.options)
        if not self.dim:
            raise ProblemError("Every parameter is fixed, so there is nothing to optimise. Widen a bound.")

        one_hot = np.zeros(self.dim - len(numeric))
        self.lower = np.r_[self._normalise(self._low), one_hot]
        self.upper = np.r_[self._normalise(self._high), one_hot + 1]
        self.continuous = np.r_[self._step == 0, one_hot.astype(bool)]
        self.numeric = np.arange(self.dim) < len(numeric)
        """Which coordinates are numbers, and not options of a choice."""
        self.plain_lower, self.plain_upper = np.r_[self._low, one_hot], np.r_[self._high, one_hot + 1]
        self.plain_steps = np.r_[self._step, one_hot + 1]
        self._grid = np.flatnonzero(self._step)
        self._unlike_floats = [(name, p) for name, p in self.parameters.items() if not isinstance(p, Real)]
        self.bounded = bool(np.isfinite(self.upper - self.lower).all())
        self.size: float = math.prod(_count(p) for p in listed)
        """How many designs there are; infinite with any continuous parameter."""
        self._start_values = np.array([_start(p) for p in listed], dtype=float)
        # The bounds and the start should reach the simulator as they were typed.
        typed = self._low, self._high, self._start_values[self._columns]
        self._landmarks = [(values, np.round(self._normalise(values), DECIMALS)) for values in typed]
        self.start = self.snap(self.from_values(self._start_values))

    @classmethod
    def from_arrays(cls, x0: Any, bounds: Any = None) -> "Space":
        if hasattr(bounds, "lb"):  # scipy.optimize.Bounds
            bounds = list(zip(*np.broadcast_arrays(bounds.lb, bounds.ub, x0)[:2], strict=True))
        try:
            start = None if x0 is None else np.atleast_1d(real_numbers(x0, "x0"))
            pairs = None if bounds is None else [(None, None) if pair is None else tuple(pair) for pair in bounds]
        except (TypeError, ValueError) as error:
            raise ProblemError(f"x0 must be numbers, and bounds one (low, high) pair for each: {error}.") from error
        if start is not None and (start.ndim != 1 or not start.size):
            raise ProblemError(f"x0 must be a flat list of at least one number, but has shape {start.shape}.")
        starts: Sequence[float | None] = [None] * len(pairs or ()) if start is None else start.tolist()
        if not starts:
            raise ProblemError("The problem has no parameters. Give x0, bounds or parameters.")
        check_size("parameters", len(starts), MOST_PARAMETERS, _FEWER)
        if pairs is None:
            pairs = [(None, None)] * len(starts)
        if len(pairs) != len(starts):
            raise ProblemError(f"x0 has {len(starts)} values but bounds has {len(pairs)} pairs. Give one for each.")
        parameters = {}
        for index, (first, pair) in enumerate(zip(starts, pairs, strict=True)):
            if len(pair) != 2:
                raise ProblemError(f"bounds[{index}] must be a (low, high) pair, not {pair!r}.")
            try:
                parameters[f"x{index}"] = Real(*pair, start=first)
            except ProblemError as error:
                raise ProblemError(f"x[{index}]: {error} (bounds has one (low, high) pair a parameter.)") from None
        return cls(parameters, named=False)

    def describe(self) -> State:
        kinds = {kind: name for name, kind in _KINDS.items()}
        rows = [
            {"name": name, "kind": kinds[type(parameter)], **{k: _plain(v) for k, v in asdict(parameter).items()}}
            for name, parameter in self.parameters.items()
        ]
        return {"named": self.named, "parameters": rows}

    @classmethod
    def from_description(cls, description: State) -> "Space":
        rows = [dict(row) for row in description["parameters"]]
        names = [row.pop("name") for row in rows]
        parameters = [_KINDS[row.pop("kind")](**row) for row in rows]
        return cls(dict(zip(names, parameters, strict=True)), named=description["named"])

    def differences(self, other: "Space", ignore: Sequence[str] = ()) -> list[str]:
        """How `other` differs from this space, in words."""
        if self.names != other.names:
            return [f"the parameters were {_brief(self.names)} and are now {_brief(other.names)}"]
        changes = []
        for old, new in zip(self.describe()["parameters"], other.describe()["parameters"], strict=True):
            keys = ["kind"] if old["kind"] != new["kind"] else [key for key in old if key not in ignore]
            changes += [f"{old['name']}'s {k} was {old[k]!r} and is now {new[k]!r}" for k in keys if old[k] != new[k]]
        return changes if len(changes) <= 8 else [*changes[:8], f"and {len(changes) - 8} more"]

    def from_values(self, values: Array) -> Array:
        """Normalise one design or a stack of them. A design outside the bounds stays outside."""
        return self._with_options(self._normalise(values[..., self._columns]), values)

    def to_values(self, u: Array) -> Array:
        """The nearest valid design to each `u`: inside the bounds and on the grid."""
        # Rounding makes the trip to `u` and back exact, so a repeated design is the same to the last bit.
        u = np.minimum(np.maximum(u, self.lower), self.upper).round(DECIMALS)
        coordinates = u[..., : len(self._columns)]
        numeric = self._origin + self._width * coordinates
        if len(self._poles):
            numeric[..., self._log] = self._poles + np.exp(np.minimum(numeric[..., self._log], _LARGEST_LOGARITHM))
        for typed, coordinate in self._landmarks:
            np.copyto(numeric, typed, where=coordinates == coordinate)
        return self._assemble(numeric, u)

    def to_plain(self, values: Array) -> Array:
        return self._with_options(values[..., self._columns], values)

    def from_plain(self, plain: Array) -> Array:
        """The values of the nearest valid design to each point in plain coordinates."""
        return self._assemble(plain[..., : len(self._columns)].copy(), plain)

    def stretch(self, plain: Array) -> Array:
        """The derivative of each plain coordinate by its normalised one."""
        stretch = np.ones(self.dim)
        stretch[: len(self._columns)] = self._width
        if len(self._poles):
            stretch[np.flatnonzero(self._log)] *= plain[: len(self._columns)][self._log] - self._poles
        return stretch

    def window(self, centre: Array) -> tuple[Array, Array]:
        """A finite box to draw from: the bounds, or half a unit around `centre` for a parameter with an open side."""
        closed = np.isfinite(self.upper - self.lower)
        lower = np.where(closed, self.lower, np.maximum(centre - 0.5, self.lower))
        return lower, np.where(closed, self.upper, np.minimum(centre + 0.5, self.upper))

    def every_design(self) -> Array:
        """The values of all `size` designs of a small discrete space."""
        counts = [int(_count(parameter)) for parameter in self.parameters.values()]
        values = np.array(np.unravel_index(np.arange(int(self.size)), [n for n in counts if n > 1]), dtype=float).T
        designs = np.tile(self._start_values, (len(values), 1))
        designs[:, np.array(counts) > 1] = values
        designs[:, self._columns] = self._low + self._step * designs[:, self._columns]
        return self.from_plain(self.to_plain(designs))

    def snap(self, u: Array) -> Array:
        return self.from_values(self.to_values(u))

    def contains(self, u: Array) -> Array:
        """Whether each `u` is a valid design. Imported runs may not be."""
        return np.asarray(np.all(np.abs(self.snap(u) - u) < 1e-9, axis=-1))

    def neighbours(self, u: Array) -> Array:
        """The designs one grid step or one changed choice away from `u`."""
        values, moves = self.to_values(u), []
        for column, step, low, high in zip(self._columns, self._step, self._low, self._high, strict=True):
            reach = (values[column] - step, values[column] + step) if step else ()
            moves += [(column, value) for value in reach if low - step / 2 < value < high + step / 2]
        for column, block in self.blocks.items():
            moves += [(column, index) for index in range(block.stop - block.start) if index != values[column]]
        moved = np.tile(values, (len(moves), 1))
        for row, (column, value) in enumerate(moves):
            moved[row, column] = value
        return self.snap(self.from_values(moved))

    def present(self, values: Array) -> Point:
        """`values` as the simulator receives them."""
        if not self.named:
            return np.array(values)
        x: dict[str, Any] = dict(zip(self.names, values.tolist(), strict=True))
        for name, parameter in self._unlike_floats:
            x[name] = parameter.options[int(x[name])] if isinstance(parameter, Choice) else round(x[name])
        return x

    def parse(self, x: Point) -> Array:
        """The inverse of `present`."""
        if isinstance(x, Mapping):
            if missing := [name for name in self.names if name not in x]:
                raise ProblemError(f"The design has no value for {', '.join(missing)}.")
            x = [x[name] for name in self.names]
        entries = list(x) if np.iterable(x) else [x]
        if len(entries) != len(self.names):
            raise ProblemError(f"The design has {len(entries)} values but there are {len(self.names)} parameters.")
        return np.array([_parse(name, self.parameters[name], v) for name, v in zip(self.names, entries, strict=True)])

    def decode(self, u: Array) -> Point:
        return self.present(self.to_values(u))

    def encode(self, x: Point) -> Array:
        return self.from_values(self.parse(x))

    def _normalise(self, numeric: Array) -> Array:
        warped = np.array(numeric, dtype=float)
        if len(self._poles):
            warped[..., self._log] = np.log(np.maximum(warped[..., self._log] - self._poles, 1e-300))
        return (warped - self._origin) / self._width

    def _with_options(self, numeric: Array, values: Array) -> Array:
        """`numeric` followed by the one-hot blocks of the choices in `values`."""
        if not self.blocks:
            return numeric
        blocks = [values[..., [column]] == np.arange(b.stop - b.start) for column, b in self.blocks.items()]
        return np.concatenate([numeric, *blocks], axis=-1)

    def _assemble(self, numeric: Array, coordinates: Array) -> Array:
        """Values from `numeric`, which this puts on the grid, and from the one-hot blocks of `coordinates`."""
        if len(grid := self._grid):
            low, step = self._low[grid], self._step[grid]
            numeric[..., grid] = _tidy(low + step * np.round((numeric[..., grid] - low) / step), step)
        numeric = np.minimum(np.maximum(numeric, self._low), self._high)
        if len(self._columns) == len(self.names):
            return numeric
        values = np.empty((*numeric.shape[:-1], len(self.names)))
        values[...] = self._start_values
        values[..., self._columns] = numeric
        for column, block in self.blocks.items():
            values[..., column] = np.argmax(coordinates[..., block], axis=-1)
        return values


def _brief(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 12 else f"{', '.join(names[:3])} ... {names[-1]} ({len(names)})"


def _parse(name: str, parameter: Parameter, entry: Any) -> float:
    if isinstance(parameter, Choice):
        if entry not in parameter.options:
            raise ProblemError(f"{name} is {entry!r}, which is not one of {list(parameter.options)!r}.")
        return float(parameter.options.index(entry))
    try:
        value = math.nan if isinstance(entry, np.complexfloating) else float(entry)
    except (TypeError, ValueError, OverflowError):
        value = math.nan
    if not math.isfinite(value) or (parameter.log and value <= 0):
        raise ProblemError(f"{name} must be a finite{' positive' if parameter.log else ''} number, not {entry!r}.")
    return value


def _step(parameter: Real | Integer) -> float:
    return 1.0 if isinstance(parameter, Integer) else parameter.step or 0.0


def _tidy(values: Array, step: Array | float) -> Array:
    """Round off the dust of `low + k * step`, so that three steps of 0.1 are 0.3."""
    precision = 10.0 ** np.maximum(0, 8 - np.floor(np.log10(step)))
    return np.where(np.abs(values) * precision < 2**52, np.round(values * precision) / precision, values)


def _count(parameter: Parameter) -> float:
    if isinstance(parameter, Choice):
        return float(len(parameter.options))
    (low, high), step = parameter.limits, _step(parameter)
    if low == high:
        return 1.0
    return float(np.floor((high - low) / step + _GRID_SLACK)) + 1 if step else math.inf


def _reachable_limits(parameter: Real | Integer) -> tuple[float, float]:
    (low, high), step = parameter.limits, _step(parameter)
    return (low, min(high, float(_tidy(np.array(low + step * (_count(parameter) - 1)), step)))) if step else (low, high)


def _start(parameter: Parameter) -> float:
    if isinstance(parameter, Choice):
        return 0 if parameter.start is None else parameter.options.index(parameter.start)
    low, high = parameter.limits
    if _count(parameter) == 1:
        return low
    if parameter.start is not None:
        return parameter.start
    return math.sqrt(low * high) if parameter.log else (low + high) / 2


def _pole(parameter: Real | Integer) -> float:
    """The coordinate is log(value - pole); NaN for a linear one."""
    if parameter.log:
        return 0.0
    low, high = parameter.limits
    # A quantity with only a floor, such as a rate or a stock, matters in proportion to its height above that floor.
    floored = math.isfinite(low) and math.isinf(high) and isinstance(parameter, Real) and _start(parameter) > low
    plain = floored and not getattr(parameter, "scale", None) and not _step(parameter)
    return low - (_start(parameter) - low) / 8 if plain else math.nan


def _frame(parameter: Real | Integer) -> tuple[float, float]:
    """The origin and the width of the parameter's unit interval."""
    pole = _pole(parameter)
    linear = math.isnan(pole)
    low, high, start = (v if linear else math.log(v - pole) for v in (*_reachable_limits(parameter), _start(parameter)))
    if math.isfinite(high - low):
        return low, high - low
    # With an open side only the start hints at the units; a start of zero says nothing, so take order one.
    width = getattr(parameter, "scale", None) or 4 * ((abs(start) or 1.0) if linear else 1.0)
    return start - width / 2, width


def _plain(value: Any) -> Any:
    if isinstance(value, tuple):
        return list(value)
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and math.isinf(value) else value
