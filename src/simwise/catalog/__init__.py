"""Ready problems and families, by name. Modules load on demand."""

import importlib
from typing import Any

from simwise.core.checks import unknown_name
from simwise.core.problem import Problem
from simwise.learning.family import Family

# Each value is "module:function", and the function takes no argument.
PROBLEMS: dict[str, str] = {}
FAMILIES: dict[str, str] = {}


def load_problem(name: str) -> Problem:
    return _load("problem", name, PROBLEMS)


def load_family(name: str) -> Family:
    return _load("family", name, FAMILIES)


def _load(kind: str, name: str, table: dict[str, str]) -> Any:
    if name not in table:
        raise unknown_name(kind, name, table)
    module, _, function = table[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), function)()
