"""How each peer is called. All but DIRECT begin at the problem's start."""

from typing import Any

import numpy as np

from simwise.bench.peers.objective import Objective
from simwise.core.parameters import Choice, Integer
from simwise.types import Array

_UNLIMITED = 10**5


def cobyla(f: Objective) -> None:
    _scipy(f, "COBYLA", rhobeg=f.radius, tol=1e-4 if f.problem.max_samples > 1 else 1e-7, maxiter=_UNLIMITED)


def cobyqa(f: Objective) -> None:
    _scipy(f, "COBYQA", initial_tr_radius=f.radius, maxfev=_UNLIMITED, maxiter=_UNLIMITED)


def slsqp(f: Objective) -> None:
    _scipy(f, "SLSQP", ftol=1e-12, maxiter=_UNLIMITED)


def l_bfgs_b(f: Objective) -> None:
    _scipy(f, "L-BFGS-B", ftol=1e-15, gtol=1e-12)


def nelder_mead(f: Objective) -> None:
    steps = np.where(f.start + f.radius <= f.upper, f.radius, -f.radius)
    simplex = np.vstack([f.start, f.start + np.diag(steps)])
    _scipy(f, "Nelder-Mead", initial_simplex=simplex, xatol=1e-8, fatol=0, maxfev=_UNLIMITED, maxiter=_UNLIMITED)


def least_squares(f: Objective) -> None:
    from scipy import optimize

    scale = 1.0 if f.restarts % 2 else "jac"
    optimize.least_squares(lambda u: f.run(u).residuals, f.start.copy(), bounds=(f.lower, f.upper), x_scale=scale)


def direct(f: Objective, locally_biased: bool) -> None:
    from scipy import optimize

    box = optimize.Bounds(*f.box)
    optimize.direct(f, box, locally_biased=locally_biased, maxfun=_UNLIMITED, vol_tol=0, len_tol=1e-12)


def bobyqa(f: Objective) -> None:
    import pybobyqa

    pybobyqa.solve(f, f.start.copy(), npt=2 * len(f.start) + 1, objfun_has_noise=f.told_of_noise, **_powell_options(f))


def dfols(f: Objective) -> None:
    import dfols

    dfols.solve(lambda u: f.run(u).residuals, f.start.copy(), objfun_has_noise=not f.repeatable, **_powell_options(f))


def cma_es(f: Objective) -> None:
    import cma

    dim = len(f.start)
    padding = int(dim == 1)  # the library needs two coordinates
    bounds = [[*f.lower, *[0] * padding], [*f.upper, *[1] * padding]]
    options = {"bounds": bounds, "seed": f.own_seed + 1, "verbose": -9, "verb_log": 0}
    cma.fmin2(
        lambda u: f(u[:dim]),
        [*f.start, *[0.5] * padding],
        f.radius,
        options,
        restarts=9,
        callback=lambda strategy: f.recommend(strategy.result.xfavorite[:dim]),
    )


def bads(f: Objective) -> None:
    from pybads import BADS

    low, high = f.box
    margin = 0.05 * (high - low)
    options = {"display": "off", "random_seed": f.own_seed, "uncertainty_handling": not f.repeatable}

    def value(u: Array) -> float:
        if hasattr(solver, "u_best"):  # its incumbent, which its model chooses once the first design is done
            f.recommend(solver.var_transf.inverse_transf(np.atleast_2d(solver.u_best)))
        return f(u)

    solver = BADS(value, f.start.copy(), low, high, low + margin, high - margin, options=options)
    f.recommend(solver.optimize()["x"])


def optuna_gp(f: Objective) -> None:
    """Integers and choices reach Optuna as such; the other peers see them rounded from real coordinates."""
    import optuna

    space, kinds = f.problem.space, optuna.distributions
    low, high = (f.frame.to_values(side) for side in f.box)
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
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=f.own_seed, constraints_func=constraints))
    study.enqueue_trial(dict(zip(space.names, f.frame.to_values(f.start).tolist(), strict=True)))
    while True:
        trial = study.ask(distributions)
        seen = f.run(f.frame.from_values(np.array([trial.params[name] for name in space.names], dtype=float)))
        trial.set_user_attr("constraints", seen.constraints.tolist())
        study.tell(trial, seen.value)


def _scipy(f: Objective, method: str, **options: Any) -> None:
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    bounds = Bounds(f.lower, f.upper) if np.isfinite(np.r_[f.lower, f.upper]).any() else None
    # Aiming a hair inside keeps a solver that converges from outside from never having a feasible run.
    sides = [(f.constraints, -np.inf, -1e-8), (lambda u: f.run(u).equalities, 0, 0)] if f.constrained else []
    constraints = [NonlinearConstraint(*side) for side in sides if len(side[0](f.start))]
    minimize(f, f.start.copy(), method=method, bounds=bounds, constraints=constraints, options=options)


def _powell_options(f: Objective) -> dict[str, Any]:
    bounds = np.maximum(f.lower, -1e20), np.minimum(f.upper, 1e20)
    return {"bounds": bounds, "rhobeg": f.radius, "maxfun": _UNLIMITED, "do_logging": False}
