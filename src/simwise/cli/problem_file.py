"""A problem file that has been read and checked for form. Nothing that it names has run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from simwise.cli.schema import ProblemFile
from simwise.cli.toml_file import line_of, read_toml
from simwise.errors import ProblemError
from simwise.io.sqlite import is_sqlite

_ERRORS_SHOWN = 8
_PLAIN_WORDS = {
    "missing": "this is missing",
    "model_type": "this must be a table",
    "dict_type": "this must be a table",
    "list_type": "this must be a list",
    "string_type": "this must be text in quotes",
    "int_from_float": "this must be a whole number",
}


@dataclass(frozen=True)
class Source:
    path: Path

    @property
    def folder(self) -> Path:
        """Every path in the file counts from here."""
        return self.path.absolute().parent

    def resolve(self, name: str) -> Path:
        path = Path(name).expanduser()
        with_slashes = self.path.parent / name.replace("\\", "/")  # as typed on Windows
        return with_slashes if "\\" in name and with_slashes.exists() else self.path.parent / path

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Point any error in the block at these keys."""
        try:
            yield
        except ValidationError as error:
            details = error.errors()[:_ERRORS_SHOWN]
            raise _PlacedError("\n".join(self._explain(keys, detail) for detail in details)) from None
        except _PlacedError:
            raise
        except ProblemError as error:
            raise _PlacedError(self._message(keys, str(error))) from error

    def _explain(self, keys: tuple[str | int, ...], detail: Any) -> str:
        keys, kind = (*keys, *detail["loc"]), detail["type"]
        if kind == "key":
            return self._message((*keys, detail["ctx"]["key"]), detail["msg"])
        cause = _PLAIN_WORDS.get(kind) or detail["msg"].removeprefix("Value error, ").replace(
            "Input should", "this must"
        )
        given = "" if kind in ("missing", "value_error", "too_short", "too_long") else f", not {detail['input']!r:.60}"
        return self._message(keys, f"{cause}{given}.")

    def _message(self, keys: tuple[str | int, ...], cause: str) -> str:
        name = ".".join(key for key in keys if isinstance(key, str))
        return f"{line_of(self.path, keys)}: {name + ': ' if name else ''}{cause}"


class _PlacedError(ProblemError):
    pass


def read_problem_file(path: Path) -> tuple[Source, ProblemFile]:
    path = path / "problem.toml" if path.is_dir() else path
    if not path.exists():
        raise ProblemError(f"There is no problem file {path}. Check the path, or make one with `simwise init`.")
    if is_sqlite(path):
        raise ProblemError(f"{path} is a study. Give the problem file, which ends in .toml.")
    if path.suffix.lower() in (".py", ".ipynb"):
        raise ProblemError(f"{path} is code. Give a problem file that names it: `simwise init` writes an example.")
    source, data = Source(path), read_toml(path)
    with source.at():
        return source, ProblemFile.model_validate(data)


def study_of(source: Source, file: ProblemFile) -> Path:
    return source.resolve(file.run.study) if file.run.study else source.path.with_suffix(".db")
