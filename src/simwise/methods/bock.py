"""Bayesian optimisation with cylindrical kernels, centred on the start."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from scipy.special import erfcx, log_ndtr, ndtr

from simwise.core.run import Proposal, Run
from simwise.methods.descent import DESCENT_FEATURES, check_settings
from simwise.methods.protocol import Context, Recommendation, Settings
from simwise.methods.score import SAMPLES_TO_SHARE_A_SEED, draw_noise
from simwise.models.cylindrical import FIRST_HYPERPARAMETERS, CylindricalProcess, fit_hyperparameters
from simwise.types import Array, State

_MOST_POINTS, _MOST_TUNING_POINTS = 400, 120
_CANDIDATES, _RESTARTS, _RETUNE_AT = 256, 4, 1.15
_PROJECTED = 24


@dataclass(frozen=True)
class BOCK(Settings):
    first_points: int = 6
    """Space-filling runs before the model takes over, the start included."""
    reach: float = 1.0
    """A side without a bound closes this far from the start, in normalised coordinates."""

    name = "bock"
    features = DESCENT_FEATURES

    def __post_init__(self) -> None:
        check_settings(self, ["reach"], first_points=2)

    def start(self, context: Context) -> "_BOCK":
        return _BOCK(context, self)


class _BOCK:
    def __init__(self, context: Context, settings: BOCK) -> None:
        self._context, self._settings, space = context, settings, context.problem.space
        self._domain = context.problem.domain
        self._origin = self._domain.anchor
        self._lower = np.where(np.isfinite(space.lower), space.lower, self._origin - settings.reach)
        self._upper = np.where(np.isfinite(space.upper), space.upper, self._origin + settings.reach)
        self._radius = np.linalg.norm(np.maximum(self._upper - self._origin, self._origin - self._lower))
        self._hyperparameters, self._tuned_on = FIRST_HYPERPARAMETERS, 0
        self._fitted: tuple[list[Run], Array, Array, CylindricalProcess] | None = None

    def propose(self, slots: int) -> Sequence[Proposal]:
        context = self._context
        stream = 0 if context.problem.max_samples >= SAMPLES_TO_SHARE_A_SEED else None
        tried, succeeded = len(context.runs) + len(context.pending), sum(run.ok for run in context.runs)
        if tried < self._settings.first_points or succeeded < 2:
            design = [self._origin] * (not tried) + list(self._scatter(self._settings.first_points))
            return [
                Proposal(u, stream=stream, tag="design") for u in design[: max(self._settings.first_points - tried, 1)]
            ]
        if succeeded >= _RETUNE_AT * self._tuned_on:
            _, points, values = self._data()
            chosen = np.unique(np.linspace(0, len(values) - 1, _MOST_TUNING_POINTS).astype(int))
            self._hyperparameters = fit_hyperparameters(self._hyperparameters, points[chosen], values[chosen])
            self._tuned_on, self._fitted = succeeded, None
        return [Proposal(self._acquire(), stream=stream, tag="improvement")]

    def observe(self, runs: Sequence[Run]) -> None:
        self._fitted = None

    def recommend(self) -> Recommendation:
        """The run with the lowest posterior mean: the lowest observation is often a fluke."""
        if any(run.ok for run in self._context.runs):
            runs, points, _, process = self._posterior()
            for index in np.argsort(process.predict(points)[0]):
                if self._context.problem.space.contains(runs[index].u) and self._domain.allows(runs[index].u):
                    return Recommendation(runs[index].u, runs[index].objective)
        return Recommendation(self._origin)

    def snapshot(self) -> State:
        return {"hyperparameters": self._hyperparameters, "tuned_on": self._tuned_on}

    def restore(self, state: State) -> None:
        self._hyperparameters, self._tuned_on, self._fitted = state["hyperparameters"], state["tuned_on"], None

    def _scatter(self, count: int) -> Array:
        """Sobol points of the box, drawn in towards the start: the kernel's prior is even in radius, not in volume."""
        unit = ndtr(draw_noise(self._context.rng, count, len(self._origin) + 1, sobol=True))
        return self._origin + unit[:, :1] * (self._lower + unit[:, 1:] * (self._upper - self._lower) - self._origin)

    def _ball(self, u: Array) -> Array:
        return (u - self._origin) / self._radius

    def _data(self) -> tuple[list[Run], Array, Array]:
        usable = [run for run in self._context.runs if run.ok and run.fidelity is None]
        runs = sorted(usable, key=lambda run: run.objective)[:_MOST_POINTS]
        excess = np.array([run.objective - runs[0].objective for run in runs])
        # A logarithm keeps a few huge losses from flattening the region that matters.
        warped = np.log1p(excess / (np.median(excess) or excess.max() or 1.0))
        return runs, self._ball(np.array([run.u for run in runs])), (warped - warped.mean()) / (warped.std() or 1.0)

    def _posterior(self) -> tuple[list[Run], Array, Array, CylindricalProcess]:
        if self._fitted is None:
            runs, points, values = self._data()
            self._fitted = runs, points, values, CylindricalProcess(self._hyperparameters, points, values)
        return self._fitted

    def _acquire(self) -> Array:
        context, (runs, points, values, process) = self._context, self._posterior()
        means = process.predict(points)[0]
        best, incumbent = float(means.min()), runs[int(means.argmin())].u
        if silent := [run.u for run in (*context.runs, *context.pending.values()) if not run.ok]:
            # Believing the model where a run is pending or has failed leaves nothing to gain from asking again.
            extra = self._ball(np.array(silent[-_MOST_POINTS:]))
            believed = np.r_[values, np.maximum(process.predict(extra)[0], best)]
            process = CylindricalProcess(self._hyperparameters, np.vstack([points, extra]), believed)
        steps = np.geomspace(1e-3, 0.2, _CANDIDATES)[:, None] * context.rng.normal(size=(_CANDIDATES, len(incumbent)))
        candidates = np.clip(np.vstack([self._scatter(_CANDIDATES), incumbent + steps]), self._lower, self._upper)

        def ranked(u: Array) -> Array:
            return u[np.argsort(-log_improvement(best, *process.predict(self._ball(u)))[0])]

        def cost(flat: Array) -> tuple[float, Array]:
            mean, spread, *slopes = process.predict_with_slopes(self._ball(flat.reshape(_RESTARTS, -1)))
            value, *weights = log_improvement(best, mean, spread)
            gradient = sum(weight[:, None] * slope for weight, slope in zip(weights, slopes, strict=True))
            return -float(value.sum()), -np.ravel(gradient) / self._radius

        candidates, bounds = ranked(candidates), np.tile(np.c_[self._lower, self._upper], (_RESTARTS, 1))
        polished = minimize(cost, candidates[:_RESTARTS].ravel(), jac=True, bounds=bounds, options={"maxfun": 20}).x
        candidates = np.vstack([ranked(np.vstack([polished.reshape(_RESTARTS, -1), candidates[:1]])), candidates])
        if self._domain.constraints:  # under an equality no candidate is allowed as it stands
            step = len(candidates) // _PROJECTED
            moved = np.array([self._domain.nearest(u) for u in np.vstack([candidates[:_RESTARTS], candidates[::step]])])
            candidates = ranked(np.vstack([moved, candidates]))
        return next((u for u in candidates if self._is_promising(u)), candidates[0])

    def _is_promising(self, u: Array) -> bool:
        """Whether `u` is allowed, and the run nearest to it did not fail."""
        runs = self._context.runs
        return self._domain.allows(u) and runs[int(cdist([u], [run.u for run in runs]).argmin())].ok


def log_improvement(best: float, mean: Array, spread: Array) -> tuple[Array, Array, Array]:
    """The logarithm of the expected improvement on `best`, and its derivatives by `mean` and by `spread`."""
    z = np.clip((best - mean) / spread, -1e3, 20)
    ratio = math.sqrt(2 / math.pi) / erfcx(-z / math.sqrt(2))  # the normal density over its integral, safe in the tail
    gain = z + ratio
    return np.log(spread * gain) + log_ndtr(z), -1 / (spread * gain), ratio / (spread * gain)
