"""Ready problems and families, by name. Modules load on demand."""

import importlib
from typing import Any

from simwise.checks import unknown_name
from simwise.core.problem import Problem
from simwise.learning.family import Family

# Each value is "module:function", and the function takes no argument.
_WITH_FAMILY = {
    "three-hump": "hump:three_hump",
    "nonlinear-hump": "hump:nonlinear_hump",
    "rosenbrock": "rosenbrock:rosenbrock",
    "submanifold-rosenbrock": "rosenbrock:submanifold_rosenbrock",
    "rosenbrock-20": "rosenbrock_20:rosenbrock_20",
    "moving-valley": "moving_valley:moving_valley",
    "mpc": "mpc:mpc",
    "antenna": "antenna:antenna",
    "muon-shield": "muon_shield:muon_shield",
}
PROBLEMS = {**_WITH_FAMILY, "sphere": "sphere:sphere"}
FAMILIES = {name: f"{function}_family" for name, function in _WITH_FAMILY.items()}


def load_problem(name: str) -> Problem:
    return _load("problem", name, PROBLEMS)


def load_family(name: str) -> Family:
    return _load("family", name, FAMILIES)


def _load(kind: str, name: str, table: dict[str, str]) -> Any:
    if name not in table:
        raise unknown_name(kind, name, table)
    module, _, function = table[name].partition(":")
    return getattr(importlib.import_module(f"{__name__}.{module}"), function)()
