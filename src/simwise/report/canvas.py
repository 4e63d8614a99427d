"""Panels, and the two ways to show them: together in a figure, or each as an image that a page can rearrange."""

import base64
import io
import math
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.backends.backend_svg import FigureCanvasSVG
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine

INK, MUTED, FAINT = "#1c2430", "#5b6675", "#e4e8ee"
BLUE, GREEN, RED, AMBER, PURPLE, GREY = "#2f6db5", "#0f8a62", "#c8372d", "#dd9a22", "#8a63b8", "#9aa3b0"
SERIES = (BLUE, AMBER, GREEN, PURPLE, RED, "#3fb0d0", "#8c5a3c", MUTED)

WIDE, HALF, SMALL, PHONE = (9.6, 3.7), (4.7, 3.4), (3.1, 2.25), (3.9, 3.7)
"""Sizes in inches."""

_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_STYLE: Any = {
    "font.size": 9,
    "text.color": INK,
    "axes.edgecolor": GREY,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.axisbelow": True,
    "axes.formatter.limits": (-3, 6),
    "grid.color": FAINT,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "svg.fonttype": "none",  # the browser has the fonts for names in any script
    "svg.hashsalt": "simwise",
}


@dataclass(frozen=True)
class Panel:
    description: str
    draw: Callable[[Axes], None]
    size: tuple[float, float] = SMALL


class _Figure(Figure):
    """It stays out of pyplot's global list, so it must show itself in a notebook."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=100)
        return image.getvalue()


def filling_rows(panels: list[Panel]) -> list[Panel]:
    """Small panels stand three in a row. Where that would leave a row half empty, make them wider."""
    if len(panels) not in (1, 2, 4) or panels[0].size != SMALL:
        return panels
    return [replace(panel, size=(HALF[0], 2.6)) for panel in panels]


def as_figure(panels: list[Panel], otherwise: str) -> Figure:
    """Without panels, the figure says `otherwise`."""
    with _styled():
        if not panels:
            figure = _Figure(figsize=(WIDE[0], 0.6))
            figure.text(0.5, 0.5, otherwise, ha="center", va="center", color=MUTED)
            return figure
        panels = filling_rows(panels)
        width, height = panels[0].size
        columns = min(len(panels), round(WIDE[0] / width))
        rows = math.ceil(len(panels) / columns)
        figure = _Figure(figsize=(columns * width, rows * height), layout="constrained")
        for index, panel in enumerate(panels, 1):
            panel.draw(_new_axes(figure, rows, columns, index))
        return figure


def as_image(panel: Panel, size: tuple[float, float] | None = None) -> str:
    """A data address. As an image, an SVG cannot run scripts or disturb the page."""
    image = io.StringIO()
    with _styled():
        figure = Figure(figsize=size or panel.size, dpi=72)
        FigureCanvasSVG(figure)
        panel.draw(axes := _new_axes(figure))
        for spine in axes.spines.values():  # measuring one works out all the ticks again
            spine.set_in_layout(False)
        TightLayoutEngine(pad=0.5).execute(figure)  # one pass: an engine left on the figure would draw it all twice
        figure.savefig(image, format="svg", dpi=150, metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue().encode()).decode()


def printable(text: str) -> str:
    return _UNPRINTABLE.sub("\ufffd", text)


def label(text: object, longest: int = 30) -> str:
    """A user's text as Matplotlib must get it: on one line, short, and not mistaken for mathematics."""
    line = " ".join(printable(str(text)).split())
    if len(line) > longest:
        line = f"{line[: longest // 2]}…{line[1 - longest // 2 :]}"
    return line.replace("$", r"\$")


def legend_above(axes: Axes, handles: Sequence[Any] | None = None) -> None:
    handles = axes.get_legend_handles_labels()[0] if handles is None else handles
    if handles:
        labels = [str(handle.get_label()) for handle in handles]
        widths = sorted((0.36 + 0.062 * len(text) for text in labels), reverse=True)
        room = axes.figure.bbox.width / axes.figure.dpi - 0.65
        columns = max(1, sum(total <= room for total in accumulate(widths)))
        spacing: Any = {"borderaxespad": 0.2, "columnspacing": 1.2, "handlelength": 1.4, "handletextpad": 0.5}
        legend = axes.legend(handles, labels, loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, **spacing)
        for line in legend.get_lines():  # the marks of a crowded plot are too faint to recognise
            line.set(markersize=4.5, alpha=1)


def _new_axes(figure: Figure, *place: int) -> Axes:
    axes = figure.add_subplot(*place)
    # A factor such as 1e-3 stands above the tick labels, because the title starts at the axis.
    axes.yaxis.get_offset_text().set(x=-0.02, horizontalalignment="right")
    return axes


@contextmanager
def _styled() -> Iterator[None]:
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield
