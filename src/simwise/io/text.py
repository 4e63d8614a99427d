"""The one place where a user's bytes become text."""

import codecs
import re
import unicodedata
from collections.abc import Collection
from pathlib import Path

from simwise.errors import ProblemError
from simwise.limits import MOST_TEXT_BYTES

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk", "cp949", "big5")
_SAMPLE_BYTES = 100_000


def read_bytes(path: Path, limit: int = MOST_TEXT_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limit or len(content := file.read(limit + 1)) > limit
    except OSError as error:
        raise ProblemError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if too_large:
        raise ProblemError(f"{path} is larger than the limit of {limit / 1e6:g} MB. Is it the right file?")
    return content


def read_text(path: Path, encoding: str | None = None, limit: int = MOST_TEXT_BYTES) -> str:
    return decode(read_bytes(path, limit), str(path), encoding)


def decode(content: bytes, name: str, encoding: str | None = None, expected: Collection[str] = ()) -> str:
    """Text whose lines end in a line feed. `expected` are words that help to tell one code page from another."""
    chosen = encoding or unicode_encoding(content) or guess_code_page(content, expected)
    try:
        text = content.decode(chosen)
    except LookupError:
        raise ProblemError(f"Unknown encoding {chosen!r}. Give one such as utf-8, cp1252 or cp932.") from None
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(chosen, "replace").count("\n") + 1
        raise ProblemError(f"{name}, line {line}: this is not {chosen} text. Save the file as UTF-8.") from None
    text = text.replace("\ufeff", "").removesuffix("\x1a")  # joined files keep their marks, and DOS ends with Ctrl-Z
    text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ProblemError(f"{name}, line {line}: this is binary data, not text. Is it the right file, and complete?")
    return text


def unicode_encoding(content: bytes) -> str | None:
    """The encoding, if the bytes leave no doubt of it."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    even, odd = content[:4000:2], content[1:4000:2]
    for zeros, others, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) <= len(others) / 10:
            return encoding
    try:
        content.decode()
    except UnicodeDecodeError:
        return None
    return "utf-8"


def guess_code_page(content: bytes, expected: Collection[str] = ()) -> str:
    """Digits and ASCII names read the same in all of them, so the guess matters only for other letters."""
    sample = content[:_SAMPLE_BYTES]
    mixed = sample.decode(errors="replace")
    if len(re.findall("[\xa0-\xff]", mixed)) >= max(mixed.count("\ufffd"), 1):
        return "utf-8"  # but for stray bytes, which `decode` points out
    if words := [fold(word) for word in expected if not word.isascii()]:
        texts = {page: fold(sample.decode(page, "replace")) for page in _CODE_PAGES}
        found = {page: sum(word in text for word in words) for page, text in texts.items()}
        if found[best := max(found, key=found.__getitem__)] and _decodes(content, best):
            return best
    if re.search(rb"[\x80-\xff]{4}", sample) or not _decodes(content, "cp1252"):  # no western word looks like that
        from charset_normalizer import from_bytes

        match = from_bytes(sample, cp_isolation=list(_CODE_PAGES)).best()
        return match.encoding if match and _decodes(content, match.encoding) else "latin-1"
    return "cp1252"


def fold(name: str) -> str:
    """A name without what people vary: letter case, spacing and the form of accents."""
    return re.sub(r"[\s_-]+", "_", unicodedata.normalize("NFKC", name).replace("\u200b", "").strip()).casefold()


def check_nesting(text: str, name: str, limit: int) -> None:
    """Refuse JSON or TOML whose brackets would exhaust a parser's stack."""
    if text.count("[") + text.count("{") <= limit:
        return
    depth = 0
    for token in re.finditer(r""""(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#.*|[\[\]{}]""", text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        if depth > limit:
            line = text.count("\n", 0, token.start()) + 1
            raise ProblemError(f"{name}, line {line}: brackets nest deeper than the limit of {limit}. Flatten them.")


def _decodes(content: bytes, encoding: str) -> bool:
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
