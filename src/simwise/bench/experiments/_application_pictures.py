"""The pictures of the antenna's room and of the shield."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from simwise.catalog.antenna.rooms import RECEIVER_HEIGHTS, Room
from simwise.catalog.muon_shield.layout import iron_mass, magnets
from simwise.catalog.muon_shield.simulator import SENSITIVE_HALF_HEIGHT, SENSITIVE_X, hit_loss
from simwise.types import Array

_FIELD_UP, _FIELD_DOWN, _HIT, _MISS = "#0072b2", "#e69f00", "#c1121f", "#9aa5b1"
_METRE = 100.0
_DPI = 110


def draw_coverage(file: Path, room: Room, maps: Sequence[Any], path: Sequence[Any], grid_best: Sequence[float]) -> None:
    """`maps` holds the power with the antenna at the first and at the last place of `path`."""
    figure = Figure(figsize=(11, 3.9), layout="constrained")
    before, after = figure.subplots(1, 2, sharey=True)
    low, high = np.percentile(maps, [4, 99.5])
    for axes, title, powers in zip((before, after), ("Start", "Result"), maps, strict=True):
        image = axes.imshow(powers, origin="lower", extent=(0, room.size[0], 0, room.size[1]), vmin=low, vmax=high)
        for box in room.furniture:
            width, alpha = (2.5, 1.0) if box.z[1] > RECEIVER_HEIGHTS[0] else (0.6, 0.7)
            corner = box.x[0], box.y[0]
            axes.add_patch(Rectangle(corner, np.ptp(box.x), np.ptp(box.y), fill=False, linewidth=width, alpha=alpha))
        axes.set(title=f"{title}: median {np.median(powers):.1f} dBm", xlabel="x (m)")
    x, y, _ = np.transpose(path)
    marker: dict[str, Any] = {"markeredgecolor": "black", "markersize": 16, "linestyle": "none", "color": "white"}
    before.plot(x[0], y[0], marker="*", **marker)
    after.plot(x, y, ".-", color=_HIT, label="the antenna's path")
    after.plot(*grid_best[:2], **marker | {"marker": "D", "markersize": 7}, label="the grid's best")
    after.plot(x[-1], y[-1], marker="*", **marker, label="antenna")
    before.set_ylabel("y (m)")
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    figure.colorbar(image, ax=after, label="power at 1.4 m (dBm)", extend="both")
    figure.savefig(file, dpi=_DPI)


def draw_shields(file: Path, designs: Mapping[str, Mapping[str, float]], runs: Mapping[str, Any]) -> None:
    """One row for each design: from above, from the side, and its run's (outputs, inputs) at the detector."""
    figure = Figure(figsize=(12, 3.3 * len(designs)), layout="constrained")
    rows = figure.subplots(len(designs), 3, sharex="col", sharey="col", squeeze=False, width_ratios=(1, 1, 1.1))
    for (above, side, plane), (name, x) in zip(rows, designs.items(), strict=True):
        _draw_iron(above, side, x)
        above.set(title=f"{name.capitalize()}: {iron_mass(x):,.0f} t, cut at y = 0", ylabel="x (m)")
        side.set(title="Cut at x = 0", ylabel="y (m)")
        _draw_hits(plane, *runs[name])
    for axes, text in zip(rows[-1], ("z (m)", "z (m)", "x along the bend (m)"), strict=True):
        axes.set_xlabel(text)
    legend = {"field up": _FIELD_UP, "field down": _FIELD_DOWN, "hit": _HIT, "miss": _MISS}
    handles = [Patch(color=colour, label=text) for text, colour in legend.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.savefig(file, dpi=_DPI)


def _draw_iron(above: Axes, side: Axes, x: Mapping[str, float]) -> None:
    edge: dict[str, Any] = {"edgecolor": "white", "linewidth": 0.5}
    for magnet in magnets(x):
        z = np.array([magnet.start, magnet.end]) / _METRE
        core, height, gap = np.transpose([magnet.entry, magnet.exit]) / _METRE
        inner, outer = (_FIELD_UP, _FIELD_DOWN) if magnet.field > 0 else (_FIELD_DOWN, _FIELD_UP)
        above.fill_between(z, -core, core, facecolor=inner, **edge)
        for sign in (1, -1):
            above.fill_between(z, sign * (core + gap), sign * (2 * core + gap), facecolor=outer, **edge)
        side.fill_between(z, -height - core, height + core, facecolor=inner, **edge)


def _draw_hits(axes: Axes, outputs: Array, inputs: Array) -> None:
    losses = hit_loss(outputs, inputs)
    along_bend, y, hit = np.sign(inputs[:, 6]) * outputs[:, 0] / _METRE, outputs[:, 1] / _METRE, losses > 0
    axes.scatter(along_bend[~hit], y[~hit], s=3, color=_MISS, linewidths=0)
    axes.scatter(along_bend[hit], y[hit], s=7, color=_HIT, linewidths=0)
    (left, right), top = np.divide(SENSITIVE_X, _METRE), SENSITIVE_HALF_HEIGHT / _METRE
    axes.add_patch(Rectangle((left, -top), right - left, 2 * top, fill=False))
    axes.set(xlim=(-8, 12), ylim=(-6, 6), ylabel="y (m)")
    axes.set_title(f"{hit.sum():,} of {len(hit):,} muons hit; {np.isnan(y).sum():,} stop")
