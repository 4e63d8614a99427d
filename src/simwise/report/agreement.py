"""How a fitted model agrees with the measurements, and how its parameters hang together."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from simwise.core.calibration.fit import Fit, FittedCurve
from simwise.core.display import design_items, format_estimate, format_number
from simwise.report.canvas import AMBER, BLUE, FAINT, HALF, INK, MUTED, WIDE, Panel, label, legend_above
from simwise.report.marks import label_decades, spans_decades
from simwise.types import Array

MOST_CURVES = 6
MOST_POINTS = 5000
_MOST_ERROR_BARS = 300
_MOST_VECTOR_DOTS = 400
_MOST_NUMBERED = 8
_MOST_LABELS = 20
_FINEST_ERROR = 1e-11  # relative to the value: an interval would show only round-off


@dataclass(frozen=True)
class ParameterRow:
    name: str
    value: str
    error: str = ""
    interval: str = ""
    remark: str = ""


def parameter_rows(fit: Fit) -> list[ParameterRow]:
    loose = {entry if fit.space.named else fit.space.names[entry] for entry in fit.undetermined}
    rows = []
    for (name, value), error, (low, high) in zip(
        design_items(fit.x), np.sqrt(fit.covariance.diagonal()), fit.ends, strict=True
    ):
        if name in loose or not 0 < error < math.inf:
            remark = "undetermined" if name in loose else "fixed" if error == 0 else "no error bar"
            rows.append(ParameterRow(name, format_number(value), remark=remark))
        elif error < _FINEST_ERROR * abs(value) or not low < high:
            rows.append(ParameterRow(name, format_number(value, 12), f"{error:.2g}"))
        else:
            number, remark = format_estimate(value, (value - error, value + error))[0], ""
            if value in getattr(fit.space.parameters[name], "limits", ()):
                remark = "at a bound"
            rows.append(ParameterRow(name, number, f"{error:.2g}", format_estimate(value, (low, high))[1], remark))
    return rows


def curve_panels(fit: Fit) -> list[Panel]:
    """For each curve: the data with the fit, and then the residuals."""
    panels = []
    for curve in fit.curves[:MOST_CURVES]:
        name = curve.name or "the measurements"
        panels.append(Panel(f"The fit to {name}", partial(_curve, fit, curve), (WIDE[0], 3.3)))
        panels.append(Panel(f"The residuals of {name}", partial(_residuals, fit, curve), (WIDE[0], 1.8)))
    return panels


def correlation_panels(fit: Fit) -> list[Panel]:
    known = np.flatnonzero(np.isfinite(fit.correlation.diagonal()))
    return [Panel("The parameters' correlations", partial(_correlations, fit, known), HALF)] if len(known) > 1 else []


def _shown(fit: Fit, curve: FittedCurve, axes: Axes) -> tuple[Array, Array]:
    """The places and the indices of the points to draw, in the order of the axis, which this also sets up."""
    has_axis = fit.axis is not None and fit.axis.size == curve.measured.size
    places = np.ravel(fit.axis) if fit.axis is not None and has_axis else np.arange(curve.measured.size)
    order = np.argsort(places, kind="stable")
    order = order[np.isfinite(places[order])][:: -(-len(places) // MOST_POINTS)]
    if spans_decades(places[order]) and np.median(places[order]) < places[order[-1]] / 8:
        axes.set_xscale("log")
        label_decades(axes.xaxis)
    axes.set_xlabel(label(fit.axis_name) if has_axis else "point")
    axes.margins(x=0.01)
    return places[order], order


def _dots(count: int) -> dict[str, Any]:
    size = float(np.clip(45 / np.sqrt(count), 1.5, 4))
    return {"color": BLUE, "markersize": size, "markeredgewidth": 0, "rasterized": count > _MOST_VECTOR_DOTS}


def _curve(fit: Fit, curve: FittedCurve, axes: Axes) -> None:
    places, order = _shown(fit, curve, axes)
    measured, sigma, predicted, band = (
        part.ravel()[order] for part in (curve.measured, curve.sigma, curve.predicted, curve.band)
    )
    if len(places) <= _MOST_ERROR_BARS:
        axes.vlines(places, measured - sigma, measured + sigma, color=BLUE, linewidth=0.7, alpha=0.5)
    axes.plot(places, measured, "o", label="measured", **_dots(len(places)))
    axes.plot(places, predicted, color=INK, linewidth=1, label="fit")
    if np.isfinite(band).any():
        axes.fill_between(places, predicted - band, predicted + band, color=AMBER, alpha=0.5, lw=0, label="95 % band")
    axes.set_ylabel(label(curve.name or "value"))
    legend_above(axes)


def _residuals(fit: Fit, curve: FittedCurve, axes: Axes) -> None:
    places, order = _shown(fit, curve, axes)
    residuals, sigma, band = (part.ravel()[order] for part in (curve.residuals, curve.sigma, curve.band))
    sigma = np.where(sigma > 0, sigma, np.nan)
    axes.axhspan(-2, 2, color=FAINT, alpha=0.6, linewidth=0)
    axes.fill_between(places, -band / sigma, band / sigma, color=AMBER, alpha=0.5, linewidth=0)
    axes.axhline(0, color=INK, linewidth=0.8)
    axes.plot(places, residuals / sigma, "o", **_dots(len(places)))
    axes.set_ylabel("residual / σ")
    axes.grid(visible=False)


def _correlations(fit: Fit, known: Array, axes: Axes) -> None:
    matrix = fit.correlation[np.ix_(known, known)]
    image = axes.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none")
    ticks = range(0, len(known), -(-len(known) // _MOST_LABELS))
    names = [label(fit.space.names[known[at]], 14) for at in ticks]
    axes.set_xticks(ticks, names, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_yticks(ticks, names)
    if len(known) > _MOST_NUMBERED:
        axes.figure.colorbar(image, ax=axes, ticks=[-1, 0, 1], pad=0.03)
    else:
        for (row, column), value in np.ndenumerate(matrix):
            text = f"{value:.{3 if 0.99 < abs(value) < 1 and row != column else 2}f}".replace("-", "−")
            axes.text(column, row, text, ha="center", va="center", color="white" if abs(value) > 0.6 else INK, size=8)
    axes.tick_params(length=0, labelcolor=MUTED)
    axes.spines[:].set_visible(False)
    axes.set_title("correlations")
    axes.grid(visible=False)
