"""Checks on user input that several layers share."""

import difflib
import importlib
import inspect
import math
from collections.abc import Iterable
from numbers import Real
from types import ModuleType
from typing import Any

from simwise.errors import MissingDependencyError, ProblemError


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def whole_number(name: str, value: Any, minimum: float = -math.inf) -> int:
    if not is_number(value) or not math.isfinite(value) or value != int(value) or value < minimum:
        floor = f" of at least {minimum}" if math.isfinite(minimum) else ""
        raise ProblemError(f"{name} must be a whole number{floor}, not {value!r}.")
    return int(value)


def positive_number(name: str, value: Any) -> float:
    if not is_number(value) or not 0 < value < math.inf:
        raise ProblemError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def check_call(name: str, function: Any, arguments: str, remedy: str = "") -> None:
    if not callable(function):
        raise ProblemError(f"{name} must be a function of ({arguments}), not {function!r}.")
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not have one
        return
    try:
        signature.bind(*arguments.split(", "))
    except TypeError:
        raise ProblemError(f"{name} must take ({arguments}), but takes {signature}.{remedy}") from None


def unknown_name(kind: str, name: Any, known: Iterable[str]) -> ProblemError:
    choices = list(known)
    close = difflib.get_close_matches(str(name).lower(), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return ProblemError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices)}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional package, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"Cannot import {module} ({error}). In the simwise checkout, run: pip install '.[{extra}]'"
        ) from error
