"""Keeps Jinja from taking away text that belongs to the program's own input language."""

import re
from collections.abc import Iterator
from itertools import pairwise

from jinja2 import Environment

SHIELD = "\0"
"""Breaks up what Jinja would recognise, and is removed after it has run. No text file or argument holds one."""

_BRACE = re.compile(r"[{}]")
_CLOSING = re.compile(r"(\bend\w+ *%|(?<!-)#)\}$")
_TEXT = re.compile(r"\s*+(?!\{%).")
_TAG_ENDS = ("block_end", "comment_end", "raw_end")


def shielded(text: str, environment: Environment) -> str:
    cuts = [0, *(start + 1 for start in deck_hashes(text)), len(text)]
    text = SHIELD.join(text[start:end] for start, end in pairwise(cuts))
    lines = re.split(r"\r\n|\r|\n", text)
    for line in _lines_that_would_join(text, environment):
        # Before a blank line or another tag, the template may count on the line end going.
        if _CLOSING.search(lines[line - 1]) and _TEXT.match(lines[line]):
            lines[line - 1] += SHIELD
    return "\n".join(lines)


def deck_hashes(text: str) -> Iterator[int]:
    """The places of each {# that opens no comment, as in OpenFOAM's {#include "flow" } or the shell's ${#list[@]}."""
    start, end = text.find("{#"), 0
    while start >= 0:
        if 0 <= end < start + 2:
            end = text.find("#}", start + 2)
        comment = end >= 0 and _is_comment(text, start + 2, end)
        if not comment:
            yield start
        start = text.find("{#", end + 2 if comment else start + 2)


def _is_comment(text: str, start: int, end: int) -> bool:
    """A deck's own brace is closed by a plain }, or another opens with the #{ to which the #} belongs."""
    if text.find("{#", start, end) >= 0:
        return False
    if text[start] in " -+" and text.find("\n", start, end) < 0:
        return True
    depth = 0
    for brace in _BRACE.finditer(text, start, end):
        if (depth := depth + (1 if brace[0] == "{" else -1)) < 0:
            return False
    return depth == 0 or text.find("#{", start, end) < 0


def _lines_that_would_join(text: str, environment: Environment) -> Iterator[int]:
    """A tag on a line of its own takes its line end with it. One that closes a line of the deck must not."""
    written = False
    for line, kind, token in environment.lex(text):
        if kind == "data":
            written = bool(token.rpartition("\n")[2].strip()) or (written and "\n" not in token)
        elif kind == "variable_end":
            written = "\n" not in token
        elif kind in _TAG_ENDS and "\n" in token:
            if written and token.endswith("}\n"):
                yield line + token.count("\n") - 1
            written = False
