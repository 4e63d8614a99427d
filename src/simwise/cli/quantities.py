"""Numbers and lengths of time, as people write them in a problem file or an option."""

import re
from typing import Any

from simwise.io.numerals import Notation

_UNITS = {"s sec second": 1, "m min minute": 60, "h hr hour": 3600, "d day": 86400}
_SECONDS = {name: length for names, length in _UNITS.items() for name in names.split()}
_TERM = re.compile(rf"([\d.,e+-]+)\s*(?:({'|'.join(_SECONDS)})(?:(?<=[a-z]{{2}})s)?(?![a-z]))\s*")


def as_number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number")
    if isinstance(value, str):
        return Notation.of([value], ".").number(value)
    return value


def as_seconds(value: Any) -> Any:
    """A number of seconds, or a text such as "90 s", "2 hours", "1h30m", "8:00:00" or Slurm's "2-00:00:00"."""
    if hasattr(value, "hour") and not hasattr(value, "year"):  # TOML reads a bare 08:00:00 as a time of day
        value = value.isoformat("seconds")
    if not isinstance(value, str):
        return as_number(value)
    text = value.strip().lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text):
        return sum(int(part) * length for part, length in zip(clock.groups(0), (86400, 3600, 60, 1), strict=True))
    if re.fullmatch(r"[\d.,e+-]+", text):
        return as_number(text)
    if 0 < len(text) < 100 and not _TERM.sub("", text):
        return sum(as_number(count) * _SECONDS[unit] for count, unit in _TERM.findall(text))
    raise ValueError(f'{value!r} is not a length of time. Write seconds, or "90 s", "20 min", "8 h" or "2 d"')
