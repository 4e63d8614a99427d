"""The data of a fit: curves, their standard errors, and the axis that they share."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from simwise.core.calibration.columns import as_columns, listed, match, read_columns
from simwise.errors import ProblemError
from simwise.io.arrays import real_numbers
from simwise.io.delimited import bare_name
from simwise.io.tables import Column, Dialect
from simwise.types import Array

UNNAMED = ""
_USUAL_AXES = ("t", "time", "freq", "frequency", "wavelength")


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    values: Array
    """In the shape in which they were given. NaN is a missing point."""
    sigma: Array | None
    """In the same shape. None if it is to be estimated."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """Arrays called `flat` hold every point of every curve, one curve after the other."""

    curves: tuple[Curve, ...]
    axis_name: str | None = None
    axis: Array | None = None
    interpolated: bool = False
    """Without it, an axis only labels the points."""

    @classmethod
    def of(cls, measured: Any, sigma: Any = None, at: Any = None) -> "Measurements":
        """From the arguments of `Calibration`."""
        if isinstance(measured, Measurements):
            if sigma is not None or at is not None:
                raise ProblemError("These Measurements are complete. Give sigma and at to Measurements.read.")
            return measured
        if at is not None and not isinstance(at, str):
            raise ProblemError(
                f'at must name the axis, as in at="time", not be of type {type(at).__name__}. '
                'Give the axis with the curves: measured={"time": ..., "signal": ...}, and the same from the model.'
            )
        if isinstance(measured, str | os.PathLike):
            return cls.read(measured, sigma=sigma, at=at)
        columns = as_columns(measured)
        return cls._from_columns({UNNAMED: measured} if columns is None else columns, sigma, at)

    @classmethod
    def read(
        cls,
        path: str | os.PathLike[str],
        columns: Sequence[Column] | Mapping[str, Column] | None = None,
        sigma: Any = None,
        at: str | tuple[str, Column] | None = None,
        dialect: Dialect | None = None,
        **options: str,
    ) -> "Measurements":
        """From a CSV, text, xlsx or NPY table.

        Args:
            columns: the curves' headings, or `{the model's name: heading or position}`. By default, every column of
                numbers that is neither the axis nor a sigma.
            at: the axis's heading, or `(the model's name, heading or position)`.
            options: `sheet`, `encoding` and `decimal`, for a file that leaves them in doubt.
        """
        columns = [columns] if isinstance(columns, str) else columns or ()
        wanted = dict(columns) if isinstance(columns, Mapping) else {_name_of(column): column for column in columns}
        if at is not None:
            at, heading = (at, at) if isinstance(at, str) else at
            wanted[at] = heading
        sigmas = sigma.values() if isinstance(sigma, Mapping) else [sigma]
        wanted |= {heading: heading for heading in sigmas if isinstance(heading, str)}
        table = read_columns(Path(path), wanted, not columns, dialect or Dialect(**options))  # type: ignore[arg-type]
        try:
            return cls._from_columns(table if isinstance(table, dict) else {UNNAMED: table}, sigma, at)
        except ProblemError as error:
            raise ProblemError(f"{path}: {error}") from None

    def read_curves(self, path: str | os.PathLike[str], dialect: Dialect | None = None) -> Any:
        """A table file of the model's curves, as `Study.tell` takes them."""
        return read_columns(Path(path), {}, True, dialect, [name for name in (self.at, *self.names) if name])

    @classmethod
    def _from_columns(cls, given: Mapping[str, Any], sigma: Any, at: str | None) -> "Measurements":
        columns = {name: _numbers(label(name), column) for name, column in given.items()}
        sigmas = as_columns(sigma)
        headings = [entry for entry in ([sigma] if sigmas is None else sigmas.values()) if isinstance(entry, str)]
        set_aside = {_find("sigma", heading, columns) for heading in headings}
        curves = {name: column for name, column in columns.items() if name not in set_aside}
        axis_name = _usual_axis(curves) if at is None else _find("at", at, curves)
        axis = None if axis_name is None else curves.pop(axis_name)
        if not curves:
            raise ProblemError("The measurements hold no curve to fit, apart from any axis and sigma. Add one.")
        by_curve = dict.fromkeys(curves, sigma) if sigmas is None else _by_curve(sigmas, curves, axis_name)
        checked = []
        for name, values in curves.items():
            _check_curve(name, values, axis_name, axis)
            stated = by_curve[name]
            stated = columns[_find("sigma", stated, columns)] if isinstance(stated, str) else stated
            checked.append(Curve(name, values, None if stated is None else _standard_errors(name, stated, values)))
        return cls(tuple(checked), at or axis_name, axis, at is not None)

    @property
    def at(self) -> str | None:
        """The name of the axis that the model must return."""
        return self.axis_name if self.interpolated else None

    @property
    def names(self) -> list[str]:
        return [curve.name for curve in self.curves]

    @cached_property
    def flat(self) -> Array:
        return np.concatenate([curve.values.ravel() for curve in self.curves])

    @cached_property
    def present(self) -> Array:
        """Flat: whether each point was measured."""
        return ~np.isnan(self.flat)

    @property
    def count(self) -> int:
        return int(self.present.sum())

    @cached_property
    def spans(self) -> list[slice]:
        """Where each curve lies among the points that are present."""
        ends = np.cumsum([0, *(np.count_nonzero(~np.isnan(curve.values)) for curve in self.curves)]).tolist()
        return [slice(*pair) for pair in pairwise(ends)]

    def split(self, flat: Array) -> list[Array]:
        """One array a curve, in the curve's shape."""
        parts = np.split(flat, np.cumsum([curve.values.size for curve in self.curves])[:-1])
        return [part.reshape(curve.values.shape) for part, curve in zip(parts, self.curves, strict=True)]

    def digest(self) -> str:
        """Of the numbers alone, so that a file may be moved, or saved in another way."""
        digest = hashlib.sha256()
        for array in (self.axis, *(part for curve in self.curves for part in (curve.values, curve.sigma))):
            digest.update(b"none" if array is None else np.where(np.isnan(array), np.inf, array + 0.0).tobytes())
        return digest.hexdigest()[:16]


def label(name: str) -> str:
    return "measured" if name == UNNAMED else f"the measured {name!r}"


def _name_of(column: Column) -> str:
    return column if isinstance(column, str) else f"column {column}"


def _numbers(what: str, values: Any) -> Array:
    try:
        return real_numbers(values, what)
    except ValueError as error:
        raise ProblemError(f"Cannot read {what} as real numbers: {error}.") from None


def _find(argument: str, name: str, columns: Mapping[str, Array]) -> str:
    if (found := match(name, columns)) is not None:
        return found
    if UNNAMED in columns:
        raise ProblemError(
            f"{argument} names the column {name!r}, but measured has no names. "
            f'Give it as a dict, such as {{"{name}": ..., "signal": ...}}, or as a table with a header.'
        )
    raise ProblemError(f"{argument} names the column {name!r}, but the measurements have only {listed(columns)}.")


def _usual_axis(curves: Mapping[str, Array]) -> str | None:
    """Taken for a curve, a column of times would double the degrees of freedom."""
    for name, values in curves.items() if len(curves) > 1 else ():
        shared = values.ndim == 1 and len(values) > 2 and all(c.shape == values.shape for c in curves.values())
        if shared and bare_name(name) in _USUAL_AXES and np.all(np.diff(values) >= 0):
            return name
    return None


def _by_curve(sigmas: Mapping[str, Any], curves: Mapping[str, Array], axis_name: str | None) -> dict[str, Any]:
    by_curve = {}
    for key, entry in sigmas.items():
        if (name := match(key, curves)) is not None:
            by_curve[name] = entry
        elif key != axis_name:
            known = "measured is one array without names" if UNNAMED in curves else f"the curves are {listed(curves)}"
            raise ProblemError(f"sigma has an entry for {key!r}, but {known}.")
    if lacking := [name for name in curves if name not in by_curve]:
        raise ProblemError(
            f"sigma has no entry for the curve {listed(lacking)}. Give one, or None to have it estimated. "
            "If that column is the axis, name it in at."
        )
    return by_curve


def _check_curve(name: str, values: Array, axis_name: str | None, axis: Array | None) -> None:
    if np.isinf(values).any():
        raise ProblemError(f"Point {_first(np.isinf(values))} of {label(name)} is infinite. Mark it as missing: NaN.")
    if np.isnan(values).all():
        raise ProblemError(f"There is no number in {label(name)}. Fill it in, or leave it out.")
    if axis is None:
        return
    if axis.ndim != 1 or values.shape != axis.shape:
        raise ProblemError(
            f"The axis {axis_name!r} has shape {axis.shape}, but {label(name)} has shape {values.shape}. "
            "Both must be flat and of one length, with NaN for a missing point."
        )
    if (unplaced := ~np.isfinite(axis) & ~np.isnan(values)).any():
        raise ProblemError(f"Point {_first(unplaced)} of {label(name)} has no {axis_name!r}. Fill it in, or remove it.")


def _standard_errors(name: str, stated: Any, values: Array) -> Array:
    sigma = _numbers("sigma", stated)
    try:
        sigma = np.broadcast_to(sigma, values.shape)
    except ValueError:
        raise ProblemError(
            f"sigma has shape {sigma.shape}, but {label(name)} has shape {values.shape}. "
            "Give one number, one for each point, or a dict with an entry for each curve."
        ) from None
    if (bad := ~np.isnan(values) & ~((sigma > 0) & (sigma < np.inf))).any():
        value = float(sigma[bad][0])
        kind = "negative" if value < 0 else "zero" if value == 0 else "missing" if np.isnan(value) else "infinite"
        remedy = ' For counts, use misfit="poisson", which allows empty bins.' if value == 0 else ""
        raise ProblemError(
            f"sigma is {kind} ({value:g}) at point {_first(bad)} of {label(name)}. "
            f"A standard error must be a positive number.{remedy}"
        )
    return np.where(np.isnan(values), np.nan, sigma)


def _first(mask: Array) -> str:
    """Counting from 1."""
    return f"{np.argmax(mask) + 1:,}"
