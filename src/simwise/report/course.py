"""The course of a search: loss, parameters and constraints against cost."""

import math
from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from simwise.core.parameters import Choice
from simwise.core.run import Purpose
from simwise.report.canvas import GREEN, INK, RED, SERIES, WIDE, Panel, label, legend_above
from simwise.report.marks import cost_axis, draw_runs, draw_steps, loss_axis, parameter_axis
from simwise.report.subject import Subject

MOST_PANELS = 12
_MAP_COLUMNS = 600
_MAP_LABELS = 20


def progress_panels(subjects: list[Subject], unit: str | None = None) -> list[Panel]:
    """Cost is counted in samples when runs differ in size, since runs then say little about it."""
    several, subjects = len(subjects) > 1, [subject for subject in subjects if subject.runs]
    sizes = {run.samples for subject in subjects for run in subject.runs if run.purpose is Purpose.SEARCH}
    unit = unit or ("samples" if len(sizes) > 1 else "runs")
    if several and subjects:
        return [Panel(f"The best run so far in each study, against {unit}", partial(_compare, subjects, unit), WIDE)]
    return [Panel(f"Every run's value against {unit}", partial(_progress, subject, unit), WIDE) for subject in subjects]


def parameter_panels(subject: Subject, names: Sequence[str]) -> list[Panel]:
    return [Panel(f"The path of {name}", partial(_path, subject, name)) for name in names] if subject.runs else []


def overview_panel(subject: Subject) -> Panel:
    return Panel("Every parameter's distance from the answer, run by run", partial(_overview, subject), WIDE)


def constraint_panels(subject: Subject) -> list[Panel]:
    count = max((len(run.constraints) for run in subject.runs), default=0)
    return [Panel(f"Constraint {i} in every run", partial(_constraint, subject, i)) for i in range(count)]


def _progress(subject: Subject, unit: str, axes: Axes) -> None:
    spent, best, result = subject.spent(unit), subject.records, subject.result
    draw_runs(axes, subject, spent, subject.values)
    draw_steps(axes, spent[best], subject.values[best], spent.max(), color=INK, linewidth=1.2, label="best run so far")
    loss_axis(axes, np.r_[subject.values, result.value], subject.sign)
    if math.isfinite(result.value):
        axes.axhline(result.value, color=GREEN, linewidth=1, linestyle="--", label="answer")
        if np.isfinite(result.interval).all():
            limits = axes.get_ylim()
            axes.axhspan(*result.interval, color=GREEN, alpha=0.14, linewidth=0)
            axes.set_ylim(limits)
    axes.set_ylabel(label(subject.loss_name))
    cost_axis(axes, [subject], unit)
    legend_above(axes)


def _compare(subjects: list[Subject], unit: str, axes: Axes) -> None:
    shown, handles = [], []
    styles: list[Any] = [{"color": colour, "linestyle": dashes} for dashes in ("-", "--", ":") for colour in SERIES]
    for subject, style in zip(subjects, cycle(styles), strict=False):
        spent, best, result = subject.spent(unit), subject.records, subject.result
        draw_steps(axes, spent[best], subject.values[best], spent.max(), linewidth=1.6, **style)
        axes.plot(spent.max(), result.value, "D", color=style["color"], markersize=5)
        if np.isfinite(result.interval).all():
            axes.plot([spent.max()] * 2, result.interval, "_-", color=style["color"], linewidth=1)
        shown += [*subject.values[best], result.value]
        handles.append(Line2D([], [], color=style["color"], linestyle=style["linestyle"], label=label(subject.name)))
    loss_axis(axes, np.array(shown), subjects[0].sign)
    names = {subject.loss_name for subject in subjects}
    axes.set_ylabel(f"best {label(names.pop()) if len(names) == 1 else 'value'} so far")
    cost_axis(axes, subjects, unit)
    legend_above(axes, handles)


def _path(subject: Subject, name: str, axes: Axes) -> None:
    column, parameter = subject.space.names.index(name), subject.space.parameters[name]
    spent, best, values = subject.spent(), subject.records, np.array([run.values[column] for run in subject.runs])
    draw_runs(axes, subject, spent, values)
    if not isinstance(parameter, Choice) and not subject.is_trade_off:
        draw_steps(axes, spent[best], values[best], spent.max(), color=INK, linewidth=0.9)
    axes.axhline(subject.answer[column], color=GREEN, linewidth=1, linestyle="--")
    axes.set_title(label(name))
    parameter_axis(axes, "y", parameter)
    cost_axis(axes, [subject])


def _overview(subject: Subject, axes: Axes) -> None:
    space = subject.space
    chosen = np.unique(np.linspace(0, len(subject.runs) - 1, _MAP_COLUMNS).astype(int))
    designs = np.array([subject.answer, *(subject.runs[index].values for index in chosen)])
    for column, parameter in enumerate(space.parameters.values()):
        if isinstance(parameter, Choice):
            designs[:, column] = designs[:, column] != designs[0, column]
        elif parameter.log:
            designs[:, column] = np.log(designs[:, column])
    offsets = designs[1:] - designs[0]
    offsets /= np.where(offsets.any(axis=0), np.abs(offsets).max(axis=0), 1)
    extent = (0, len(subject.runs), len(space.names) - 0.5, -0.5)
    image = axes.imshow(offsets.T, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto", interpolation="none", extent=extent)
    rows = range(0, len(space.names), -(-len(space.names) // _MAP_LABELS))
    axes.set_yticks(rows, [label(space.names[row], 16) for row in rows], fontsize=8)
    axes.set_xlabel("runs, in order of arrival")
    axes.grid(visible=False)
    bar = axes.figure.colorbar(image, ax=axes, ticks=[-1, 0, 1], pad=0.02, aspect=30)
    bar.set_ticklabels(["below", "answer", "above"])


def _constraint(subject: Subject, index: int, axes: Axes) -> None:
    means = np.array([run.constraints[index] if run.ok else np.nan for run in subject.runs])
    draw_runs(axes, subject, subject.spent(), means)
    tolerance = next((each.tolerance for each in subject.result.constraints[index : index + 1]), None)
    edges = [0.0] if tolerance is None else [tolerance, -tolerance]
    for edge in edges:
        axes.axhline(edge, color=RED, linewidth=1)
    loss_axis(axes, np.r_[means, edges], 1)
    limits = axes.get_ylim()
    for edge, end in zip(edges, limits[::-1], strict=False):
        axes.axhspan(edge, end, color=RED, alpha=0.05, linewidth=0)
    axes.set_ylim(limits)
    axes.set_title(f"constraint {index}")
    cost_axis(axes, [subject])
