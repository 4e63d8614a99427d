"""Figures for the experiments that rerun the papers."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure


@contextmanager
def panels(path: Path, columns: int = 1, rows: int = 1) -> Iterator[list[Any]]:
    """Axes to draw on. The file is the same for the same data, so that it changes only when a result does."""
    figure = Figure(figsize=(max(4.4 * columns, 6), 3.8 * rows), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False).flat)
    yield axes
    for panel in axes:
        panel.grid(color="0.92")
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize=8, frameon=False)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "simwise"}):
        figure.savefig(path, metadata={"Date": None})
