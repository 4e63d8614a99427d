"""The files that a program reads where they lie, so that a resumed study can tell that one has changed."""

import ast
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from simwise.execution.digests import digests

_IN_PROJECT = re.compile(r"""(>\s*["']?)?\{\{-?\s*project\s*-?\}\}/([^\n"'{}<>;|]+)""")
_SCRIPT_BYTES = 10**6


def watch(project: Path, runs: Path, listed: Iterable[str], texts: Iterable[str]) -> dict[str, str]:
    """A digest for each of the `listed` paths, and for those that `texts` name after {{ project }}."""
    named = [_existing(project, match[2]) for text in texts for match in _IN_PROJECT.finditer(text) if not match[1]]
    paths = [path for path in (*(project / name for name in listed), *named) if path and os.path.exists(path)]
    paths = [path for path in paths if not runs.resolve().is_relative_to(path.resolve())]
    for path in paths:  # the list grows
        paths += [module for module in _imported_neighbours(path) if module not in paths]
    return digests(paths, project)


def _existing(project: Path, rest: str) -> Path | None:
    """A path may hold spaces, or be followed by other words."""
    ends = [len(rest), *(match.start() for match in reversed(list(re.finditer(r"[\s,)]", rest[:1000]))))]
    return next((project / rest[:end] for end in ends if end and os.path.exists(project / rest[:end])), None)


def _imported_neighbours(script: Path) -> Iterator[Path]:
    if script.suffix != ".py":
        return
    with suppress(OSError, SyntaxError, ValueError, RecursionError), script.open("rb") as file:
        for node in ast.walk(ast.parse(file.read(_SCRIPT_BYTES))):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) and node.module else []
            for top in (script.parent / module.partition(".")[0] for module in modules):
                yield from filter(Path.is_file, [top.with_suffix(".py")])
                yield from [top] if (top / "__init__.py").is_file() else []
