"""The plot of runs to target."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

_OURS, _THEIRS = "#0b6bcb", "#8a8f98"


def plot_runs(groups: Mapping[str, Mapping[str, Any]], path: Path) -> None:
    """A line a problem, from the best peer's runs to ours. A hollow mark at the budget means unsolved."""
    figure = Figure(figsize=(7.5, 1.3 + 0.21 * sum(len(group["rows"]) + 1.5 for group in groups.values())))
    figure.set_layout_engine("constrained")
    axes, labels, place = figure.subplots(), {}, 0.0
    for name, group in groups.items():
        title = f"{name}: best peer / auto = {group['ratio']:.2f} in geometric mean"
        axes.text(0.01, place, title, transform=axes.get_yaxis_transform(), va="center", weight="bold", size=9)
        for row in sorted(group["rows"], key=lambda row: -row["ratio"]):
            place += 1
            labels[place], solved = row["problem"], math.isfinite(row["runs"] or math.inf)
            ours, theirs = row["runs"] if solved else row["budget"], row["peer_runs"]
            axes.plot([ours, theirs], [place] * 2, color=_OURS if ours < theirs else _THEIRS, linewidth=1)
            axes.plot(theirs, place, "s", color=_THEIRS, markerfacecolor=_THEIRS if row["peer"] else "white")
            axes.plot(ours, place, "o", color=_OURS, markerfacecolor=_OURS if solved else "white")
        place += 1.5
    axes.plot([], [], "o", color=_OURS, label="simwise auto")
    axes.plot([], [], "s", color=_THEIRS, label="best peer, chosen for each problem")
    axes.set(xscale="log", xlabel="simulator runs to the target (median; hollow: unsolved)", ylim=(place - 0.7, -0.8))
    axes.set_yticks(list(labels), list(labels.values()), size=8)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="x", color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "simwise"}):
        figure.savefig(path, metadata={"Date": None})
