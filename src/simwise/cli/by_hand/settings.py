"""What was really set: telling a user's change from the digits that a spreadsheet dropped."""

import math
import re
from collections.abc import Callable
from typing import Any

from simwise.core.parameters import Choice, Integer, Parameter
from simwise.errors import ProblemError
from simwise.io.numerals import readings
from simwise.io.text import fold
from simwise.io.words import truth

_DIGITS_SHOWN = 9
DIGITS_A_SHEET_KEEPS = 5
"""A number with fewer was rounded by a person, who then set that."""
DIGITS_IN_E_NOTATION = 3  # as Excel shows and saves 1.23E-09
_UNNOTICED_SHARE = 1e-3
_FARTHEST_OUTSIDE = 0.25
"""Shares of a parameter's range."""


def shown(parameter: Parameter, value: Any) -> str:
    """With more digits if the range is narrow for its size."""
    if isinstance(parameter, Choice | Integer):
        return str(value)
    low, high = parameter.limits
    lost = math.ceil(math.log10(abs(value) / (high - low))) if 0 < high - low < abs(value) else 0
    return f"{value:.{min(_DIGITS_SHOWN + lost, 17)}g}"


def protected(text: str) -> str:
    """Text that a spreadsheet will not turn into a formula, a number, a date or a truth value on opening a CSV file."""
    months = "jan|feb|m[aä]r|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
    risky = rf"['=+\-@#\s]|[($€£.,]?\d|(?:{months})\w*[\s./-]*\d|(?:true|false|wahr|falsch|vrai|faux)$"
    return f"'{text}" if re.match(risky, text, re.IGNORECASE) else text


def setting(
    name: str, parameter: Parameter, recorded: Any, cell: str, number: Callable[[], float], as_shown: bool = False
) -> Any:
    """The value that `cell` stands for. `number` reads it as a number. A CSV file keeps cells `as_shown` on screen."""
    if isinstance(parameter, Choice):
        return _option(name, parameter, recorded, cell)
    value, (low, high) = number(), parameter.limits
    if not math.isfinite(value):
        raise ProblemError(f"{name} must be a number, not {cell!r}.")
    narrow = 0 < high - low < abs(value - recorded) / _UNNOTICED_SHARE and not parameter.log
    digits = DIGITS_IN_E_NOTATION if as_shown and "e" in cell.lower() else DIGITS_A_SHEET_KEEPS
    if value == recorded or (is_rounded(value, recorded, digits) and not narrow and not isinstance(parameter, Integer)):
        return recorded
    if isinstance(parameter, Integer) and not value.is_integer():
        raise ProblemError(f"{name} must be a whole number, not {cell!r}.")
    if _has_lost_its_mark(value, recorded) or _is_far_outside(value, low, high, parameter.log):
        raise ProblemError(
            f"{name} is {cell}, but {shown(parameter, recorded)} was asked for, between {low:g} and {high:g}. "
            "Correct it. If a spreadsheet has moved the decimal mark, use an .xlsx sheet or `simwise ask --decimal ,`."
        )
    return int(value) if isinstance(parameter, Integer) else value


def is_rounded(value: float, exact: float, fewest: int = DIGITS_A_SHEET_KEEPS) -> bool:
    """To `fewest` digits or more."""
    return any(math.isclose(value, float(f"{exact:.{digits}g}"), rel_tol=2e-14) for digits in range(fewest, 18))


def _has_lost_its_mark(value: float, asked: float) -> bool:
    """A spreadsheet that expects a decimal comma takes 61.2837 for 612837."""
    if value * asked <= 0 or float(f"{asked:.3g}") == asked or float(asked).is_integer():
        return False
    shift = round(math.log10(value / asked))
    return shift > 0 and math.isclose(value, asked * 10.0**shift, rel_tol=1e-9)


def _is_far_outside(value: float, low: float, high: float, log: bool) -> bool:
    if log:
        return value <= 0 or _is_far_outside(math.log(value), math.log(low), math.log(high), False)
    margin = _FARTHEST_OUTSIDE * (high - low)
    return not low - margin <= value <= high + margin


def _option(name: str, parameter: Choice, recorded: Any, cell: str) -> Any:
    text, numbers = cell.removeprefix("'"), set(readings(cell).values())

    def as_typed(option: Any) -> bool:
        return str(option).strip() in (cell, text.strip())

    def in_any_case(option: Any) -> bool:
        return fold(str(option)) == fold(text)

    def as_converted(option: Any) -> bool:
        """A spreadsheet writes "007" as 7, 0.5 as 0,5 and true in its own language."""
        if truth(str(option)) is not None and truth(str(option)) == truth(text):
            return True
        own = readings(str(option)).get(".", math.nan)
        return any(is_rounded(number, own) for number in numbers)

    for fits in (as_typed, in_any_case, as_converted):
        found = [option for option in parameter.options if fits(option)]
        if recorded in found or len(found) == 1:
            return recorded if recorded in found else found[0]
    raise ProblemError(
        f"{name} is {cell!r}, which is not one of {list(parameter.options)!r:.200}. {recorded!r} was asked for. "
        "If a spreadsheet has made a date of it, type it after an apostrophe, or empty the cell."
    )
