"""A trade-off as the user sees it, in Python, in text, in JSON and in a study file."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from simwise.checks import require
from simwise.core import display
from simwise.core.result import Estimate
from simwise.core.space import Space
from simwise.types import Point, State

_ROWS_SHOWN = 20


@dataclass(frozen=True, eq=False)
class FrontEntry:
    x: Point
    values: dict[str, float]
    intervals: dict[str, tuple[float, float]]
    """95 % each, from runs that had no part in choosing `x`. Infinite when there were none."""
    constraints: tuple[Estimate, ...] = ()
    balanced: bool = False
    """Whether this is the result's own `x`."""

    @property
    def feasible(self) -> bool:
        """True only when the fresh samples show that every constraint holds."""
        return all(constraint.verdict == "met" for constraint in self.constraints)


class Front(Sequence[FrontEntry]):
    """The designs of which none beats another in every objective, from the best in the first objective on."""

    def __init__(self, entries: Iterable[FrontEntry], space: Space) -> None:
        self._entries, self._space = tuple(entries), space

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, index: int) -> FrontEntry: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[FrontEntry, ...]: ...
    def __getitem__(self, index: int | slice) -> FrontEntry | tuple[FrontEntry, ...]:
        return self._entries[index]

    def __repr__(self) -> str:
        return "\n".join(f"{label:<6} {text}" for label, text in self.summary_rows())

    def to_dict(self) -> list[dict[str, Any]]:
        return [{**vars(entry), "feasible": entry.feasible} for entry in self]

    def rows(self) -> list[dict[str, Any]]:
        """One flat dict a design: its objectives with the ends of their intervals, and then its parameters."""
        rows = []
        for entry in self:
            row: dict[str, Any] = {}
            for name, (low, high) in entry.intervals.items():
                row |= {name: entry.values[name], f"{name}_low": low, f"{name}_high": high}
            row |= {f"constraint{at}": constraint.value for at, constraint in enumerate(entry.constraints)}
            row |= {label: getattr(entry, label) for label in ("feasible", "balanced") if label not in row}
            rows.append(row | {f"x_{name}" if name in row else name: v for name, v in display.design_items(entry.x)})
        return rows

    def to_dataframe(self) -> Any:
        """The rows as a pandas DataFrame."""
        return require("pandas", "pandas").DataFrame(self.rows())

    def summary_rows(self) -> list[tuple[str, str]]:
        if not self:
            return [("front", "no design")]
        spaced = np.linspace(0, len(self) - 1, min(len(self), _ROWS_SHOWN)).round()
        shown = [(at, entry) for at, entry in enumerate(self) if at in spaced or entry.balanced]
        table = [["", *self[0].values, ""], *([f"[{at}]", *_cells(entry)] for at, entry in shown)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        heading = f"{display.counted(len(self), 'design')} in result.front"
        heading += f", of which {len(shown)} are shown" * (len(shown) < len(self))
        heading += ", with 95 % intervals" * any(_has_span(span) for entry in self for span in entry.intervals.values())
        return [("front", heading), *(("", "  ".join(map(str.ljust, row, widths)).rstrip()) for row in table)]

    def to_state(self) -> State:
        designs = np.array([self._space.parse(entry.x) for entry in self])
        entries = [
            {
                "objectives": [[name, value, *entry.intervals[name]] for name, value in entry.values.items()],
                "constraints": [[each.value, *each.interval, each.tolerance] for each in entry.constraints],
                "balanced": entry.balanced,
            }
            for entry in self
        ]
        return {"designs": designs, "entries": entries}

    @classmethod
    def from_state(cls, state: State, space: Space) -> "Front":
        entries = (
            FrontEntry(
                space.present(design),
                {name: value for name, value, _, _ in entry["objectives"]},
                {name: (low, high) for name, _, low, high in entry["objectives"]},
                tuple(Estimate(value, (low, high), tolerance) for value, low, high, tolerance in entry["constraints"]),
                entry["balanced"],
            )
            for design, entry in zip(state["designs"], state["entries"], strict=True)
        )
        return cls(entries, space)


def _has_span(interval: tuple[float, float]) -> bool:
    return interval[0] < interval[1] and bool(np.isfinite(interval).any())


def _cells(entry: FrontEntry) -> list[str]:
    texts = (display.format_estimate(value, entry.intervals[name]) for name, value in entry.values.items())
    remarks = ["this is x"] * entry.balanced + ["not shown to be feasible"] * (not entry.feasible)
    return [*(number if span == "exact" else f"{number} ({span})" for number, span in texts), "; ".join(remarks)]
