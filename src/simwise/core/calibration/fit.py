"""What a fit found: the parameters' errors, the agreement with the data, and the fitted curves."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from simwise.core.calibration.measurements import UNNAMED
from simwise.core.display import design_items, format_estimate, format_number
from simwise.core.space import Space
from simwise.types import Array, Point, State

_FINEST_SHOWN = 1e-11  # a relative error below which an interval would show only round-off
_LOPSIDED = 10.0  # standard errors in an interval


@dataclass(frozen=True, eq=False)
class FittedCurve:
    """Every array has the shape of the measured curve."""

    name: str
    """Empty if the measurements are one array."""
    measured: Array
    sigma: Array
    """As stated or estimated, with a Monte Carlo model's own noise. For counts, the root of the prediction."""
    predicted: Array
    band: Array
    """Half the width of the prediction's 95 % interval."""

    @property
    def residuals(self) -> Array:
        return self.measured - self.predicted


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    space: Space
    values: Array
    """The parameters as `Space.to_values` gives them."""
    covariance: Array
    """In the order and the units of the parameters. A variance is infinite if the data leave the parameter free, and
    NaN if it is not known, as for an integer."""
    ends: Array
    """Each parameter's 95 % interval as a row."""
    chi2: float
    """The sum of squared residuals in units of sigma; for counts, the deviance. Near `dof` if sigma was estimated."""
    dof: int
    p_value: float
    """The chance of so large a `chi2` if the model and sigma are right. NaN if sigma was estimated."""
    undetermined: list[Any]
    """The names, or the indices, of the parameters that the data do not determine."""
    profiled: bool
    """Whether the intervals follow the misfit's profile and not only the covariance."""
    misfit: str
    notes: list[str]
    curves: list[FittedCurve]
    axis_name: str | None
    axis: Array | None

    @property
    def x(self) -> Point:
        return self.space.present(self.values)

    @property
    def errors(self) -> Any:
        """A standard error for each parameter, in the form of `x`."""
        errors = np.sqrt(np.diag(self.covariance))
        return dict(zip(self.space.names, errors.tolist(), strict=True)) if self.space.named else errors

    @property
    def intervals(self) -> Any:
        """A 95 % `(low, high)` for each parameter, in the form of `x`."""
        pairs = map(tuple, self.ends.tolist())
        return dict(zip(self.space.names, pairs, strict=True)) if self.space.named else self.ends.copy()

    @property
    def correlation(self) -> Array:
        errors = np.sqrt(np.diag(self.covariance))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.clip(self.covariance / np.outer(errors, errors), -1, 1)

    @property
    def predicted(self) -> Any:
        """The fitted model at the measured points, in the form of the measurements."""
        return self._by_curve("predicted")

    @property
    def residuals(self) -> Any:
        """Measured minus predicted, in the form and the units of the measurements."""
        return self._by_curve("residuals")

    @property
    def sigma(self) -> Any:
        """The standard error of each point, in the form of the measurements."""
        return self._by_curve("sigma")

    @property
    def band(self) -> Any:
        """Half the width of the 95 % interval of `predicted`."""
        return self._by_curve("band")

    def rows(self) -> Iterator[dict[str, Any]]:
        """One flat dict a point. Without an axis, points count from 0."""
        parts = ("measured", "sigma", "predicted", "band", "residuals")
        for curve in self.curves:
            places = range(curve.measured.size) if self.axis is None else self.axis.tolist()
            for row in zip(places, *(getattr(curve, part).ravel().tolist() for part in parts), strict=True):
                yield {"curve": curve.name, **dict(zip(("axis", *parts[:-1], "residual"), row, strict=True))}

    def summary_rows(self) -> list[tuple[str, str]]:
        errors = np.sqrt(np.diag(self.covariance)).tolist()
        loose = {entry if self.space.named else self.space.names[entry] for entry in self.undetermined}
        rows = [
            (name, _with_error(value, error, tuple(ends), name in loose))
            for (name, value), error, ends in zip(design_items(self.x), errors, self.ends.tolist(), strict=True)
        ]
        chi2 = f"{self.chi2:,.0f}" if 1000 <= self.chi2 < 1e9 else format_number(self.chi2, 4)
        agreement = f"{chi2} for {self.dof:,} degrees of freedom"
        if not math.isnan(self.p_value):
            agreement += f" (p = {self.p_value:.2g})"
        elif self.dof > 0 and self.misfit != "poisson":
            agreement += ", with sigma estimated from the residuals"
        return [*rows, ("deviance" if self.misfit == "poisson" else "chi2", agreement)]

    def to_dict(self) -> dict[str, Any]:
        """All but the curves, which `rows` gives."""
        names = "errors intervals covariance correlation chi2 dof p_value undetermined profiled misfit notes"
        return {name: getattr(self, name) for name in names.split()}

    def to_state(self) -> State:
        state = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "space"}
        return state | {"curves": [vars(curve) for curve in self.curves]}

    @classmethod
    def from_state(cls, state: State, space: Space) -> "Fit":
        plain = {name: value for name, value in state.items() if name != "curves"}
        return cls(space, curves=[FittedCurve(**curve) for curve in state["curves"]], **plain)

    def __repr__(self) -> str:
        rows = self.summary_rows()
        width = max(len(name) for name, _ in rows)
        return "\n".join([*(f"{name:<{width}}  {text}" for name, text in rows), *self.notes])

    def _by_curve(self, part: str) -> Any:
        parts = {curve.name: getattr(curve, part) for curve in self.curves}
        return parts[UNNAMED] if list(parts) == [UNNAMED] else parts


def _with_error(value: Any, error: float, ends: tuple[float, float], undetermined: bool) -> str:
    if undetermined or not error > 0:
        kind = "undetermined" if undetermined else "fixed" if error == 0 else "no error bar"
        return f"{format_number(value)} ({kind})"
    size = f"{error:#.2g}".removesuffix(".") if not 10 <= error < 1e6 else f"{float(f'{error:.2g}'):.0f}"
    if error < _FINEST_SHOWN * abs(value) or not ends[0] < ends[1]:
        return f"{value:.12g} ± {size}"
    number, interval = format_estimate(value, (value - error, value + error))[0], format_estimate(value, ends)[1]
    if _LOPSIDED * error < ends[1] - ends[0] < math.inf:  # the far end's digits would round the near end away
        reaches = [max(abs(end - value), error) for end in ends]
        texts = [format_estimate(end, (end - r, end + r))[0] for end, r in zip(ends, reaches, strict=True)]
        interval = " to ".join(texts)
    return f"{number} ± {size} (95 %: {interval})"
