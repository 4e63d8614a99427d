"""A constraint that asks for zero, where a plain one asks for at most zero."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from simwise.checks import is_number
from simwise.errors import ProblemError

DEFAULT_OUTPUT_TOLERANCE = 1e-4


@dataclass(frozen=True)
class Equal:
    """Met when `function` is within `tolerance` of zero, in the function's own units.

    Among `known_constraints` it takes `(x)`, and without a tolerance it is met to round-off.
    Among `constraints` it takes `(outputs, inputs)`, its mean counts, and the tolerance is 1e-4 unless given.
    """

    function: Callable[..., Any]
    tolerance: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.function) or isinstance(self.function, Equal):
            raise ProblemError(f"sw.Equal takes a function, such as lambda x: sum(x) - 1, not {self.function!r}.")
        if self.tolerance is not None and not (is_number(self.tolerance) and 0 <= self.tolerance < float("inf")):
            raise ProblemError(f"The tolerance of sw.Equal must be a number, 0 or more, not {self.tolerance!r}.")

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def output_tolerance(self) -> float:
        """The tolerance that holds among `constraints`."""
        return DEFAULT_OUTPUT_TOLERANCE if self.tolerance is None else float(self.tolerance)


def unwrapped(constraint: Callable[..., Any]) -> Callable[..., Any]:
    """The user's own function, whether or not the constraint is an equality."""
    return constraint.function if isinstance(constraint, Equal) else constraint
