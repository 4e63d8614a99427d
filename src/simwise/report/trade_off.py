"""The front of a study with several objectives."""

from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes

from simwise.core.display import design_items, format_estimate, format_number
from simwise.core.run import Purpose
from simwise.report.canvas import BLUE, GREEN, GREY, HALF, MUTED, WIDE, Panel, label, legend_above
from simwise.report.marks import label_decades, spans_decades
from simwise.report.subject import Subject

_MOST_NUMBERED = 25
_MARGIN = 0.07


@dataclass(frozen=True)
class FrontRow:
    estimates: list[tuple[str, str]]
    design: list[str]
    balanced: bool
    feasible: bool


def front_rows(subject: Subject) -> list[FrontRow]:
    return [
        FrontRow(
            [format_estimate(value, entry.intervals[name]) for name, value in entry.values.items()],
            [format_number(value) for _, value in design_items(entry.x)],
            entry.balanced,
            entry.feasible,
        )
        for entry in subject.result.front
    ]


def front_panels(subject: Subject) -> list[Panel]:
    """One for each pair of objectives. While there is no front yet, they show the runs."""
    pairs = list(combinations(subject.objective_names, 2)) if subject.true.any() else []
    size = (WIDE[0], 4.2) if len(pairs) == 1 else HALF
    return [
        Panel(f"The front: {up} against {across}", partial(_front, subject, across, up), size) for across, up in pairs
    ]


def _front(subject: Subject, across: str, up: str, axes: Axes) -> None:
    front, pair = subject.result.front, (across, up)
    runs = [run for run, true in zip(subject.runs, subject.true, strict=True) if true]
    seen = np.array([[run.objectives[name] for name in pair] for run in runs if run.purpose is not Purpose.CONFIRM])
    values = np.array([[entry.values[name] for name in pair] for entry in front]).reshape(-1, 2)
    ends = np.array([[entry.intervals[name] for name in pair] for entry in front]).reshape(-1, 2, 2)
    ends = np.where(np.isfinite(ends), ends, values[..., None])
    for side, name, axis, column in zip("xy", pair, (axes.xaxis, axes.yaxis), (0, 1), strict=True):
        better = "higher" if runs[0].signs and runs[0].signs[name] < 0 else "lower"
        axes.set(**{f"{side}label": f"{label(name)} ({better} is better)"})
        if spans_decades(ends[:, column].ravel()):
            axes.set(**{f"{side}scale": "log"})
            label_decades(axis)
    axes.hlines(values[:, 1], *ends[:, 0].T, color=BLUE, linewidth=1)
    axes.vlines(values[:, 0], *ends[:, 1].T, color=BLUE, linewidth=1)
    kinds = np.array(["answer" if entry.balanced else "front" if entry.feasible else "doubtful" for entry in front])
    for kind, text, marker, look in (
        ("front", "front", "o", {"color": BLUE}),
        ("doubtful", "not shown to be feasible", "o", {"color": BLUE, "markerfacecolor": "white"}),
        ("answer", "balanced design", "D", {"color": GREEN}),
    ):
        if len(chosen := values[kinds == kind]):
            axes.plot(*chosen.T, marker, markersize=5, label=text, zorder=3, **look)  # type: ignore[arg-type]
    for index in range(0, len(values), -(-len(values) // _MOST_NUMBERED) or 1):
        axes.annotate(str(index), tuple(values[index]), (4, 4), textcoords="offset points", color=MUTED, fontsize=8)
    if len(values) > 1:  # runs far from the front must not squeeze it into a corner
        axes.margins(_MARGIN)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
    axes.plot(*seen.reshape(-1, 2).T, "o", color=GREY, markersize=3, alpha=0.6, mew=0, label="runs", zorder=1)
    axes.grid(visible=True, axis="both")
    legend_above(axes)
