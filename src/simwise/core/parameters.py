"""The kinds of named parameter."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import Any

from simwise.checks import is_number, positive_number, whole_number
from simwise.errors import ProblemError
from simwise.limits import MOST_OPTIONS, check_size


@dataclass(frozen=True)
class Real:
    """A real number. A side that is None or infinite is open.

    `log` searches in proportions. `step` restricts it to `low`, `low + step`, and so on.
    `scale` is the size of a large change; it matters only when a side is open.
    """

    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    start: float | None = None
    log: bool = False
    step: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        for side in (self.low, self.high):
            if side is not None and not is_number(side):
                raise ProblemError(f"A bound must be a number or None, not {side!r}.")
        low, high = self.limits
        if low > high or low == math.inf or high == -math.inf:
            raise ProblemError(f"The lower bound {low:g} is above the upper bound {high:g}. Swap them.")
        if self.log and low <= 0:
            raise ProblemError(f"A log parameter needs a positive lower bound, not {low:g}.")
        if self.scale is not None:
            positive_number("scale", self.scale)
        if self.step is not None:
            positive_number("step", self.step)
            if self.log or math.isinf(low):
                raise ProblemError("A step counts from a finite lower bound on a linear scale. Drop step or log.")
        if self.start is None:
            if math.isinf(high - low):
                raise ProblemError("A parameter with an open side needs a start. Give start, or both bounds.")
        elif not is_number(self.start) or math.isinf(self.start):
            raise ProblemError(f"The start must be a finite number, not {self.start!r}.")
        elif not low <= self.start <= high:
            raise ProblemError(f"The start {self.start:g} is outside [{low:g}, {high:g}]. Move it or the bounds.")

    @property
    def limits(self) -> tuple[float, float]:
        return (
            -math.inf if self.low is None else float(self.low),
            math.inf if self.high is None else float(self.high),
        )


@dataclass(frozen=True)
class Integer:
    """A whole number from `low` to `high`, both included."""

    low: int
    high: int
    _: KW_ONLY
    start: int | None = None
    log: bool = False

    def __post_init__(self) -> None:
        whole_number("An integer's lower bound", self.low)
        whole_number("An integer's upper bound", self.high)
        if self.start is not None:
            whole_number("An integer's start", self.start)
        Real(self.low, self.high, start=self.start, log=self.log)
        if rounded := [
            given for given in (self.low, self.high, self.start) if given and int(float(given)) != int(given)
        ]:
            raise ProblemError(
                f"The integer {rounded[0]} has more digits than a study keeps, and would reach the simulator rounded. "
                "Search an offset from a large number, and add that in the simulator."
            )

    @property
    def limits(self) -> tuple[float, float]:
        return float(self.low), float(self.high)


@dataclass(frozen=True)
class Choice:
    """One of several options that have no order: strings, numbers, booleans or None."""

    options: Sequence[Any]
    _: KW_ONLY
    start: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.options, str | set | frozenset) or not hasattr(self.options, "__iter__"):
            raise ProblemError(f'A choice needs a list of options, such as ["Fe", "W"], not {self.options!r}.')
        listed = self.options if hasattr(self.options, "__len__") else list(islice(self.options, MOST_OPTIONS + 1))
        remedy = "If they have an order, use sw.Integer and look the option up; if not, split the choice into several."
        check_size("options in a choice", len(listed), MOST_OPTIONS, remedy)
        options = tuple(option.item() if hasattr(option, "item") else option for option in listed)
        object.__setattr__(self, "options", options)
        for option in options:
            if not isinstance(option, str | int | float | None):
                raise ProblemError(
                    f"The option {option!r} cannot be stored in a study. Use a name, and look it up in the simulator."
                )
        if not options or len(set(options)) < len(options):
            raise ProblemError(f"A choice needs at least one option, each once, not {list(options)!r}.")
        if self.start is not None and self.start not in options:
            raise ProblemError(f"The start {self.start!r} is not one of {list(options)!r}.")


Parameter = Real | Integer | Choice
