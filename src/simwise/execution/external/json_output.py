"""A program's outputs as JSON: a number, a list, an object of columns, or one record a sample."""

import json
import re
import reprlib
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from simwise.core.run import Cause
from simwise.errors import OutputError
from simwise.execution.causes import RunError
from simwise.execution.external.columns import Block
from simwise.io.numerals import Notation, meant_as_number
from simwise.io.tables import Column
from simwise.io.text import check_nesting, fold
from simwise.limits import MOST_JSON_BRACKETS, MOST_JSON_VALUES
from simwise.types import Array

MAX_NESTING = 32

_STRING = r'"(?:[^"\\\n]|\\.)*+"?'
# What printf and Fortran leave in a hand-written JSON file: a bare nan, 2.5D-03, a comment, a last comma.
_LOOSE = re.compile(rf"{_STRING}|((?:#|//).*|,(?=\s*[\]}}]))|([\w.+*-]+)")
_STRICT_WORD = re.compile(r"true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?")

_WORD_OR_GAP = bytes(ord(" " if chr(code) in ' \t\n,:[]{}"' else "x") for code in range(256))
_VERDICT = re.compile("error|fail|status|converge|success|message", re.IGNORECASE)
"""A program that gives up often writes such a key in place of its results."""
_fold = lru_cache(maxsize=4096)(fold)


def read_json(text: str, name: str, columns: Sequence[Column], notation: Notation, all_keys: bool) -> list[Block]:
    """Several documents in a row (JSON Lines) count as a list of them. `all_keys` applies if there are no `columns`."""
    _check_size(text, name)
    try:
        try:
            document = _parse(text)
        except json.JSONDecodeError:
            document = _parse(_LOOSE.sub(_tighten, text))
        return _blocks(document, name, columns, notation, all_keys)
    except RunError:
        raise
    except json.JSONDecodeError as error:
        raise OutputError(f"{name}, line {error.lineno}: this is not JSON ({error.msg}). Is it complete?") from None
    except _BadNumberError as error:
        line = text.count("\n", 0, max(text.find(error.cell), 0)) + 1
        raise OutputError(f"{name}, line {line}: {error}.") from None
    except RecursionError:
        check_nesting(text, name, MAX_NESTING)  # too slow to run on every large file, but it finds the line
        raise
    except (ValueError, OverflowError) as error:
        raise OutputError(f"{name}: {error}.") from None


def _check_size(text: str, name: str) -> None:
    """By counting, before the parser spends up to 200 bytes on each thing."""
    if len(text) < MOST_JSON_BRACKETS:
        return
    remedy = "Write fewer, or save them as .npy."
    if text.count("[") + text.count("{") > MOST_JSON_BRACKETS:
        raise OutputError(f"{name} has more lists and objects than the limit of {MOST_JSON_BRACKETS:,}. {remedy}")
    words = text.encode().translate(_WORD_OR_GAP).count(b" x")
    if max(words, text.count(","), text.count('"') // 2) > MOST_JSON_VALUES:
        raise OutputError(f"{name} has more values and keys than the limit of {MOST_JSON_VALUES:,}. {remedy}")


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
    if len(record := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r} occurs twice in one object. Write it once")
    return record


def _blocks(document: Any, name: str, columns: Sequence[Column], notation: Notation, all_keys: bool) -> list[Block]:
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        table = _numbers(document, notation)
        if wrong := [column for column in columns if column not in range(1, table.shape[1] + 1)]:
            raise ValueError(f"there is no column {wrong[0]!r}. Choose from 1 to {table.shape[1]}")
        return [Block(None, table[:, [int(column) - 1 for column in columns]] if columns else table)]
    keys = [str(key) for key in columns or (_number_keys(first) if all_keys else first)]
    if not keys or not (columns or all_keys or len(keys) == 1):  # the order of keys means nothing in JSON
        raise ValueError(f"it has the keys {', '.join(map(repr, list(first)[:30]))}. List those to read under columns")
    return [Block(key, _numbers(_pick(document, key, name), notation)) for key in keys]


def _number_keys(record: dict[str, Any]) -> Iterator[str]:
    """Dotted for nested objects. Remarks such as "status": "done" are no outputs."""
    for key, value in record.items():
        while isinstance(value, list) and value:
            value = value[0]
        if isinstance(value, dict):
            yield from (f"{key}.{inner}" for inner in _number_keys(value))
        elif value != [] and (not isinstance(value, str) or meant_as_number(value)):
            yield key


def _pick(node: Any, key: str, name: str) -> Any:
    """A dotted key reaches into nested objects, and a list yields the key of each of its records."""
    if isinstance(node, list):
        return [_pick(item, key, name) for item in node]
    if not isinstance(node, dict):
        raise ValueError(f"there is no key {key!r} in {reprlib.repr(node)}. Check columns")
    if key in node:
        return node[key]
    for head, rest in ((key, ""), key.partition(".")[::2]):
        found = [head] if head in node else [other for other in node if _fold(other) == _fold(head)]
        if len(found) == 1:
            return _pick(node[found[0]], rest, name) if rest else node[found[0]]
    message = f"{name}: there is no key {key!r} among {', '.join(map(repr, list(node)[:30]))}. Check columns."
    raise RunError(message, Cause.DESIGN if any(map(_VERDICT.search, node)) else Cause.SETUP)


def _numbers(node: Any, notation: Notation) -> Array:
    def number(value: Any) -> float:
        if isinstance(value, list | dict):
            raise ValueError(f"{reprlib.repr(value)} is not a number. Write one number or one flat list a sample")
        try:
            return float(value) if isinstance(value, float | bool) else notation.number(value or "")
        except ValueError as error:
            raise _BadNumberError(value, error) from None

    rows = node if isinstance(node, list) else [node]
    widths = {len(row) if isinstance(row, list) else 1 for row in rows}
    if len(widths) != 1 or 0 in widths:
        raise ValueError("its rows are empty or differ in length. Write null for an absent output")
    values = (value for row in rows for value in (row if isinstance(row, list) else (row,)))
    numbers = np.fromiter((value if type(value) is float else number(value) for value in values), float)
    return numbers.reshape(len(rows), -1)
