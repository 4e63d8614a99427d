"""What a study found."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Protocol

import numpy as np

from simwise.core import display
from simwise.core.history import History
from simwise.core.problem import Problem
from simwise.errors import StudyError
from simwise.types import Array, Point, State

UNKNOWN_INTERVAL = (-math.inf, math.inf)
_NOT_IN_JSON = ("history", "problem", "predictor")


class StopReason(StrEnum):
    MAX_RUNS = "max_runs"
    MAX_SAMPLES = "max_samples"
    MAX_TIME = "max_time"
    TARGET = "target"
    CONVERGED = "converged"
    UNCONFIRMED = "unconfirmed"
    """The method thought that it had converged, but the runs that followed do not bear that out."""
    EXHAUSTED = "exhausted"
    INFEASIBLE = "infeasible"
    FAILING = "failing"
    CALLBACK = "callback"
    INTERRUPTED = "interrupted"
    UNFINISHED = "unfinished"


@dataclass(frozen=True, eq=False)
class Basin:
    """A local optimum that a method has found, in its own coordinates and sign."""

    u: Array
    objective: float


@dataclass(frozen=True)
class Stop:
    """Why a search ends, and what the user can do about it."""

    reason: StopReason
    advice: str
    alternatives: tuple[Basin, ...] = ()
    """Other good designs than the recommendation, the best first."""


@dataclass(frozen=True, eq=False)
class Alternative:
    """Another good design, far from the answer. Its value is the method's estimate, which no fresh run confirms."""

    x: Point
    value: float


@dataclass(frozen=True)
class Estimate:
    value: float
    interval: tuple[float, float] = UNKNOWN_INTERVAL
    tolerance: float | None = None
    """For an equality: how far from zero it may be."""

    @property
    def verdict(self) -> str:
        """For a constraint: "met", "broken" or "undecided"."""
        low, high = self.interval
        floor, ceiling = (-math.inf, 0.0) if self.tolerance is None else (-self.tolerance, self.tolerance)
        return "met" if floor <= low and high <= ceiling else "broken" if low > ceiling or high < floor else "undecided"


class Findings(Protocol):
    """What a fit or a trade-off adds to a result."""

    def to_dict(self) -> Any:
        """Its form in JSON. Arrays and numbers that are not finite may stay."""

    def to_state(self) -> State:
        """Its form in a study file."""

    def summary_rows(self) -> list[tuple[str, str]]:
        """Labels and texts for the printed result."""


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
    """True only when every constraint's interval lies at or below zero, or within an equality's tolerance."""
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
    fit: Any = field(default=None, repr=False)
    """For a `Calibration`: error bars and fitted curves."""
    front: Any = field(default=(), repr=False)
    """For several objectives: the designs that show the trade-off."""
    alternatives: tuple[Alternative, ...] = field(default=(), repr=False)
    problem: Problem | None = field(default=None, repr=False)
    """None in a result that was read from a file, or pickled."""
    predictor: Callable[["Result", Point], Any] | None = field(default=None, repr=False)
    """The models lie above this package, so the study supplies what `predict` calls."""

    @property
    def confirmed(self) -> bool:
        return math.isfinite(self.interval[0]) or math.isfinite(self.interval[1])

    def predict(self, x: Point) -> Any:
        """What a run at `x` would give, from a model of the runs already made."""
        if self.predictor is None:
            raise StudyError("This result has no model to predict from. Open its study with the problem.")
        return self.predictor(self, x)

    def summary_rows(self) -> list[tuple[str, str]]:
        rows = [("misfit" if self.fit else "value", display.with_interval(self.value, self.interval))]
        for index, constraint in enumerate(self.constraints):
            text = display.with_interval(constraint.value, constraint.interval)
            rows.append((f"constraint {index}", f"{constraint.verdict}: {text}"))
        rows += [row for findings in (self.fit, self.front) if findings for row in findings.summary_rows()]
        if self.alternatives:
            values = ", ".join(display.format_number(other.value) for other in self.alternatives)
            rows.append(("other optima", f"{values}, at the designs in result.alternatives"))
        spent = display.counted(self.runs, "run") + (f" ({self.failures:,} failed)" if self.failures else "")
        if not math.isclose(self.cost, self.runs):
            spent += f" at the cost of {self.cost:.4g}"
        spent += f", {display.counted(self.samples, 'sample')}, {display.format_duration(self.seconds)}"
        return [*rows, ("spent", spent), ("method", self.method), ("stopped", f"{self.stop_reason}. {self.advice}")]

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "problem": None}  # its functions may not pickle

    def __str__(self) -> str:
        return display.as_text(self)

    def _repr_html_(self) -> str:
        return display.as_html(self)

    def to_dict(self) -> dict[str, Any]:
        """Every field but the history, ready for JSON: a number that is not finite becomes None."""
        fields = {name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON}
        fields["fit"], fields["front"] = self.fit and self.fit.to_dict(), self.front.to_dict() if self.front else []
        return json_ready(fields)


def json_ready(value: Any) -> Any:
    if isinstance(value, Estimate | Alternative):
        value = {name: item for name, item in vars(value).items() if item is not None}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [json_ready(item) for item in value]
    if isinstance(value, StopReason):
        return value.value
    return None if isinstance(value, float) and not math.isfinite(value) else value
