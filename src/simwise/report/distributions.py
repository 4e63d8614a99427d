"""The samples at the start and at the answer."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from simwise.core.display import format_number
from simwise.core.outputs import Layout
from simwise.core.run import Purpose, Run
from simwise.report.canvas import BLUE, MUTED, Panel, label
from simwise.report.marks import label_decades
from simwise.report.subject import Subject
from simwise.types import Array

MOST_OUTPUTS = 8
_ENOUGH_SAMPLES = 20
_MOST_RUNS = 40
_RANKED_SAMPLES = 2000
_RANKED_OUTPUTS = 500


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    losses: Array
    outputs: Array
    """(samples, outputs)."""
    layout: Layout
    weights: Array
    further: dict[str, Array]
    """The objectives after the first, by name."""


@dataclass(frozen=True, eq=False)
class Quantity:
    """The loss or one output, at the start and at the answer."""

    name: str
    pair: tuple[Array, Array]
    weights: tuple[Array, Array]

    @property
    def texts(self) -> list[tuple[str, str]]:
        """For each side, the mean and how the samples spread."""
        texts = []
        for values, weights in zip(self.pair, self.weights, strict=True):
            values, weights = values[np.isfinite(values)], weights[np.isfinite(values)]
            if not weights.any():
                texts.append(("absent", ""))
                continue
            mean = np.average(values, weights=weights)
            spread = np.sqrt(np.average((values - mean) ** 2, weights=weights))
            if not np.ptp(values):
                texts.append((format_number(mean, 5), ""))
                continue
            digits = 2 + np.floor(np.log10(abs(mean) or 1)) - np.floor(np.log10(spread or 1))
            texts.append((format_number(mean, int(np.clip(digits, 3, 6))), f"± {format_number(spread, 2)}"))
        return texts


def start_and_end(subject: Subject) -> tuple[Side, Side] | None:
    """The start and the answer. If either was never run, the nearest run stands in, and is named so."""
    runs = [run for run, true in zip(subject.runs, subject.true, strict=True) if true]
    if len(runs) < 2:
        return None
    space = subject.space
    start, end = _side("start", runs, space.start), _side("answer", runs, space.from_values(subject.answer))
    return (start, end) if start and end and start.layout == end.layout else None


def quantities(sides: tuple[Side, Side], loss_name: str, most: int = MOST_OUTPUTS) -> list[Quantity]:
    """The objectives, and then the outputs that moved most."""
    start, end = sides
    count, layout = start.outputs.shape[1], start.layout
    columns = np.arange(0, count, 1 + count // _RANKED_OUTPUTS)
    if len(columns) > most:
        shifts = np.array([_shift(start.outputs[:, column], end.outputs[:, column]) for column in columns])
        columns = np.sort(columns[np.argsort(-shifts, kind="stable")[:most]])
    names = layout.labels() if layout.names else None
    weights = start.weights, end.weights
    found = [Quantity(loss_name, (start.losses, end.losses), weights)]
    found += [Quantity(name, (values, end.further[name]), weights) for name, values in start.further.items()]
    for at in columns:
        name = names[at] if names else f"output {at}" if count > 1 else "output"
        if not all(np.array_equal(side.outputs[:, at], side.losses) for side in sides):
            found.append(Quantity(name, (start.outputs[:, at], end.outputs[:, at]), weights))
        elif names:  # the loss is this output
            found[0] = Quantity(name, found[0].pair, weights)
    return found


def has_distributions(sides: tuple[Side, Side]) -> bool:
    return min(len(side.losses) for side in sides) >= _ENOUGH_SAMPLES


def distribution_panels(sides: tuple[Side, Side], loss_name: str) -> list[Panel]:
    """Histograms; or with few samples, the samples themselves."""
    names, draw = (sides[0].name, sides[1].name), _histograms if has_distributions(sides) else _samples
    return [
        Panel(f"{each.name} in each sample: {names[0]} and {names[1]}", partial(draw, each, names))
        for each in quantities(sides, loss_name)
    ]


def _side(name: str, runs: list[Run], point: Array) -> Side | None:
    """From the confirming runs if there are any, since the others helped to choose the design."""
    distances = np.linalg.norm(np.array([run.u for run in runs]) - point, axis=1)
    nearest = next((runs[at] for at in np.argsort(distances, kind="stable") if runs[at].data() is not None), None)
    if nearest is None:
        return None
    there = [run for run in runs if np.array_equal(run.values, nearest.values)]
    there = [run for run in there if run.purpose is Purpose.CONFIRM] or there
    found = [data for run in there[:_MOST_RUNS] if (data := run.data()) is not None]
    found = [data for data in found if data.layout == found[0].layout]
    if not found:
        return None
    name = name if np.allclose(nearest.u, point, rtol=0, atol=1e-9) else f"run nearest the {name}"
    losses = nearest.sign * np.concatenate([data.losses for data in found])
    weights = np.concatenate([np.ones(len(data.losses)) if data.weights is None else data.weights for data in found])
    further = {
        objective: sign * np.concatenate([data.further[:, at] for data in found if data.further is not None])
        for at, (objective, sign) in enumerate(list((nearest.signs or {}).items())[1:])
    }
    return Side(name, losses, np.vstack([data.matrix for data in found]), found[0].layout, weights, further)


def _samples(quantity: Quantity, names: tuple[str, str], axes: Axes) -> None:
    for place, (values, colour) in enumerate(zip(quantity.pair, (MUTED, BLUE), strict=True)):
        axes.plot(np.full(len(values), place), values, "o", color=colour, markersize=5, alpha=0.7, markeredgewidth=0)
    axes.set_xticks([0, 1], [name.replace("nearest ", "nearest\n") for name in names])
    axes.set_xlim(-0.6, 1.6)
    axes.set_title(label(quantity.name))


def _shift(start: Array, end: Array) -> float:
    start, end = (values[np.isfinite(values)][:_RANKED_SAMPLES] for values in (start, end))
    if not len(start) or not len(end):
        return float(len(start) + len(end) > 0)
    levels = np.linspace(0.02, 0.98, 25)
    moves = np.abs(np.quantile(start, levels) - np.quantile(end, levels))
    both = np.r_[start, end]
    return float(moves.mean() / ((both.std() if len(both) >= _ENOUGH_SAMPLES else np.abs(both).max()) or 1))


def _histograms(quantity: Quantity, names: tuple[str, str], axes: Axes) -> None:
    present = [values[np.isfinite(values)] for values in quantity.pair]
    edges, logarithmic = _edges([values for values in present if len(values)])
    for name, values, weights, colour in zip(names, quantity.pair, quantity.weights, (MUTED, BLUE), strict=True):
        finite, percents = np.isfinite(values), 100 * weights / weights.sum()
        shares = np.histogram(np.clip(values[finite], edges[0], edges[-1]), edges, weights=percents[finite])[0]
        absent = "" if finite.all() else f" ({percents[~finite].sum():.2g} % absent)"
        look: Any = {"facecolor": (colour, 0.25), "edgecolor": colour, "linewidth": 1}
        axes.stairs(shares, edges, fill=True, label=label(name + absent, 40), **look)
    if logarithmic:
        axes.set_xscale("log")
        label_decades(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.set_ylim(0, 1.35 * axes.get_ylim()[1])
    axes.set_ylabel("% of samples")
    axes.set_title(label(quantity.name))
    axes.legend(loc="upper right", fontsize=8, handlelength=1, borderaxespad=0, labelspacing=0.2)


def _edges(groups: list[Array]) -> tuple[Array, bool]:
    """Bins over the bulk of every group. The outermost bins take the far tails."""
    if not groups:
        return np.array([0.0, 1.0]), False
    ends = np.array([np.quantile(values, [0.005, 0.995], method="nearest") for values in groups])
    low, high, count = ends.min(), ends.max(), int(np.clip(2 * np.sqrt(min(map(len, groups))), 12, 40))
    if low > 0 and high > 1000 * low:
        return np.geomspace(low, high, count + 1), True
    if high - low < 40 and abs(low) < 1e9 and not any((values % 1).any() for values in groups):
        return np.arange(low - 0.5, high + 1), False
    margin = 0 if high - low > 1e-9 * abs(high) else abs(high) / 10 or 0.5
    return np.linspace(low - margin, high + margin, count + 1), False
