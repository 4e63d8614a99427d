"""From what a model returns to its values at the measured points."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.core.calibration.columns import as_columns, listed, match
from simwise.core.calibration.interpolation import interpolate
from simwise.core.calibration.measurements import UNNAMED, Curve, Measurements, label
from simwise.core.run import Cause
from simwise.errors import OutputError, ProblemError
from simwise.io.arrays import real_numbers
from simwise.types import Array, Point

NO_VALUE = np.finfo(float).tiny
"""Stands where neither the data nor the model have a value, so that a row is finite unless its run failed."""

_AXIS_SLACK = 1e-4  # of the data's span: programs print few digits, and some begin a tiny step after zero
_OTHER_UNIT = 50.0  # a ratio of spans: from seconds to minutes, or more
_NOT_GENERATORS = ("t", "time", "times", "inputs", "xdata")


class MismatchError(OutputError):
    """The model's curves cannot be compared with the measurements. Before any run has passed, that ends the study."""

    cause = Cause.SETUP


@dataclass(frozen=True, eq=False)
class Predictor:
    """A model as a simulator of one sample."""

    function: Callable[..., Any]
    measurements: Measurements
    takes_rng: bool

    @classmethod
    def of(cls, name: str, model: Any, measurements: Measurements) -> "Predictor":
        return cls(model, measurements, _takes_rng(name, model))

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        row = as_row(self.measurements, self.function(x, rng) if self.takes_rng else self.function(x))
        if bad := np.count_nonzero(~np.isfinite(row)):
            raise OutputError(
                f"The model is NaN or infinite at {bad:,} of the {self.measurements.count:,} measured points."
            )
        return row

    def watched(self) -> dict[str, str]:
        """The digests of the files that an external program reads."""
        return self.function.watched() if hasattr(self.function, "watched") else {}


def as_row(measurements: Measurements, returned: Any) -> Array:
    """Shape (1, points), the missing points included."""
    if returned is None:
        raise MismatchError("The model returned None. Is a return statement missing?")
    if isinstance(returned, float) and not np.isfinite(returned):  # the usual way to say that a run has failed
        return np.full((1, measurements.flat.size), np.nan)
    columns = as_columns(returned)
    if columns is None:
        columns = _name_parts(measurements, _numbers("what the model returned", returned))
    curves = [_pick(curve.name, columns, measurements) for curve in measurements.curves]
    if measurements.interpolated:
        curves = _on_axis(measurements, _axis(measurements, columns), curves)
    else:
        _check_same_axis(measurements, columns)
        curves = [_same_shape(curve, values) for curve, values in zip(measurements.curves, curves, strict=True)]
    row = np.concatenate([values.ravel() for values in curves])
    return np.where(measurements.present | np.isfinite(row), row, NO_VALUE)[None]


def _takes_rng(name: str, model: Any) -> bool:
    forms = "(x), or (x, rng) if it draws random numbers"
    if not callable(model):
        raise ProblemError(f"{name} must be a function of {forms}, not {model!r}.")
    try:
        signature = inspect.signature(model)
    except (TypeError, ValueError):  # compiled functions may not have one
        return False

    def binds(count: int) -> bool:
        try:
            signature.bind(*range(count))
        except TypeError:
            return False
        return True

    second = "".join(list(signature.parameters)[1:2])
    if binds(1):  # a second argument with a default, as in (x, t=times), is not for the generator
        return second == "rng" and binds(2)
    if binds(2) and second not in _NOT_GENERATORS:
        return True
    raise ProblemError(f"{name} must take {forms}, but takes {signature}. Wrap it: lambda x: model(...).")


def _numbers(what: str, values: Any) -> Array:
    try:
        return real_numbers(values, what)
    except ValueError as error:
        raise MismatchError(f"Cannot read {what} as real numbers: {error}.") from None


def _name_parts(measurements: Measurements, array: Array) -> dict[str, Array]:
    """An array stands for the only curve, or has the axis and then each curve as its columns or rows."""
    names = [*([measurements.at] if measurements.at else []), *measurements.names]
    if len(names) == 1:
        return {names[0]: array}
    if array.ndim == 2 and len(names) in array.shape:
        return dict(zip(names, array.T if array.shape[1] == len(names) else array, strict=True))
    advice = (
        " If the model gives a value at each measured point, leave out at, and the axis from the measurements."
        if measurements.at
        else " If one of them is the axis, name it in at and return it too, or leave it out of the measurements."
    )
    raise MismatchError(
        f"The model returned an array of shape {array.shape}, but the measurements have {listed(names)}. "
        f"Return a dict with these names.{advice}"
    )


def _pick(name: str, columns: Mapping[str, Any], measurements: Measurements) -> Array:
    found = next(iter(columns)) if name == UNNAMED and len(columns) == 1 else match(name, columns)
    if found is not None:
        return _numbers(f"the model's {found!r}", columns[found])
    if name == UNNAMED:
        raise MismatchError(
            f"The model returned {listed(columns)}, but measured is one array without a name. "
            "Give measured as a dict with the model's names, or return one array."
        )
    advice = "" if measurements.axis_name else f" If {name!r} is the axis, return it too and set at={name!r}."
    if len(measurements.curves) > 1 and all(curve.sigma is None for curve in measurements.curves):
        advice += f" If it holds the standard errors, set sigma={name!r}."
    raise MismatchError(
        f"The model returned {listed(columns)}, but not the measured curve {name!r}. "
        f"Use the same names in both, or leave that curve out of the measurements.{advice}"
    )


def _same_shape(curve: Curve, values: Array) -> Array:
    if np.squeeze(values).shape != np.squeeze(curve.values).shape:
        sizes = (
            f"{values.size:,} values, but {label(curve.name)} has {curve.values.size:,} points"
            if max(values.ndim, curve.values.ndim) < 2
            else f"shape {values.shape}, but {label(curve.name)} has shape {curve.values.shape}"
        )
        raise MismatchError(
            f"The model returned {sizes}. The lengths must agree. If the model has steps of its own, "
            'give both an axis and name it, as in at="time": the model is then interpolated.'
        )
    return values


def _check_same_axis(measurements: Measurements, columns: Mapping[str, Any]) -> None:
    name, measured = measurements.axis_name, measurements.axis
    if name is None or measured is None or (found := match(name, columns)) is None:
        return
    axis = _numbers(f"the model's {found!r}", columns[found])
    if axis.shape != measured.shape or not np.allclose(axis, measured, rtol=_AXIS_SLACK, atol=0):
        raise MismatchError(
            f"The model's {found!r} ({axis.size:,} values) differs from the measured one ({measured.size:,} points). "
            f"Set at={name!r} to have the model interpolated."
        )


def _axis(measurements: Measurements, columns: Mapping[str, Any]) -> Array:
    if (found := match(measurements.at or "", columns)) is None:
        raise MismatchError(
            f"The model returned {listed(columns)}, but not the axis {measurements.at!r} that at names. Return it too."
        )
    return _numbers(f"the model's {found!r}", columns[found])


def _on_axis(measurements: Measurements, axis: Array, curves: list[Array]) -> list[Array]:
    name, wanted = measurements.at, np.asarray(measurements.axis)
    for curve, values in zip(measurements.curves, curves, strict=True):
        if axis.ndim != 1 or values.shape != axis.shape or not axis.size:
            raise MismatchError(
                f"The model's axis {name!r} has shape {axis.shape}, and its {curve.name!r} has shape {values.shape}. "
                "Both must be flat, not empty, and of one length."
            )
    if np.array_equal(axis, wanted, equal_nan=True):
        return curves
    if not np.isfinite(axis).all():
        return [np.full(wanted.shape, np.nan) for _ in curves]
    order = np.arange(len(axis))[:: 1 if axis[0] <= axis[-1] else -1]
    steps = np.diff(axis[order])
    if (steps < 0).any():
        raise MismatchError(
            f"The model's axis {name!r} turns back after {axis[order][np.argmax(steps < 0)]:g}, so a curve has no "
            "single value there. Sort it, or use an axis that only rises, such as time."
        )
    order = order[np.r_[steps > 0, True]]  # of the rows at one place, as at a switching edge, the last counts
    axis = axis[order]
    placed = wanted[np.any([~np.isnan(curve.values) for curve in measurements.curves], axis=0)]
    low, high = placed.min(), placed.max()
    slack = _AXIS_SLACK * (high - low)
    if axis[0] > low + slack or axis[-1] < high - slack:
        raise MismatchError(
            f"The model's axis {name!r} runs from {axis[0]:g} to {axis[-1]:g}, which does not cover the measurements "
            f"from {low:g} to {high:g}. Check that both use one unit, extend the model, or leave out the points beyond."
        )
    inside = np.count_nonzero((axis > low) & (axis < high))
    if inside < 2 and len(axis) > 2 and len(placed) > 4 and axis[-1] - axis[0] > _OTHER_UNIT * (high - low) > 0:
        raise MismatchError(
            f"The model's axis {name!r} runs from {axis[0]:g} to {axis[-1]:g}, and steps over all the measurements "
            f"from {low:g} to {high:g}. Check that both use one unit, or shorten the model's steps."
        )
    covered = (wanted >= axis[0] - slack) & (wanted <= axis[-1] + slack)
    return [np.where(covered, interpolate(axis, values[order], wanted), np.nan) for values in curves]
