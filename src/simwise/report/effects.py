"""What the model says: which parameters matter, how, and whether to believe it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from simwise.core.parameters import Choice
from simwise.report.canvas import AMBER, BLUE, GREEN, GREY, HALF, MUTED, Panel, label
from simwise.report.marks import label_decades, parameter_axis, spans_decades
from simwise.report.model import Model, Slice

_MOST_BARS = 12
_FEWEST_FOR_A_LINE = 12


def importance_panel(model: Model) -> Panel:
    return Panel(f"Each parameter's share of the effect on the {model.name}", partial(_importance, model), HALF)


def prediction_panel(model: Model) -> Panel:
    return Panel("Cross-validated predictions against the observed values", partial(_predictions, model), HALF)


def slice_panels(model: Model, names: Sequence[str]) -> list[Panel]:
    """Those of numbers share a vertical scale, so that a flat slice looks flat."""
    slices = {name: model.slice_along(name) for name in names}
    lines = [cut for name, cut in slices.items() if not isinstance(model.subject.space.parameters[name], Choice)]
    panels = []
    for name, cut in slices.items():
        limits = _limits(lines if cut in lines else [cut], model)
        panels.append(Panel(f"The model along {name}", partial(_slice, model, name, cut, limits)))
    return panels


def contour_panels(model: Model, names: Sequence[str] = ()) -> list[Panel]:
    """Over two numbers: by default those that matter most. None if there are fewer."""
    names = names or model.leading(2, numeric=True)
    if len(names) < 2:
        return []
    across, up = names
    return [Panel(f"The {model.name} over {across} and {up}", partial(_contour, model, across, up), HALF)]


def _limits(cuts: list[Slice], model: Model) -> tuple[float, float]:
    curves = np.concatenate([cut.values for cut in cuts])
    curves = np.r_[curves[np.isfinite(curves)], model.at_answer, model.tolerated]
    widths = np.concatenate([np.ptp(cut.band, axis=0) for cut in cuts])
    margin = max(0.08 * np.ptp(curves), min(0.6 * float(np.median(widths)), np.ptp(curves))) or 1.0
    return curves.min() - margin, curves.max() + margin


def _contour(model: Model, across: str, up: str, axes: Axes) -> None:
    space, (first, second, values) = model.subject.space, model.plane(across, up)
    axes.set(xlabel=label(across), ylabel=label(up))
    axes.set_title(label(model.name, 40))
    axes.grid(visible=False)
    if min(values.shape) > 1:
        colours = "Blues" if model.sign > 0 else "Blues_r"
        filled = axes.contourf(first, second, values, 9, cmap=colours)
        axes.figure.colorbar(filled, ax=axes, pad=0.03, aspect=25).outline.set_visible(False)  # type: ignore[operator]
        if np.nanmin(values) < model.tolerated < np.nanmax(values):
            axes.contour(first, second, values, [model.tolerated], colors=AMBER, linewidths=1.6, linestyles="-")
    answer = [model.subject.answer[space.names.index(name)] for name in (across, up)]
    axes.plot(*answer, "D", color=GREEN, markeredgecolor="white", markersize=7, clip_on=False, zorder=5)
    parameter_axis(axes, "x", space.parameters[across])
    parameter_axis(axes, "y", space.parameters[up])


def _importance(model: Model, axes: Axes) -> None:
    names, shares = [label(name, 22) for name in model.importance], list(model.importance.values())
    colours = [BLUE] * min(len(names), _MOST_BARS)
    if len(names) > _MOST_BARS:
        kept = _MOST_BARS - 1
        names, shares = [*names[:kept], f"{len(names) - kept} others"], [*shares[:kept], sum(shares[kept:])]
        colours[-1] = GREY
    bars = axes.barh(range(len(names)), shares, height=0.65, color=colours)
    texts = [f"{100 * share:.0f} %" if share >= 0.005 else "< 1 %" for share in shares]
    axes.bar_label(bars, texts, padding=4, color=MUTED, fontsize=8.5)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlim=(0, 1.2 * (max(shares) or 1)), ylim=(max(len(names), 5) - 0.5, -0.7), xticks=[])
    axes.set_title("share of the effect")
    axes.tick_params(axis="y", length=0)
    axes.spines["bottom"].set_visible(False)
    axes.grid(visible=False)


def _predictions(model: Model, axes: Axes) -> None:
    observed, predicted, floor = model.observed, model.predicted, -np.inf
    if spans_decades(observed) and observed.max() > 10 * np.quantile(observed, 0.75):
        axes.set(xscale="log", yscale="log")
        label_decades(axes.xaxis)
        label_decades(axes.yaxis)
        floor = observed.min() / 3  # a logarithmic axis has no place for what lies below
    ends = [observed.min(), observed.max()]
    axes.plot(ends, ends, color=GREY, linewidth=1)
    for chosen, colour, text in (
        (model.near, BLUE, f"near the answer: R² = {model.explained:.2f}"),
        (~model.near, GREY, f"with the far runs: R² = {model.explained_overall:.2f}"),
    ):
        look: Any = {"color": colour, "markersize": 4, "alpha": 0.8, "markeredgewidth": 0}
        below = predicted < floor
        axes.plot(observed[chosen & below], np.full(np.sum(chosen & below), floor), "v", **look)
        if chosen.any():
            axes.plot(observed[chosen & ~below], predicted[chosen & ~below], "o", label=text, **look)
    axes.set(xlabel=f"observed {label(model.name)}", ylabel="predicted without that run")
    axes.set_title("cross-validation")
    axes.legend(loc="upper left", handletextpad=0, borderaxespad=0)


def _slice(model: Model, name: str, cut: Slice, limits: tuple[float, float], axes: Axes) -> None:
    space = model.subject.space
    column, parameter = space.names.index(name), space.parameters[name]
    if isinstance(parameter, Choice) or len(cut.grid) < _FEWEST_FOR_A_LINE:
        axes.vlines(cut.grid, *cut.band, color=BLUE, linewidth=1)
        axes.plot(cut.grid, cut.values, "o", color=BLUE, markersize=4)
    else:
        axes.fill_between(cut.grid, *cut.band, color=BLUE, alpha=0.15, linewidth=0)
        axes.plot(cut.grid, cut.values, color=BLUE, linewidth=1.6)
        axes.axhline(model.tolerated, color=AMBER, linewidth=1)
    axes.axvline(model.subject.answer[column], color=GREEN, linewidth=1, linestyle="--")
    axes.set(ylim=limits, ylabel=label(model.name))
    axes.set_title(label(name))
    parameter_axis(axes, "x", parameter)
