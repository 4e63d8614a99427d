"""GLIS: global optimisation by a radial basis surrogate and inverse distance weighting."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from simwise.checks import is_number, positive_number, unknown_name, whole_number
from simwise.core.run import Proposal, Run
from simwise.errors import ProblemError
from simwise.methods.glis.acquisition import Acquisition
from simwise.methods.protocol import Context, Feature, Method, Recommendation, Settings
from simwise.models.rbf import smoothed
from simwise.types import Array, State

_TRANSFORMS = ("none", "log")
_MOST_POINTS = 400  # the fit is cubic in them
_RUNS_BEFORE_A_REPEAT = 40
_HYPERCUBES = 5


@dataclass(frozen=True)
class GLIS(Settings):
    """The defaults are those of the `glis` package."""

    alpha: float = 1.0
    """The weight of the spread of nearby values about the surrogate."""
    delta: float = 0.5
    """The weight of the distance from earlier runs."""
    epsilon: float = 1.0
    """The kernel is 1 / (1 + (epsilon r)^2), with every parameter scaled to [-1, 1]."""
    initial: int | None = None
    """Runs before the first fit: the start, and a Latin hypercube for the rest. None takes two a parameter."""
    transform: str = "none"
    """"log" fits the logarithm of the excess over the best value, for losses that span decades."""

    name = "glis"
    features = frozenset({Feature.STATISTICS})

    def __post_init__(self) -> None:
        for name in ("alpha", "delta"):
            if not is_number(weight := getattr(self, name)) or not 0 <= weight < np.inf:
                raise ProblemError(f"{name} must be a number, 0 or more, not {weight!r}.")
        positive_number("epsilon", self.epsilon)
        if self.initial is not None:
            object.__setattr__(self, "initial", whole_number("initial", self.initial, 1))
        if self.transform not in _TRANSFORMS:
            raise unknown_name("transform", self.transform, _TRANSFORMS)

    def start(self, context: Context) -> Method:
        return _GLIS(self, context)


class _GLIS:
    """All that it knows is in the runs."""

    def __init__(self, settings: GLIS, context: Context) -> None:
        self._settings, self._context, self._space = settings, context, context.problem.space
        self._domain = context.problem.domain
        self._valid: set[int] = set()

    def propose(self, slots: int) -> list[Proposal]:
        context, dim = self._context, self._space.dim
        made = [*context.runs, *context.pending.values()]
        missing = (self._settings.initial or 2 * dim) - len(made)
        start = [] if made else [self._domain.anchor]
        if missing > 0 or not any(run.ok for run in context.runs):
            count = (missing if missing > 0 else slots) - len(start)
            return [Proposal(u, tag="initial") for u in [*start, *self._spread(count)]]
        unsure = context.deterministic is None and len(made) >= _RUNS_BEFORE_A_REPEAT
        if unsure and self._valid and not any(run.tag == "repeat" for run in made):
            return [Proposal(self.recommend().u, tag="repeat")]  # shows whether the best value may be a fluke
        chosen = [run.u for run in context.pending.values()]
        for _ in range(slots):
            chosen.append(self._next(np.reshape(chosen, (-1, dim))))
        return [Proposal(u, tag="acquired") for u in chosen[-slots:]]

    def observe(self, runs: Sequence[Run]) -> None:
        true = (run for run in runs if run.ok and run.fidelity is None)
        self._valid.update(run.id for run in true if self._space.contains(run.u) and self._domain.allows(run.u))

    def recommend(self) -> Recommendation:
        runs = self._fitted_runs()
        eligible = np.array([run.id in self._valid for run in runs])
        if not eligible.any():
            return Recommendation(self._domain.anchor)
        points, values = np.array([run.u for run in runs]), np.array([run.objective for run in runs])
        ranking, errors = values, np.array([run.error for run in runs])
        if self._context.deterministic is False:
            # Among the runs that noise cannot tell from the best, take the best of a smooth fit.
            margin = 2 * np.nan_to_num(errors, nan=np.inf)
            eligible &= values - margin <= np.min((values + margin)[eligible])
            ranking = smoothed(2 * points - 1, self._transformed(values), self._settings.epsilon)
        best = np.argmin(np.where(eligible, ranking, np.inf))
        return Recommendation(points[best], float(values[best]))

    def snapshot(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        self.observe(self._context.runs)

    def _spread(self, count: int) -> Array:
        """A Latin hypercube, unless the known constraints forbid some of it."""
        points = _maximin_hypercube(self._context.rng, count, self._space.dim)
        return points if all(map(self._domain.allows, points)) else self._domain.draw(self._context.rng, count)

    def _next(self, pending: Array) -> Array:
        settings, domain, runs = self._settings, self._domain, self._fitted_runs()
        values = self._transformed(np.array([run.objective for run in runs]))
        failed = np.reshape([run.u for run in self._context.runs if not run.ok][-_MOST_POINTS:], (-1, self._space.dim))
        # A run under way stands in with a middling value, so that a batch spreads out.
        points = np.vstack([[run.u for run in runs], pending])
        values = np.r_[values, np.full(len(pending), np.median(values))]
        acquisition = Acquisition(
            2 * points - 1, values, 2 * failed - 1, settings.alpha, settings.delta, settings.epsilon
        )
        nearest = (lambda point: 2 * domain.nearest((point + 1) / 2) - 1) if domain.constraints else None
        return (acquisition.minimiser(self._context.rng, nearest) + 1) / 2

    def _fitted_runs(self) -> list[Run]:
        runs, half = [run for run in self._context.runs if run.ok], _MOST_POINTS // 2
        if len(runs) <= _MOST_POINTS:
            return runs
        return sorted(runs[:-half], key=lambda run: (run.id not in self._valid, run.objective))[:half] + runs[-half:]

    def _transformed(self, values: Array) -> Array:
        """In units of the largest, which changes no minimiser and keeps squares from overflowing."""
        values = values / (np.abs(values).max() or 1.0)
        if self._settings.transform == "none":
            return values
        excess = values - values.min()
        logarithms = np.log1p(excess / (np.quantile(excess, 0.25) or excess.max() or 1.0))
        return logarithms - logarithms.mean()


def _maximin_hypercube(rng: np.random.Generator, count: int, dim: int) -> Array:
    strata = rng.permuted(np.broadcast_to(np.arange(count)[:, None], (_HYPERCUBES, count, dim)), axis=1)
    cubes = (strata + rng.random(strata.shape)) / max(count, 1)
    return max(cubes, key=lambda cube: pdist(cube).min(initial=np.inf))
