"""The plot of the best peer's runs over the default method's."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

_OURS, _THEIRS = "#0b6bcb", "#8a8f98"


def plot_ratios(kinds: Mapping[str, Mapping[str, Any]], path: Path) -> None:
    """A line for each kind, with a mark for each problem and a bar for the geometric mean's interval."""
    import matplotlib as mpl
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, NullFormatter

    figure = Figure(figsize=(7.5, 1.3 + 0.65 * len(kinds)), layout="constrained")
    axes = figure.subplots()
    for place, total in enumerate(kinds.values()):
        for row, shift in zip(total["rows"], np.linspace(-0.3, 0.1, len(total["rows"])), strict=True):
            colour, both_solved = _OURS if row["ratio"] > 1 else _THEIRS, math.isfinite(row["runs"] + row["peer_runs"])
            axes.plot(row["ratio"], place + shift, "o", ms=4, color=colour, mfc=colour if both_solved else "white")
        axes.plot(total["interval"], [place + 0.27] * 2, color="black")
        axes.plot(total["ratio"], place + 0.27, "D", ms=5, color="black")
    axes.plot([], [], "o", color=_OURS, label="a problem")
    axes.plot([], [], "o", color=_OURS, mfc="white", label="one side or both did not solve it")
    axes.plot([], [], "D-", color="black", label="geometric mean, 95 % interval")
    axes.axvline(1, color="0.3", linewidth=0.8)
    axes.set(xscale="log", xlabel="the best peer's runs over auto's", ylim=(len(kinds) - 0.5, -0.5))
    axes.set_yticks(range(len(kinds)), [f"{kind}: {total['ratio']:.2f}" for kind, total in kinds.items()])
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.grid(axis="x", color="0.92")
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False, fontsize=9)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "simwise"}):
        figure.savefig(path, metadata={"Date": None})
