"""Numbers and results in words and tables, for terminals, notebooks and reports."""

import math
from collections.abc import Mapping
from html import escape
from typing import Any, Protocol

import numpy as np

from simwise.types import Point

_PARAMETERS_SHOWN = 20


class Summarised(Protocol):
    @property
    def x(self) -> Point: ...

    def summary_rows(self) -> list[tuple[str, str]]:
        """Everything but the design, as labels and texts."""


def format_number(value: Any, digits: int = 6) -> str:
    """Anything but a float, such as a choice, stays as it is."""
    if not isinstance(value, float | np.floating):
        return str(value)
    return "unknown" if math.isnan(value) else f"{value + 0.0:.{digits}g}"


def format_estimate(value: float, interval: tuple[float, float]) -> tuple[str, str]:
    """The value and its interval, rounded to the second digit of the interval's half-width."""
    low, high = interval
    if math.isinf(low) and math.isinf(high):
        return format_number(value), "no interval"
    if low == high:
        return format_number(value), "exact"
    size = max(abs(low), abs(high))
    if math.isinf(size):
        side = f"at least {format_number(low)}" if math.isinf(high) else f"at most {format_number(high)}"
        return format_number(value), side
    last_place, first_place = math.floor(math.log10((high - low) / 2)) - 1, math.floor(math.log10(size))
    if -5 < first_place < 7:
        texts = [f"{round(number, -last_place) + 0.0:.{max(-last_place, 0)}f}" for number in (value, low, high)]
    else:
        scale, decimals = 10.0**first_place, first_place - last_place
        texts = [f"{number / scale:.{decimals}f}e{first_place:+03d}" for number in (value, low, high)]
    return texts[0], f"{texts[1]} to {texts[2]}"


def format_duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s" if seconds >= 0.1 else f"{1000 * seconds:.3g} ms"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def design_items(x: Point) -> list[tuple[str, Any]]:
    if isinstance(x, Mapping):
        return list(x.items())
    return [(f"x{index}", value) for index, value in enumerate(np.ravel(x).tolist())]


def as_text(result: Summarised, most_parameters: int | None = _PARAMETERS_SHOWN) -> str:
    design, summary = _design_rows(result, most_parameters), result.summary_rows()
    width = max(len(label) for label, _ in summary)
    lines = [f"{label:<{width}}  {text}" for label, text in summary]
    names = max((len(name) for name, _ in design), default=0)
    x = [f"{'' if row else 'x':<{width}}  {name:<{names}}  {text}" for row, (name, text) in enumerate(design)]
    return "\n".join([lines[0], *x, *lines[1:]])


def as_html(result: Summarised) -> str:
    """No colours, so that it suits light and dark notebooks."""

    def table(caption: str, rows: list[tuple[str, str]]) -> str:
        left = 'style="text-align:left;vertical-align:top"'
        cells = "".join(
            f"<tr><th {left}>{escape(label)}</th><td {left}>{escape(text)}</td></tr>" for label, text in rows
        )
        return f'<table style="max-width:40em;margin:0"><caption {left}>{caption}</caption>{cells}</table>'

    design = _design_rows(result)
    tables = table("simwise result", result.summary_rows()) + (table("x", design) if design else "")
    return f'<div style="display:flex;flex-wrap:wrap;gap:1em 2em;align-items:flex-start">{tables}</div>'


def with_interval(value: float, interval: tuple[float, float]) -> str:
    number, span = format_estimate(value, interval)
    has_span = interval[0] < interval[1] and any(map(math.isfinite, interval))
    return f"{number} ({'95 % interval: ' if has_span else ''}{span})"


def _design_rows(result: Summarised, most: int | None = _PARAMETERS_SHOWN) -> list[tuple[str, str]]:
    # A fit's own rows give each parameter with its error.
    items = [] if getattr(result, "fit", None) else design_items(result.x)
    rows = [(name, format_number(value)) for name, value in items[:most]]
    return rows if len(rows) == len(items) else [*rows, ("...", f"and {len(items) - len(rows)} more in result.x")]
