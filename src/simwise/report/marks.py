"""What several plots share: runs as dots, and axes for cost, loss and parameters."""

import math
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from simwise.core.parameters import Choice, Integer, Parameter
from simwise.report.canvas import AMBER, BLUE, FAINT, GREEN, GREY, MUTED, PURPLE, RED, label
from simwise.report.subject import Kind, Subject
from simwise.types import Array

_MARKS: dict[Kind, dict[str, Any]] = {
    Kind.IMPORTED: {"marker": "s", "color": PURPLE},
    Kind.CHEAP: {"marker": "v", "color": AMBER},
    Kind.INFEASIBLE: {"marker": "o", "color": GREY},
    Kind.SEARCH: {"marker": "o", "color": BLUE},
    Kind.CONFIRM: {"marker": "D", "color": GREEN},
    Kind.CHECK: {"marker": "P", "color": MUTED},
    Kind.WITHDRAWN: {"marker": "+", "color": AMBER, "markeredgewidth": 1.1},
    Kind.FAILED: {"marker": "x", "color": RED, "markeredgewidth": 1.1},
    Kind.PENDING: {"marker": "o", "color": MUTED, "markerfacecolor": "none", "markeredgewidth": 1},
}
_MOST_VECTOR_DOTS = 400
_MOST_OPTION_LABELS = 10
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LOG_RANGE = 100
_OUTLIER_REACH = 20


def draw_runs(axes: Axes, subject: Subject, x: Array, y: Array) -> None:
    """Runs that have no `y`, because they failed, were withdrawn or are pending, line the top edge."""
    for kind, mark in _MARKS.items():
        chosen = subject.kinds == kind
        if not chosen.any():
            continue
        size = 4.5 / np.clip(chosen.sum() / 60, 1, 25) ** 0.25
        style = {"markeredgewidth": 0, "markersize": size, "alpha": size / 6, **mark}
        style |= {"linestyle": "", "label": kind.value, "rasterized": chosen.sum() > _MOST_VECTOR_DOTS}
        if np.isnan(y[chosen]).all():
            axes.plot(x[chosen], np.full(chosen.sum(), 0.97), transform=axes.get_xaxis_transform(), **style)
            axes.set_ymargin(0.09)
        else:
            axes.plot(x[chosen], y[chosen], **style)


def draw_steps(axes: Axes, x: Array, y: Array, end: float, **style: Any) -> None:
    if len(x):
        axes.plot(np.r_[x, end], np.r_[y, y[-1]], drawstyle="steps-post", **style)


def cost_axis(axes: Axes, subjects: list[Subject], unit: str = "runs") -> None:
    weighed = any(run.fidelity is not None for subject in subjects for run in subject.runs)
    axes.set_xlabel(f"{unit}, weighed by fidelity" if weighed else unit)
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    short = ticker.EngFormatter(sep="")
    axes.xaxis.set_major_formatter(lambda cost, _: "" if cost < 0 else f"{cost:g}" if cost < 1000 else short(cost))
    if any(subject.imported.any() for subject in subjects):
        left, right = axes.get_xlim()
        axes.axvspan(left, 0, color=FAINT, alpha=0.5, linewidth=0, zorder=0)
        axes.set_xlim(left, max(right, 0))


def label_decades(axis: Axis) -> None:
    """In plain text, because typesetting powers of ten as mathematics takes longer than the rest of a plot."""

    def power(value: float, position: float) -> str:
        if not value or 0.001 <= abs(value) <= 1000:
            return f"{value:g}".replace("-", "−")
        return f"{'−' if value < 0 else ''}10{str(round(math.log10(abs(value)))).translate(_RAISED)}"

    axis.set_major_formatter(power)
    axis.set_minor_locator(ticker.NullLocator())


def spans_decades(values: Array) -> bool:
    return bool(len(values) and values.min() > 0 and values.max() > _LOG_RANGE * values.min())


def loss_axis(axes: Axes, values: Array, sign: float) -> None:
    """A few very bad runs must not flatten the rest. No run is cut off: the scale bends instead."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return
    gaps = sign * values - np.min(sign * values)
    if sign > 0 and spans_decades(values):
        axes.set_yscale("log")
    elif gaps.max() > _OUTLIER_REACH * np.quantile(gaps, 0.75) > 0:
        linear = 10 ** np.ceil(np.log10(np.quantile(np.abs(values), 0.75) or gaps.max() / 1000))
        if np.abs(values).max() > 10 * linear:
            axes.set_yscale("symlog", linthresh=linear, linscale=2)
    if axes.get_yscale() != "linear":
        label_decades(axes.yaxis)


def parameter_axis(axes: Axes, side: str, parameter: Parameter) -> None:
    axis = axes.xaxis if side == "x" else axes.yaxis
    if isinstance(parameter, Choice):
        count = len(parameter.options)
        shown = range(0, count, -(-count // _MOST_OPTION_LABELS))
        slant: Any = {"rotation": 35, "ha": "right"} if side == "x" and count > 3 else {}
        axis.set_ticks(shown, [label(parameter.options[index], 12) for index in shown], **slant)
        axes.set(**{f"{side}lim": (-0.5, count - 0.5)})
    elif parameter.log:
        axes.set(**{f"{side}scale": "log"})
        label_decades(axis)
        low, high = axis.get_data_interval()
        if 5 * low <= high < 30 * low:  # too few powers of ten to label, and even steps would crowd at the top
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(lambda value, _: f"{value:g}")
        elif high < 5 * low:
            axis.set_major_locator(ticker.MaxNLocator(4, integer=isinstance(parameter, Integer)))
            axis.set_major_formatter(ticker.ScalarFormatter())
    else:
        axis.set_major_locator(ticker.MaxNLocator(5, integer=isinstance(parameter, Integer), steps=[1, 2, 5, 10]))
