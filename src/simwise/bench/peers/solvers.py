"""How each peer is called. All begin at the problem's start with a step of a tenth of the range."""

from typing import Any

import numpy as np

from simwise.bench.peers.objective import Objective
from simwise.core.parameters import Choice, Integer
from simwise.errors import ProblemError
from simwise.types import Array

_UNLIMITED = 10**5


def cobyla(f: Objective) -> None:
    _scipy(f, "COBYLA", rhobeg=_radius(f), tol=1e-4 if f.problem.max_samples > 1 else 1e-7, maxiter=_UNLIMITED)


def cobyqa(f: Objective) -> None:
    _scipy(f, "COBYQA", initial_tr_radius=_radius(f), maxfev=_UNLIMITED, maxiter=_UNLIMITED)


def bobyqa(f: Objective) -> None:
    import pybobyqa

    _refuse_constraints(f, "Py-BOBYQA")
    pybobyqa.solve(f, f.start.copy(), npt=2 * len(f.start) + 1, objfun_has_noise=True, **_powell_options(f))


def dfols(f: Objective) -> None:
    import dfols

    _refuse_constraints(f, "DFO-LS")
    if getattr(f.problem, "residuals", None) is None:
        raise ProblemError("DFO-LS needs a problem with residuals. Choose another peer.")
    dfols.solve(lambda u: f.run(u).residuals, f.start.copy(), objfun_has_noise=not f.repeatable, **_powell_options(f))


def cma_es(f: Objective) -> None:
    import cma

    _refuse_constraints(f, "CMA-ES")
    dim = len(f.start)
    padding = int(dim == 1)  # the library needs two coordinates
    bounds = [[*f.lower, *[0] * padding], [*f.upper, *[1] * padding]]
    options = {"bounds": bounds, "seed": _seed(f) + 1, "verbose": -9, "verb_log": 0}
    cma.fmin2(lambda u: f(u[:dim]), [*f.start, *[0.5] * padding], _radius(f), options, restarts=9)


def bads(f: Objective) -> None:
    from pybads import BADS

    _refuse_constraints(f, "PyBADS")
    low, high = _search_box(f)
    margin = 0.05 * (high - low)
    options = {"display": "off", "random_seed": _seed(f), "uncertainty_handling": not f.repeatable}
    BADS(f, f.start.copy(), low, high, low + margin, high - margin, options=options).optimize()


def optuna_gp(f: Objective) -> None:
    """Integers and choices reach Optuna as such; the other peers see them rounded from real coordinates."""
    import optuna

    space, kinds = f.problem.space, optuna.distributions
    low, high = (space.to_values(side) for side in _search_box(f))
    distributions: dict[str, Any] = {}
    for (name, parameter), a, b in zip(space.parameters.items(), low, high, strict=True):
        if isinstance(parameter, Choice):
            distributions[name] = kinds.CategoricalDistribution(range(len(parameter.options)))
        elif isinstance(parameter, Integer):
            distributions[name] = kinds.IntDistribution(int(a), int(b), log=parameter.log)
        else:
            distributions[name] = kinds.FloatDistribution(a, b, log=parameter.log, step=parameter.step)
    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    constraints = (lambda trial: trial.user_attrs["constraints"]) if f.constrained else None
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=_seed(f), constraints_func=constraints))
    study.enqueue_trial(dict(zip(space.names, space.to_values(f.start).tolist(), strict=True)))
    while True:
        trial = study.ask(distributions)
        seen = f.run(space.from_values(np.array([trial.params[name] for name in space.names], dtype=float)))
        trial.set_user_attr("constraints", seen.constraints.tolist())
        study.tell(trial, seen.value)


def _scipy(f: Objective, method: str, **options: Any) -> None:
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    bounds = Bounds(f.lower, f.upper) if np.isfinite(np.r_[f.lower, f.upper]).any() else None
    # Aiming a hair inside keeps a solver that converges from outside from never having a feasible run.
    constraints = [NonlinearConstraint(f.constraints, -np.inf, -1e-8)] if f.constrained else []
    minimize(f, f.start.copy(), method=method, bounds=bounds, constraints=constraints, options=options)


def _powell_options(f: Objective) -> dict[str, Any]:
    bounds = np.maximum(f.lower, -1e20), np.minimum(f.upper, 1e20)
    return {"bounds": bounds, "rhobeg": _radius(f), "maxfun": _UNLIMITED, "do_logging": False}


def _radius(f: Objective) -> float:
    """Wide enough to change a choice, and different at each restart, which would otherwise retrace its steps."""
    steps = (0.4, 0.2, 0.49, 0.1) if f.problem.space.blocks else (0.1, 0.25, 0.04, 0.4)
    return steps[f.restarts % len(steps)]


def _seed(f: Objective) -> int:
    return f.seed + 1000 * f.restarts


def _search_box(f: Objective) -> tuple[Array, Array]:
    """For peers that need a box: an open side closes one unit of normalised length from the problem's start."""
    start = f.problem.space.start
    return np.where(np.isfinite(f.lower), f.lower, start - 1), np.where(np.isfinite(f.upper), f.upper, start + 1)


def _refuse_constraints(f: Objective, label: str) -> None:
    if f.constrained:
        raise ProblemError(f"{label} is not set up for constraints. Choose cobyla, cobyqa or optuna-gp.")
