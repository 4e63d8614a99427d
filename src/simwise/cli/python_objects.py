"""The Python functions that a problem file names."""

import hashlib
import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from simwise.checks import unknown_name
from simwise.errors import ProblemError
from simwise.execution.runner import describe_error


def load_object(reference: str, folder: Path) -> Any:
    """`reference` is "file.py:name", which counts from `folder`, or "package.module:name"."""
    source, _, name = (part.strip() for part in reference.rpartition(":"))
    if not source or not name:
        raise ProblemError(f'{reference!r} must name a file and what is in it, as in "model.py:simulate".')
    path = (folder / source).resolve() if source.endswith(".py") else None
    if path is not None and not path.is_file():
        raise ProblemError(f"There is no file {path}. Check the path.")
    # Last, so that the user's files can import each other but never hide a library.
    if (beside := str(path.parent if path else folder.resolve())) not in sys.path:
        sys.path.append(beside)
    try:
        found: Any = importlib.import_module(source) if path is None else _load_file(path)
    except SyntaxError as error:
        raise ProblemError(f"{error.filename}, line {error.lineno}: {error.msg}.") from error
    except SystemExit as error:
        raise ProblemError(
            f'{source} exits when imported. Put its script under `if __name__ == "__main__":`.'
        ) from error
    except Exception as error:
        raise ProblemError(f"Importing {source} failed with {describe_error(error)}{_hint(error, folder)}") from error
    for part in name.split("."):
        if not hasattr(found, part):
            raise unknown_name(f"name in {source}:", part, [entry for entry in dir(found) if entry[0] != "_"])
        found = getattr(found, part)
    return found


def _hint(error: Exception, folder: Path) -> str:
    if isinstance(error, FileNotFoundError) and isinstance(error.filename, str) and (folder / error.filename).exists():
        return f". Python code opens files from the current folder: start simwise in {folder}."
    return ""


def _load_file(path: Path) -> ModuleType:
    importlib.invalidate_caches()
    if path.stem.isidentifier() and path.stem != "__main__":
        spec = importlib.util.find_spec(path.stem)
        if spec is not None and spec.origin and Path(spec.origin).resolve() == path:
            return importlib.import_module(path.stem)
    # Another module has that name, so this one takes a private name. Workers then get a copy of its functions.
    name = f"simwise_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        assert spec is not None
        assert spec.loader is not None
        module = sys.modules[name] = importlib.util.module_from_spec(spec)
        try:
            spec.loader.exec_module(module)
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]
