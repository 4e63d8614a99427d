"""Numbers as people, spreadsheets and Fortran write them. A cell is a number as a whole, or not at all."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from simwise.io.words import is_time

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_SIGNS = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019", "--   '") | _FULL_WIDTH
# Fortran drops the letter when the exponent takes three digits.
_NUMBER = re.compile(r"([+-]?)([0-9.,' ]*[0-9][.,]?)(?:[EeDdQq]([+-]?[0-9]+)|([+-][0-9]{3}))?")
_COMMON = re.compile(r"-?[0-9]{1,20}+(?:([.,])(?![0-9]{3}$)[0-9]{1,20}+)?(?:[Ee][+-]?[0-9]{1,3})?")
_PLAIN = {mark: re.compile(rf"[0-9]*\{mark}?[0-9]*") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*(?:\{mark}[0-9]*)?")
    for mark, other in (".,", ",.")
}
_NOT_FINITE = re.compile(r"([+-]?)(?:(inf|infinity|∞|1\.#inf0*)|nan|nan\(\w*\)|1\.#(?:ind|qnan)0*)", re.IGNORECASE)
_ABSENT = {"", "-", "na", "n/a", "null", "none", "#n/a", "#nv", "#div/0!", "#num!", "#value!"}
_COMPLEX = re.compile(r"\(?[+-]?[0-9.][0-9.eE+-]*(?: ?[+-] ?[0-9.eE+-]+)?[ij]\)?|\( *[-+.0-9eE]+ *, *[-+.0-9eE]+ *\)")
_LONGEST = 400


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each decimal mark that makes a number of it."""
    if common := _COMMON.fullmatch(cell):  # nearly every cell of a large file
        return dict.fromkeys(common[1] or ".,", float(cell.replace(",", ".")))
    text = cell.translate(_SIGNS).strip().removeprefix("'")
    if len(text) > _LONGEST:
        return {}
    if text.lower() in _ABSENT:
        return dict.fromkeys(".,", math.nan)
    if match := _NOT_FINITE.fullmatch(text):
        return dict.fromkeys(".,", float(f"{match[1]}inf") if match[2] else math.nan)
    if not (match := _NUMBER.fullmatch(text)):
        return {}
    sign, digits, exponent, bare_exponent = match.groups()
    values = {}
    for mark in ".,":
        grouped = _GROUPED[mark].fullmatch(digits) and not (exponent or bare_exponent)
        if (grouped or _PLAIN[mark].fullmatch(digits)) and (mark in digits or not bare_exponent):
            whole, _, fraction = digits.partition(mark)
            values[mark] = float(f"{sign}{re.sub('[^0-9]', '', whole)}.{fraction}e{exponent or bare_exponent or 0}")
    return values


def is_absent(cell: str) -> bool:
    """Whether the cell says that there is no value."""
    return cell.strip().lower() in _ABSENT or cell.lower() == "nan"


def is_numeral(cell: str) -> bool:
    return cell.strip().lower() not in _ABSENT and bool(readings(cell))


def is_complex(cell: str) -> bool:
    return len(cell) < 80 and bool(_COMPLEX.fullmatch(cell))


def meant_as_number(cell: str) -> bool:
    """Also true of a damaged number, which must be reported and never skipped as a title."""
    return bool(cell) and bool(
        readings(cell) or is_complex(cell) or re.fullmatch(r"[+-]?[.,]?[0-9]\S*|\*{2,}|#{3,}", cell)
    )


@dataclass(frozen=True)
class Notation:
    """How one file writes its numbers."""

    decimal: str | None = None
    """The mark that decides a cell such as 1,234. None if nothing does."""
    declared: bool = False
    """The user named the mark, so a cell with the other one is a mistake."""
    by_program: bool = False
    """Programs do not group thousands, so any one mark is the decimal mark."""

    @classmethod
    def of(cls, cells: Iterable[str], usual: str) -> "Notation":
        """Go by the cells that can be read in one way only, and without any, by the `usual` mark."""
        marks, grouped, doubtful = set[str](), False, set[str]()
        for cell in cells:
            if common := _COMMON.fullmatch(cell):
                marks.update(common[1] or ())
                continue
            values = readings(cell) if "," in cell or "." in cell else {}
            if len(values) == 1:
                marks.update(values)
                grouped = grouped or ("," if "." in values else ".") in cell
            elif values:
                doubtful.add("," if "," in cell else ".")
        mark = marks.pop() if len(marks) == 1 else None if marks else usual
        # Without a cell such as 1,234.5, the other mark is as likely a slip as a separator of thousands.
        return cls(mark if grouped or doubtful <= {mark} else None)

    def number(self, cell: str) -> float:
        """Raises ValueError with the cause."""
        values, shown = readings(cell), repr(cell if len(cell) < 50 else cell[:47] + "...")
        if not values:
            raise ValueError(f"{shown} is not a number{_why_not(cell)}")
        if self.declared and self.decimal not in values:
            raise ValueError(f"{shown} is not a number with the decimal mark {self.decimal!r}")
        if self.decimal in values:
            return values[self.decimal]
        first, *others = values.values()
        if not others or first == others[0] or math.isnan(first):
            return first
        if self.by_program:
            return values["," if "," in cell else "."]
        raise ValueError(f"{shown} may be {first:g} or {others[0]:g}. Set the option decimal to '.' or ','")


def _why_not(cell: str) -> str:
    if re.fullmatch(r"\*{2,}|#{3,}", cell):
        return ": the value overflowed its field"
    if is_complex(cell):
        return " but two. Give the real and the imaginary part a column each"
    if is_time(cell):
        return " but a date or a time. Write it as seconds or days from a start, or leave that column out"
    return ""
