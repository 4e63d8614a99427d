"""What the source of a user's function tells, where it can be had."""

import ast
import inspect
import textwrap
from typing import Any

from simwise.core.calibration.prediction import Predictor
from simwise.core.problem import PlainFunction


def users_own(function: Any) -> Any:
    return function.function if isinstance(function, PlainFunction | Predictor) else function


def parsed(function: Any) -> ast.Module | None:
    try:
        return ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, TypeError, SyntaxError):
        return None


def never_returns(simulate: Any) -> bool:
    """Whether it gives None for every design."""
    function = users_own(simulate)
    if not inspect.isfunction(function) or hasattr(function, "__wrapped__") or function.__name__ == "<lambda>":
        return False
    tree = parsed(function)
    return tree is not None and not any(isinstance(node, ast.Return) and node.value for node in ast.walk(tree))
