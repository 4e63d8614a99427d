"""Cells that are not numerals but stand for numbers: truth values, dates and times."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime

_TRUE = ("true", "yes", "on", "t", "y", ".true.", "wahr", "ja", "vrai", "oui", "verdadero", "vero", "waar")
_FALSE = ("false", "no", "off", "f", "n", ".false.", "falsch", "nein", "faux", "non", "falso", "onwaar")
_TRUTHS = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_CLOCK = r"(\d{1,5}):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([ap])m)?"
_NUMERIC_DATE = r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})"
_NAMED_DATE = rf"\d{{1,2}}\.?[ -]{_MONTH}[ -]\d{{2,4}}|{_MONTH} \d{{1,2}},? \d{{4}}"
_TIME = re.compile(rf"(?:{_NUMERIC_DATE}|{_NAMED_DATE})(?:,?[ T]\d.*)?|{_CLOCK}", re.IGNORECASE)


def truth(cell: str) -> float | None:
    """1 for TRUE, yes and the like, 0 for their opposites, and None for any other cell."""
    return _TRUTHS.get(cell.lower())


def is_time(cell: str) -> bool:
    """Whether the cell looks like a date, a time of day or both."""
    return len(cell) < 60 and bool(_TIME.fullmatch(cell))


def elapsed_seconds(cells: Sequence[str]) -> list[float]:
    """Since the first of these dates or times. Raises ValueError with the cause."""
    if all(clocks := [re.fullmatch(_CLOCK, cell, re.IGNORECASE) for cell in cells]):
        if any(clock and clock[3] is None for clock in clocks):
            raise ValueError(f"{cells[0]!r} may be hours and minutes, or minutes and seconds. Write hh:mm:ss")
        seconds = [_clock_seconds(clock) for clock in clocks if clock]
        if seconds != sorted(seconds):
            raise ValueError("the times of day go backwards, perhaps at midnight. Add the dates")
        return [second - seconds[0] for second in seconds]
    readings, cause = [], None
    for day_first in (True, False):
        try:
            moments = [_moment(cell, day_first) for cell in cells]
        except ValueError as error:
            cause = error
        else:
            readings.append([(moment - moments[0]).total_seconds() for moment in moments])
    if not readings:
        raise ValueError(f"{cause}. Write dates as 2024-01-31 13:45:00")
    if readings[0] != readings[-1]:
        raise ValueError(f"dates such as {cells[-1]!r} may have the day or the month first. Write them as 2024-01-31")
    return readings[0]


def _clock_seconds(clock: re.Match[str]) -> float:
    hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
    return 3600 * hours + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))


def _moment(cell: str, day_first: bool) -> datetime:
    from dateutil import parser

    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        numeric = re.match(_NUMERIC_DATE, cell)
        # Only slashes and hyphens are written month first, and never after the year.
        day_first = bool(numeric and len(numeric[1]) < 4 and (day_first or numeric[2] == "."))
        try:
            if not is_time(cell) or re.fullmatch(_CLOCK, cell, re.IGNORECASE):
                raise ValueError from None
            moment = parser.parse(cell, dayfirst=day_first)
            if numeric and len(numeric[1]) < 4 and moment.day != int(numeric[1] if day_first else numeric[3]):
                raise ValueError from None  # the parser swaps day and month rather than fail
        except (ValueError, OverflowError):
            raise ValueError(f"{cell!r} is not a date like the others") from None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
