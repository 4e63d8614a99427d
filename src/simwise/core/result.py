"""What a study found."""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from simwise.core import display
from simwise.core.history import History
from simwise.types import Point

UNKNOWN_INTERVAL = (-math.inf, math.inf)


class StopReason(StrEnum):
    MAX_RUNS = "max_runs"
    MAX_SAMPLES = "max_samples"
    MAX_TIME = "max_time"
    TARGET = "target"
    CONVERGED = "converged"
    EXHAUSTED = "exhausted"
    INFEASIBLE = "infeasible"
    FAILING = "failing"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    UNFINISHED = "unfinished"


@dataclass(frozen=True)
class Stop:
    """Why a search ends, and what the user can do about it."""

    reason: StopReason
    advice: str


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float, float] = UNKNOWN_INTERVAL


@dataclass(frozen=True, eq=False)
class Progress:
    """What a callback receives after every finished run."""

    x: Point
    """Today's recommendation."""
    value: float
    """The method's estimate there: optimistic, and NaN if it has none."""
    runs: int
    samples: int
    cost: float
    """Runs, each weighed by its fidelity's cost."""
    failures: int
    rounds: int
    seconds: float
    spent: float
    """The share of the tightest budget that is used."""


@dataclass(frozen=True, eq=False)
class Result:
    x: Point
    value: float
    interval: tuple[float, float]
    """95 %, from runs that had no part in choosing `x`. Infinite when there were none."""
    feasible: bool
    """True only when every constraint's interval lies at or below zero."""
    constraints: tuple[Estimate, ...]
    runs: int
    samples: int
    cost: float
    """Runs, each weighed by its fidelity's cost. This is what `max_runs` caps."""
    failures: int
    rounds: int
    seconds: float
    method: str
    stop_reason: StopReason
    advice: str
    history: History = field(repr=False)

    @property
    def confirmed(self) -> bool:
        return math.isfinite(self.interval[0]) or math.isfinite(self.interval[1])

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the history, ready for JSON: a number that is not finite becomes None."""
        return _json_ready({name: value for name, value in vars(self).items() if name != "history"})


def _json_ready(value: Any) -> Any:
    if isinstance(value, Estimate):
        value = vars(value)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    if isinstance(value, StopReason):
        return value.value
    return None if isinstance(value, float) and not math.isfinite(value) else value
