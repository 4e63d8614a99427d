"""simwise inside SciPy, Optuna, and the tools that speak gest-api. Each adapter loads its package on first use."""

import importlib
from typing import TYPE_CHECKING, Any

from simwise.checks import require

if TYPE_CHECKING:
    from simwise.integrations.gest_generator import GestGenerator
    from simwise.integrations.optuna_sampler import OptunaSampler
    from simwise.integrations.scipy_adapter import scipy_method

__all__ = ["GestGenerator", "OptunaSampler", "scipy_method"]

_MODULES = {"GestGenerator": "gest_generator", "OptunaSampler": "optuna_sampler", "scipy_method": "scipy_adapter"}
_EXTRAS = {"GestGenerator": ("gest_api", "gest"), "OptunaSampler": ("optuna", "optuna")}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _EXTRAS:
        require(*_EXTRAS[name])
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
