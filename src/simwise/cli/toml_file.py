"""A problem file as plain data."""

import re
import tomllib
import warnings
from pathlib import Path
from typing import Any

from simwise.errors import ProblemError
from simwise.io.numerals import readings
from simwise.io.text import check_nesting, decode, guess_code_page, read_bytes, unicode_encoding

MAX_BYTES = 10**6
MAX_NESTING = 32

_TEXT = r"""\"\"\"(?s:.*?)(?:\"\"\"|\Z)|'''(?s:.*?)(?:'''|\Z)|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*"""
_NUMBER = r"[+\-−]?(?:\d++\.?\d*+|\.\d++)(?:[EeDd][+-]?\d++)?"
_COMMA_NUMBER = r"[+\-−]?\d++,\d++(?:[EeDd][+-]?\d++)?"
_HABITS = re.compile(
    rf"{_TEXT}|(?P<space>[\u00a0\u202f])"
    rf"|(?<==)[ \t]*+(?P<comma>{_COMMA_NUMBER})(?=[ \t]*+(?:[,}}#]|$))"
    rf"|(?<=[=\[,\s])(?P<word>{_NUMBER}|(?i:true|false|[+-]?inf))(?=[ \t]*+(?:[,\]}}#]|$))",
    re.MULTILINE,
)


def read_toml(path: Path) -> dict[str, Any]:
    content = read_bytes(path, MAX_BYTES)
    declared = re.match(rb"\s*#.*?coding[:=]\s*([-\w]+)", content)
    encoding = unicode_encoding(content) or (declared[1].decode() if declared else None)
    guess = None if encoding else guess_code_page(content)
    text = decode(content, str(path), encoding or guess)
    check_nesting(text, str(path), MAX_NESTING)
    if long_key := re.search(rf"""(?:\.[ \t]*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}""", text):
        line = text.count("\n", 0, long_key.start()) + 1
        raise ProblemError(f"{path}, line {line}: keys nest deeper than the limit of {MAX_NESTING}. Flatten them.")
    data = _parse(text, path)
    if guess and (word := re.search(r"\w*[^\x00-\x7f]\w*", repr(data))):
        warnings.warn(
            f"{path} is not UTF-8, and is read as {guess}. If {word[0]!r} is wrong, save the file as UTF-8.",
            stacklevel=2,
        )
    return data


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            return tomllib.loads(_HABITS.sub(_as_toml, text))
    except (ValueError, RecursionError) as error:
        cause, _, place = str(error).partition(" (at ")
        lines = text.rstrip().split("\n")
        number = min(int(found[0]), len(lines)) if (found := re.search(r"\d+", place)) else len(lines)
        line = lines[number - 1].strip()[:200]
        raise ProblemError(f"{path}, line {number}: {cause}.{_remedy(line)}\n    {line}") from None


def _as_toml(match: re.Match[str]) -> str:
    """Respell what TOML forbids but has one meaning: True, .5, 2.5D-3 and 0,5. Lines keep their numbers."""
    word = match["comma"] or match["word"]
    if word is None:
        return " " if match["space"] else match[0]
    if word.lstrip("+-").isalpha() or word.lstrip("+-").isdigit():
        return word.lower()
    values = readings(word)
    if not values or (match["comma"] and len(values) > 1):
        return match[0]
    return repr(values["," if match["comma"] else "."])


def _remedy(line: str) -> str:
    remedies = {
        r"[“”„‘’]": ' Use straight quotes (").',
        r"\d,\d": " Write numbers with a decimal point, and no separator of thousands.",
        r'"[^"]*\\': " Write a text that holds backslashes in single quotes.",
        r"=\s*\d*[^\W\d]": " Put text in quotes.",
        r"^[^=\[\]]+$": " A setting is `key = value`, and a title or comment starts with #.",
    }
    return next((remedy for pattern, remedy in remedies.items() if re.search(pattern, line)), "")


def line_of(path: Path, keys: tuple[str | int, ...]) -> str:
    """The place at which a message about these nested keys should point."""
    text, position = decode(read_bytes(path, MAX_BYTES), str(path)), None
    text = re.sub(r"(?m)^[ \t]*#.*", "", text)
    for key in (key for key in keys if isinstance(key, str)):
        name = re.escape(key).replace("_", "[ _-]")
        pattern = re.compile(rf"""(?<![\w-])["']?{name}["']?[ \t]*[=.\]]""", re.IGNORECASE)
        if found := pattern.search(text, position or 0):
            position = found.start()
    return str(path) if position is None else f"{path}, line {text.count(chr(10), 0, position) + 1}"
