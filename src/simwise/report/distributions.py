"""The samples at the start and at the end of a study."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from simwise.core.run import Purpose, Run
from simwise.report.canvas import BLUE, MUTED, Panel, label
from simwise.report.marks import label_decades
from simwise.report.subject import Subject
from simwise.types import Array

MOST_OUTPUTS = 8
_ENOUGH_SAMPLES = 20
_MOST_RUNS = 40
_RANKED_SAMPLES = 2000


@dataclass(frozen=True, eq=False)
class Side:
    name: str
    losses: Array
    outputs: Array
    """(samples, outputs)."""


def start_and_end(subject: Subject) -> tuple[Side, Side] | None:
    """The first design and the answer. Where either has too few samples, the first and the last runs stand in."""
    runs = [run for run, true in zip(subject.runs, subject.true, strict=True) if true]
    runs = [run for run in runs if run.purpose is not Purpose.IMPORT] or runs
    if len(runs) < 2:
        return None
    answer, pooled = subject.answer, min(_ENOUGH_SAMPLES, len(runs) // 2)
    at_start = [run for run in runs if np.array_equal(run.values, runs[0].values)]
    at_answer = [run for run in runs if np.array_equal(run.values, answer)]
    confirming = [run for run in at_answer if run.purpose is Purpose.CONFIRM]
    start = _first_with_enough(
        _side("first run" if len(at_start) == 1 else "first design", at_start),
        _side(f"first {pooled} runs", runs[:pooled]),
    )
    end = _first_with_enough(
        _side("answer", confirming),
        _side("answer", at_answer),
        _side("last run", runs[-1:]),
        _side(f"last {pooled} runs", runs[-pooled:]),
    )
    return (start, end) if start and end else None


def distribution_panels(sides: tuple[Side, Side], sign: float) -> list[Panel]:
    """The loss, and then the outputs whose distributions moved most."""
    start, end = sides
    columns = {"loss" if sign > 0 else "objective": (start.losses, end.losses)}
    count = start.outputs.shape[1]
    pairs = [(start.outputs[:, index], end.outputs[:, index]) for index in range(count)]
    shown = range(count) if count <= MOST_OUTPUTS else np.sort(np.argsort([-_shift(*p) for p in pairs])[:MOST_OUTPUTS])
    for index in shown:
        if not all(np.array_equal(side.outputs[:, index], side.losses) for side in sides):
            columns[f"output {index}" if count > 1 else "output"] = pairs[index]
    names = start.name, end.name
    return [
        Panel(f"The {title} of each sample: {names[0]} and {names[1]}", partial(_histograms, title, names, pair))
        for title, pair in columns.items()
    ]


def _side(name: str, runs: Iterable[Run]) -> Side | None:
    found = [(run.sign, data) for run in islice(runs, _MOST_RUNS) if (data := run.data()) is not None]
    if not found:
        return None
    outputs = np.vstack([data.matrix for _, data in found])
    return Side(name, np.concatenate([sign * data.losses for sign, data in found]), outputs)


def _first_with_enough(*sides: Side | None) -> Side | None:
    return next((side for side in sides if side and len(side.losses) >= _ENOUGH_SAMPLES), sides[-1])


def _shift(start: Array, end: Array) -> float:
    start, end = (values[np.isfinite(values)][:_RANKED_SAMPLES] for values in (start, end))
    if not len(start) or not len(end):
        return float(len(start) + len(end) > 0)
    levels = np.linspace(0.02, 0.98, 25)
    moves = np.abs(np.quantile(start, levels) - np.quantile(end, levels))
    return float(moves.mean() / (np.std(np.r_[start, end]) or 1))


def _histograms(title: str, names: tuple[str, str], pair: tuple[Array, Array], axes: Axes) -> None:
    present = [values[np.isfinite(values)] for values in pair]
    edges, logarithmic = _edges([values for values in present if len(values)])
    for name, values, finite, colour in zip(names, pair, present, (MUTED, BLUE), strict=True):
        shares = 100 * np.histogram(np.clip(finite, edges[0], edges[-1]), edges)[0] / len(values)
        absent = f" ({100 * (1 - len(finite) / len(values)):.2g} % absent)" if len(finite) < len(values) else ""
        look: Any = {"facecolor": (colour, 0.25), "edgecolor": colour, "linewidth": 1}
        axes.stairs(shares, edges, fill=True, label=label(name + absent, 40), **look)
    if logarithmic:
        axes.set_xscale("log")
        label_decades(axes.xaxis)
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, steps=[1, 2, 5, 10]))
    axes.set_ylim(0, 1.35 * axes.get_ylim()[1])
    axes.set_ylabel("% of samples")
    axes.set_title(title)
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
