"""A program's outputs as JSON: a number, a list, an object of columns, or one record a sample."""

import json
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.errors import OutputError
from simwise.io.numerals import Notation
from simwise.io.tables import Column
from simwise.io.text import check_nesting, fold
from simwise.types import Array

MAX_NESTING = 32

_STRING = r'"(?:[^"\\\n]|\\.)*+"'
# What printf and Fortran leave in a hand-written JSON file: a bare nan, 2.5D-03, a comment, a last comma.
_LOOSE = re.compile(rf"{_STRING}|((?:#|//).*|,(?=\s*[\]}}]))|([\w.+*-]+)")
_STRICT_WORD = re.compile(r"true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?")


def read_json(text: str, name: str, columns: Sequence[Column], notation: Notation) -> Array:
    """Several documents in a row (JSON Lines) count as a list of them."""
    check_nesting(text, name, MAX_NESTING)
    try:
        try:
            document = _parse(text)
        except json.JSONDecodeError:
            document = _parse(_LOOSE.sub(_tighten, text))
        return _table(document, columns, notation)
    except json.JSONDecodeError as error:
        raise OutputError(f"{name}, line {error.lineno}: this is not JSON ({error.msg}). Is it complete?") from None
    except _BadNumberError as error:
        line = text.count("\n", 0, max(text.find(error.cell), 0)) + 1
        raise OutputError(f"{name}, line {line}: {error}.") from None
    except (ValueError, OverflowError, RecursionError) as error:
        raise OutputError(f"{name}: {error}.") from None


class _BadNumberError(ValueError):
    def __init__(self, cell: str, cause: ValueError) -> None:
        super().__init__(str(cause))
        self.cell = cell


def _tighten(match: re.Match[str]) -> str:
    if match[2] and not _STRICT_WORD.fullmatch(match[2]):
        return match[2].lower() if match[2].lower() in ("true", "false") else f'"{match[2]}"'
    return "" if match[1] else match[0]


def _parse(text: str) -> Any:
    decoder, blank = json.JSONDecoder(object_pairs_hook=_unique, parse_int=float), re.compile(r"\s*")
    documents: list[Any] = []
    end = 0
    while (gap := blank.match(text, end)) and (gap.end() < len(text) or not documents):
        document, end = decoder.raw_decode(text, gap.end())
        documents.append(document)
    return documents[0] if len(documents) == 1 else documents


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for key, value in pairs:
        if key in record:
            raise ValueError(f"the key {key!r} occurs twice in one object. Write it once")
        record[key] = value
    return record


def _table(document: Any, columns: Sequence[Column], notation: Notation) -> Array:
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        table = _block(document, notation)
        if wrong := [column for column in columns if column not in range(1, table.shape[1] + 1)]:
            raise ValueError(f"there is no column {wrong[0]!r}. Choose from 1 to {table.shape[1]}")
        return table[:, [int(column) - 1 for column in columns]] if columns else table
    if not columns and len(first) != 1:  # the order of keys means nothing in JSON
        raise ValueError(f"it has the keys {', '.join(map(repr, first))}. List those to read under columns")
    blocks = {key: _block(_pick(document, str(key)), notation) for key in columns or first}
    if len({len(block) for block in blocks.values()}) > 1:
        lengths = ", ".join(f"{key!r} has {len(block)}" for key, block in blocks.items())
        raise ValueError(f"{lengths} values. Write one for each sample")
    return np.hstack(list(blocks.values()))


def _pick(node: Any, key: str) -> Any:
    """A dotted key reaches into nested objects, and a list yields the key of each of its records."""
    if isinstance(node, list):
        return [_pick(item, key) for item in node]
    if not isinstance(node, dict):
        raise ValueError(f"there is no key {key!r} in {node!r:.40}. Check columns")
    for head, rest in ((key, ""), key.partition(".")[::2]):
        found = [head] if head in node else [name for name in node if fold(name) == fold(head)]
        if len(found) == 1:
            return _pick(node[found[0]], rest) if rest else node[found[0]]
    raise ValueError(f"there is no key {key!r} among {', '.join(map(repr, list(node)[:30]))}. Check columns")


def _block(node: Any, notation: Notation) -> Array:
    def number(value: Any) -> float:
        if isinstance(value, list | dict):
            raise ValueError(f"{value!r:.40} is not a number. Write one number or one flat list a sample")
        try:
            return float(value) if isinstance(value, float | bool) else notation.number(value or "")
        except ValueError as error:
            raise _BadNumberError(value, error) from None

    rows = [row if isinstance(row, list) else [row] for row in (node if isinstance(node, list) else [node])]
    if len({len(row) for row in rows}) != 1 or not rows[0]:
        raise ValueError("its rows are empty or differ in length. Write null for an absent output")
    return np.array([[number(value) for value in row] for row in rows])
