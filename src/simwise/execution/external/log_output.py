"""Numbers that a regular expression picks out of a log."""

import re
from array import array
from collections import deque
from collections.abc import Iterable
from itertools import islice

import numpy as np

from simwise.errors import OutputError
from simwise.execution.external.columns import Block
from simwise.io.numerals import Notation
from simwise.limits import MOST_MATCHED_NUMBERS

_MORE_OF_A_NUMBER = re.compile(r"(?:[.,]?\d|[EeDdQq][+-]?\d|[+-]\d{3})\S*")


def read_matches(pattern: str, text: str, name: str, notation: Notation, last: int | None) -> list[Block]:
    """Each match is a row, and each group a column. With `last`, the matches before that many are not looked at."""

    def number(match: re.Match[str], group: int) -> float:
        try:
            # A group such as ([\d.]+) would make 2.5 of 2.5D-03.
            rest = match.end(group) == match.end() and _MORE_OF_A_NUMBER.match(text, match.end(), match.end() + 30)
            if rest:
                raise ValueError(f"the pattern takes only {match[group]!r} of {match[group] + rest[0]!r}. Use (\\S+)")
            return notation.number(match[group] or "")
        except ValueError as error:
            line = text.count("\n", 0, max(match.start(group), 0)) + 1
            raise OutputError(f"{name}, line {line}: {error}.") from None

    compiled = re.compile(pattern, re.MULTILINE | re.IGNORECASE)
    groups, values = range(1, compiled.groups + 1), array("d")
    if last is None and next(islice(compiled.finditer(text), MOST_MATCHED_NUMBERS // len(groups), None), None):
        raise OutputError(
            f"The pattern picks more numbers out of {name} than the limit of {MOST_MATCHED_NUMBERS:,}. "
            'Have the program write a table, or set rows = "last".'
        )
    matches: Iterable[re.Match[str]] = compiled.finditer(text)
    for match in matches if last is None else deque(matches, last):
        values.extend(number(match, group) for group in groups)
    if not values:
        raise OutputError(f"Nothing in {name} matches the pattern {pattern!r}. Compare the two.")
    numbers = np.array(values).reshape(-1, len(groups))
    names = {group: label for label, group in compiled.groupindex.items()}
    return [Block(names.get(group), numbers[:, [group - 1]]) for group in groups]
