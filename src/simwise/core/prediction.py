"""What a model of a study's runs expects at a design."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.core import display
from simwise.core.result import Estimate, json_ready
from simwise.types import Point

_OUTPUTS_SHOWN = 20
_NUMBERS_SHOWN = 6


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    x: Point
    values: dict[str, float]
    """Of each objective, by name."""
    intervals: dict[str, tuple[float, float]]
    """95 % each, for the value that endless samples would give."""
    constraints: tuple[Estimate, ...]
    outputs: Any
    """The mean of each over the samples; a row for each scenario; or a fit's curves. None if no run kept any."""
    doubt: str
    """Why the prediction is not to be trusted, or nothing."""

    @property
    def value(self) -> float:
        return next(iter(self.values.values()))

    @property
    def interval(self) -> tuple[float, float]:
        return next(iter(self.intervals.values()))

    @property
    def trusted(self) -> bool:
        return not self.doubt

    def summary_rows(self) -> list[tuple[str, str]]:
        rows = [
            (name if len(self.values) > 1 else "value", display.with_interval(value, self.intervals[name]))
            for name, value in self.values.items()
        ]
        rows += [
            (f"constraint {index}", f"{each.verdict}: {display.with_interval(each.value, each.interval)}")
            for index, each in enumerate(self.constraints)
        ]
        if self.outputs is not None:
            named = self.outputs if isinstance(self.outputs, Mapping) else {"outputs": self.outputs}
            rows += [
                (f"output {name}" if name in self.values else name, _brief(numbers))
                for name, numbers in list(named.items())[:_OUTPUTS_SHOWN]
            ]
            rows += [("...", f"and {len(named) - _OUTPUTS_SHOWN} more outputs")] * (len(named) > _OUTPUTS_SHOWN)
        return [("trusted", f"no. {self.doubt}" if self.doubt else "yes"), *rows]

    def to_dict(self) -> dict[str, Any]:
        """Ready for JSON: a number that is not finite becomes None."""
        names = "x value interval trusted doubt values intervals constraints outputs"
        fields: dict[str, Any] = json_ready({name: getattr(self, name) for name in names.split()})
        return fields

    def __repr__(self) -> str:
        return display.as_text(self)


def _brief(numbers: Any) -> str:
    flat = np.ravel(numbers)
    text = ", ".join(display.format_number(number, 5) for number in flat[:_NUMBERS_SHOWN])
    return text if len(flat) <= _NUMBERS_SHOWN else f"{text}, ... ({len(flat):,} numbers)"
