"""Input files and arguments, filled in for one run. A value is inserted as text and never evaluated."""

import functools
import traceback
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import nodes
from jinja2.meta import find_undeclared_variables
from jinja2.sandbox import ImmutableSandboxedEnvironment

from simwise.checks import unknown_name
from simwise.core.run import Cause
from simwise.errors import ProblemError
from simwise.execution.causes import RunError
from simwise.execution.external.deck_syntax import SHIELD, shielded
from simwise.io.text import decode, guess_code_page, read_bytes, unicode_encoding
from simwise.limits import MOST_TEMPLATE_BYTES

_ENVIRONMENT = ImmutableSandboxedEnvironment(
    undefined=jinja2.StrictUndefined, keep_trailing_newline=True, trim_blocks=True, lstrip_blocks=True
)


@dataclass(frozen=True)
class Template:
    name: str
    """Where it came from, for messages."""
    text: str
    encoding: str = "utf-8"
    mode: int = 0o644

    @classmethod
    def read(cls, path: Path) -> "Template":
        """Few programs take an editor's byte-order mark, UTF-16 or CRLF. A legacy code page keeps its bytes."""
        content = read_bytes(path, MOST_TEMPLATE_BYTES)
        page = None if unicode_encoding(content) else guess_code_page(content)
        return cls(str(path), decode(content, str(path), page), page or "utf-8", path.stat().st_mode & 0o777)

    def names(self) -> set[str]:
        """The values that it asks for."""
        return find_undeclared_variables(self.tree())

    def tree(self) -> nodes.Template:
        try:
            return _ENVIRONMENT.parse(_source(self.text))
        except jinja2.TemplateSyntaxError as error:
            raise ProblemError(
                f"{self.place(error.lineno)}: {error.message} "
                "(put text that only looks like a template between {% raw %} and {% endraw %})."
            ) from None
        except (RecursionError, SyntaxError):
            raise ProblemError(f"{self.name} nests too deeply. Simplify its expressions.") from None

    def check(self, known: Collection[str]) -> None:
        """Find a slip before the first run is charged for it."""
        for name in sorted(self.names().difference(known)):
            lines = (
                line for line, kind, text in _ENVIRONMENT.lex(_source(self.text)) if (kind, text) == ("name", name)
            )
            raise ProblemError(f"{self.place(next(lines, 1))}: {unknown_name('name', name, known)}")

    def render(self, values: Mapping[str, Any]) -> str:
        try:
            return _compiled(self.text).render(values).replace(SHIELD, "")
        except Exception as error:
            lines = [
                frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == "<template>"
            ]
            cause = Cause.DESIGN if isinstance(error, ArithmeticError | ValueError) else Cause.SETUP
            message = f"{self.place(lines[-1] if lines else 1)}: cannot fill this in: {error}."
            raise RunError(message, cause) from error

    def write(self, target: Path, values: Mapping[str, Any]) -> None:
        try:
            target.write_text(self.render(values), self.encoding)
        except UnicodeEncodeError as error:
            letters = error.object[error.start : error.end]
            raise ProblemError(f"{self.name} is {self.encoding}, which lacks {letters!r}. Save it as UTF-8.") from None
        target.chmod(self.mode | 0o600)

    def place(self, line: int | None) -> str:
        return f"{self.name}, line {line}" if "\n" in self.text else self.name


@functools.lru_cache(maxsize=256)
def _compiled(text: str) -> jinja2.Template:
    return _ENVIRONMENT.from_string(_source(text))


@functools.lru_cache(maxsize=256)
def _source(text: str) -> str:
    return shielded(text, _ENVIRONMENT)
