"""Bayesian optimisation with BoTorch's standard Gaussian process, over the whole box or in a trust region."""

from typing import Any

import numpy as np

from simwise.bench.peers.objective import Objective
from simwise.types import Array

# From "Scalable Global Optimization via Local Bayesian Optimization", appendix D.
_FIRST_SIDE, _SHORTEST_SIDE, _LONGEST_SIDE, _SUCCESSES_TO_GROW = 0.8, 2**-7, 1.6, 3


class _Runs:
    """The runs in the unit cube and a model of them. The first are the start and a few points of a Sobol sequence."""

    def __init__(self, f: Objective) -> None:
        import torch
        from scipy.stats import qmc

        torch.set_num_threads(1)
        torch.manual_seed(f.own_seed)
        self._f, (self._low, self._high) = f, f.box
        self.points: list[Array] = []
        self.values: list[float] = []
        self._model: Any = None
        dim = len(f.start)
        spread = qmc.Sobol(dim, rng=f.own_seed).random(min(2 * dim, 10))
        # A restart of TuRBO forgets everything, and so does not go back to the best run.
        for point in spread if f.restarts else [(f.start - self._low) / (self._high - self._low), *spread]:
            self.add(point)

    def add(self, point: Array) -> None:
        self.points.append(point)
        self.values.append(self._f(self._low + point * (self._high - self._low)))

    def refit(self) -> Array:
        """Fit the model, and return the run that it thinks best."""
        import torch
        from botorch.fit import fit_gpytorch_mll
        from botorch.models import SingleTaskGP
        from gpytorch.mlls import ExactMarginalLogLikelihood

        points, values = torch.tensor(np.array(self.points)), torch.tensor(self.values, dtype=torch.double)[:, None]
        self._model = model = SingleTaskGP(points, -values)
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        heights = -values if self._f.repeatable else model.posterior(points).mean.detach()
        self._height, best = float(heights.max()), self.points[int(heights.argmax())]
        self._f.recommend(self._low + best * (self._high - self._low))
        return best

    @property
    def lengths(self) -> Array:
        return np.ravel(self._model.covar_module.lengthscale.detach().numpy())

    def add_most_promising(self, low: Array, high: Array) -> None:
        import torch
        from botorch.acquisition import LogExpectedImprovement
        from botorch.optim import optimize_acqf

        promise, box = LogExpectedImprovement(self._model, self._height), torch.tensor(np.array([low, high]))
        try:
            point, _ = optimize_acqf(
                promise, box, q=1, num_restarts=5, raw_samples=512, retry_on_optimization_warning=False
            )
        except RuntimeError as error:  # its values overflow on a steep wall; like any peer, it then starts again
            raise FloatingPointError from error
        self.add(point.numpy().ravel())


def log_ei(f: Objective) -> None:
    runs, dim = _Runs(f), len(f.start)
    while True:
        runs.refit()
        runs.add_most_promising(np.zeros(dim), np.ones(dim))


def turbo(f: Objective) -> None:
    """TuRBO with one region, and log EI within it. When the region has collapsed, `Objective.drive` starts it anew."""
    runs, side, streak = _Runs(f), _FIRST_SIDE, 0
    while side >= _SHORTEST_SIDE:
        centre, lowest = runs.refit(), min(runs.values)
        reach = side / 2 * runs.lengths / np.exp(np.log(runs.lengths).mean())
        runs.add_most_promising(np.maximum(centre - reach, 0), np.minimum(centre + reach, 1))
        streak = max(streak, 0) + 1 if runs.values[-1] < lowest - 1e-3 * abs(lowest) else min(streak, 0) - 1
        if streak == _SUCCESSES_TO_GROW:
            side, streak = min(2 * side, _LONGEST_SIDE), 0
        elif -streak == max(4, len(centre)):
            side, streak = side / 2, 0
