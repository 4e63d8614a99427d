"""When the method called the simulator, and what for.

A run's tag tells both. Its plain words say what the run was for. `step=N` says that the method had taken N steps
before it, so the steps that no run names were taken on the model alone.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import partial

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from simwise.core.run import Purpose, Run, Status
from simwise.report.canvas import BLUE, FAINT, GREY, SERIES, WIDE, Panel, label, legend_above
from simwise.report.subject import Subject
from simwise.types import Array

_STEP = re.compile(r"(?:^| )step=(\d+)(?: |$)")
_MOST_USES = len(SERIES) - 1
_MOST_BARS = 150
_SIZE = WIDE[0], 2.5


@dataclass(frozen=True)
class Use:
    name: str
    runs: int
    samples: int
    failures: int
    seconds: float


def uses(subject: Subject) -> list[Use]:
    groups: dict[str, list[Run]] = {}
    for run, name in zip(subject.runs, _use_names(subject.runs), strict=True):
        groups.setdefault(name, []).append(run)
    return [
        Use(
            name,
            runs=len(runs),
            samples=sum(run.samples for run in runs),
            failures=sum(run.status is Status.FAILED for run in runs),
            seconds=sum(run.seconds for run in runs),
        )
        for name, runs in groups.items()
    ]


def runs_by_step(subject: Subject) -> Counter[int]:
    """Empty for a method that does not count steps."""
    return Counter(int(found[1]) for run in _searching(subject) if (found := _STEP.search(run.tag)))


def call_panels(subject: Subject) -> list[Panel]:
    if steps := runs_by_step(subject):
        return [Panel("The steps at which the simulator was called or skipped", partial(_steps, steps), _SIZE)]
    runs = _searching(subject)
    return [Panel("The runs of each round, by what they were for", partial(_rounds, runs), _SIZE)] if runs else []


def _searching(subject: Subject) -> list[Run]:
    return [run for run in subject.runs if run.purpose is Purpose.SEARCH]


def _use_names(runs: list[Run]) -> list[str]:
    def name(run: Run) -> str:
        if run.purpose is not Purpose.SEARCH:
            return {Purpose.CONFIRM: "confirming", Purpose.CHECK: "checking", Purpose.IMPORT: "imported"}[run.purpose]
        words = " ".join(word for word in run.tag.split() if word.replace("-", "").isalpha()) or "search"
        return words if run.fidelity is None else f"{words}, fidelity {run.fidelity}"

    names = [name(run) for run in runs]
    kept = {"confirming", "imported", *(name for name, _ in Counter(names).most_common(_MOST_USES))}
    return [name if name in kept else "other" for name in names]


def _steps(steps: Counter[int], axes: Axes) -> None:
    called = np.array(sorted(steps))
    counts, skipped = np.array([steps[step] for step in called]), called[-1] + 1 - len(called)
    if skipped:
        axes.bar(called[-1] / 2, counts.max(), called[-1] + 1, color=FAINT, label="skipped: a step on the model")
    width = float(np.clip(0.8 * 60 * axes.figure.bbox.width / axes.figure.dpi / (called[-1] + 1), 0.6, 6))
    axes.vlines(called, 0, counts, color=BLUE, linewidth=width, label="called", rasterized=len(called) > 1000)
    _finish(axes, "step of the optimiser", "runs")


def _rounds(runs: list[Run], axes: Axes) -> None:
    rounds, names = np.array([run.round for run in runs]), np.array(_use_names(runs))
    together = -(-(np.ptp(rounds) + 1) // _MOST_BARS)
    edges = np.arange(rounds.min() - 0.5, rounds.max() + together, together)
    below: Array = np.zeros(len(edges) - 1)
    for name, colour in zip(dict.fromkeys(names.tolist()), (*SERIES, GREY), strict=False):
        above = below + np.histogram(rounds[names == name], edges)[0]
        axes.stairs(above, edges, baseline=below, fill=True, color=colour, linewidth=0, label=label(name))
        below = above
    axes.vlines(edges, 0, below.max(), color="white", linewidth=0.8)
    _finish(axes, "round", "runs" if together == 1 else f"runs in {together} rounds")


def _finish(axes: Axes, across: str, up: str) -> None:
    axes.set(xlabel=across, ylabel=up, ylim=(0, None))
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True))
    axes.margins(x=0.01)
    axes.grid(visible=False)
    legend_above(axes)
