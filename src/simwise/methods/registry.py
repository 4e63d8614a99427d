"""Methods by name. Modules load on demand."""

import importlib

from simwise.checks import unknown_name
from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.response import Role
from simwise.core.statistics import Mean
from simwise.errors import ProblemError
from simwise.methods.protocol import Feature, Settings

METHODS = {
    "auto": ("auto", "Auto"),
    "lgso": ("lgso", "LGSO"),
    "lgso-lazy": ("lgso", "LazyLGSO"),
    "policy": ("policy", "Policy"),
    "scout": ("scout", "Scout"),
    "glis": ("glis", "GLIS"),
    "meta-glis": ("meta_glis", "MetaGLIS"),
    "bock": ("bock", "BOCK"),
    "finite-difference": ("finite_difference", "FiniteDifference"),
    "guided-es": ("guided_es", "GuidedES"),
    "lts": ("lts", "LTS"),
    "lax": ("lax", "LAX"),
}


def settings_class(name: str) -> type[Settings]:
    module, attribute = METHODS[name]
    return getattr(importlib.import_module(f"simwise.methods.{module}"), attribute)


def as_settings(method: str | Settings | type[Settings]) -> Settings:
    if isinstance(method, Settings):
        return method
    if isinstance(method, type) and issubclass(method, Settings):
        return method()
    if not isinstance(method, str) or method not in METHODS:
        raise unknown_name("method", method, METHODS)
    return settings_class(method)()


def check_honours(settings: Settings, problem: Problem, prior: Prior | None) -> None:
    """Refuse before the first run, rather than ignore part of the problem."""
    needed = {
        Feature.DISCRETE: not problem.space.continuous.all(),
        Feature.UNBOUNDED: not problem.space.bounded,
        Feature.CONSTRAINTS: bool(problem.constraints),
        Feature.FIDELITIES: bool(problem.fidelities),
        Feature.STATISTICS: not isinstance(problem.statistic, Mean),
        Feature.OBJECTIVES: len(problem.responses.objectives) > 1,
        Feature.EQUALITIES: any(response.role is Role.EQUALITY for response in problem.responses),
        Feature.PRIOR: prior is not None,
    }
    if missing := [feature.value for feature, used in needed.items() if used and feature not in settings.features]:
        raise ProblemError(
            f"Method {settings.name!r} cannot honour {' or '.join(missing)}. Use method 'auto', or leave that out."
        )
    if prior is not None:
        prior.check_fits(problem.space)
