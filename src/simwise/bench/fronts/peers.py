"""Other optimisers of several objectives. Each returns the designs that it ran.

All runs of a study share one seed, so a peer sees a function without noise. The first is the middle of the box.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from simwise.bench.fronts.case import Case
from simwise.types import Array

_OPENING_RUNS = 10  # Optuna's default
_POPULATION = 10  # the default of 50 would not finish one generation


def optuna_gp(case: Case, seed: int, runs: int) -> list[Array]:
    return _optuna(case, seed, runs, "GPSampler")


def nsga2(case: Case, seed: int, runs: int) -> list[Array]:
    return _optuna(case, seed, runs, "NSGAIISampler", population_size=_POPULATION)


def qlognehvi(case: Case, seed: int, runs: int, begun: Sequence[Array] = ()) -> list[Array]:
    """It is told the reference point. `begun` are the designs of a shorter study to go on from."""
    import torch

    dim = len(case.bounds)
    opening = torch.quasirandom.SobolEngine(dim, scramble=True, seed=seed).draw(min(2 * dim + 1, _OPENING_RUNS - 1))
    designs = list(begun) or [np.full(dim, 0.5), *opening.double().numpy()][:runs]
    values = [case.measure(u, seed, case.samples) for u in designs]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while len(designs) < runs:
            torch.manual_seed(1000 * seed + len(designs))
            designs.append(_botorch_step(case, np.array(designs), np.array(values)))
            values.append(case.measure(designs[-1], seed, case.samples))
    return designs


def _botorch_step(case: Case, designs: Array, values: Array) -> Array:
    """With BoTorch's default model, and the restarts and raw samples of its tutorial."""
    import torch
    from botorch.acquisition.multi_objective.logei import qLogNoisyExpectedHypervolumeImprovement
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    points, count = torch.tensor(designs), len(case.goals)
    model = SingleTaskGP(points, -torch.tensor(values))  # BoTorch maximises
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    limits = [lambda drawn, at=count + index: -drawn[..., at] for index in range(len(case.constraints))]
    acquisition = qLogNoisyExpectedHypervolumeImprovement(
        model,
        (-case.reference).tolist(),
        points,
        objective=IdentityMCMultiOutputObjective(outcomes=list(range(count))),
        constraints=limits or None,
        prune_baseline=True,
    )
    cube = torch.stack([torch.zeros_like(points[0]), torch.ones_like(points[0])])
    found, _ = optimize_acqf(acquisition, cube, q=1, num_restarts=10, raw_samples=512, options={"maxiter": 200})
    return np.array(found[0].detach().numpy())


def _optuna(case: Case, seed: int, runs: int, sampler: str, **options: Any) -> list[Array]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.CRITICAL)
    count, designs = len(case.goals), []
    cube = {f"u{index}": optuna.distributions.FloatDistribution(0, 1) for index in range(len(case.bounds))}
    limits = (lambda trial: trial.user_attrs["constraints"]) if case.constraints else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        chosen = getattr(optuna.samplers, sampler)(seed=seed, constraints_func=limits, **options)
        study = optuna.create_study(directions=["minimize"] * count, sampler=chosen)
        study.enqueue_trial(dict.fromkeys(cube, 0.5))
        for _ in range(runs):
            trial = study.ask(dict(cube))
            designs.append(np.array([trial.params[name] for name in cube]))
            values = case.measure(designs[-1], seed, case.samples).tolist()
            trial.set_user_attr("constraints", values[count:])
            study.tell(trial, values[:count])
    return designs


PEERS: dict[str, Callable[[Case, int, int], list[Array]]] = {
    "qlognehvi": qlognehvi,
    "optuna-gp": optuna_gp,
    "nsga2": nsga2,
}
