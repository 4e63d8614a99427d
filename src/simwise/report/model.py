"""A Gaussian process of the loss, fitted afresh to a study's runs, so that it serves every method alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats
from threadpoolctl import threadpool_limits

from simwise.core.parameters import Choice, Integer
from simwise.core.run import Purpose, Run
from simwise.core.types import Array
from simwise.models.gaussian_process import GaussianProcess
from simwise.report.marks import spans_decades
from simwise.report.subject import Subject

FEWEST_DESIGNS = 6
FOLDS = 5
_MOST_DESIGNS = 200
_NEAREST_DESIGNS = 40
_SHUFFLED_POINTS = 40_000
_SLICE_POINTS = 80


@dataclass(frozen=True, eq=False)
class Slice:
    """The model along one parameter, with all others at the answer."""

    grid: Array
    values: Array
    deviations: Array


class Model:
    """Values going out are in the user's sign."""

    def __init__(self, subject: Subject, groups: list[list[Run]]) -> None:
        self.subject, self.design_count = subject, len(groups)
        self._space, self._sign = subject.space, subject.sign
        groups = _thinned(groups, self._space.from_values(subject.answer))
        self.designs = np.array([group[0].values for group in groups])
        self._points = self._space.from_values(self.designs)
        self._losses, errors = np.array([_pooled(group) for group in groups]).T
        self.observed = self._sign * self._losses
        # Runs that share a seed share most of their error, so its size would mislead the model.
        seeds = [group[0].seed for group in groups if group[0].purpose is not Purpose.IMPORT]
        self._errors = errors if np.isfinite(errors).all() and len(set(seeds)) == len(seeds) else None
        self._process = self._fit(np.ones(len(groups), dtype=bool))

    @classmethod
    def of(cls, subject: Subject) -> "Model | None":
        """None when there are too few designs, or nothing to explain. Confirming runs stay out, as for a method."""
        groups: dict[bytes, list[Run]] = {}
        for run, true in zip(subject.runs, subject.true, strict=True):
            if true and run.purpose is not Purpose.CONFIRM:
                groups.setdefault(run.values.tobytes(), []).append(run)
        varied = len({run.objective for group in groups.values() for run in group}) > 1
        return cls(subject, list(groups.values())) if varied and len(groups) >= FEWEST_DESIGNS else None

    @cached_property
    def predicted(self) -> Array:
        """Each design by a model that never saw it, not even in choosing its length scales."""
        folds = np.random.default_rng(0).permutation(len(self._points)) % FOLDS
        losses = np.empty(len(folds))
        for fold in range(FOLDS):
            losses[folds == fold] = self._fit(folds != fold).predict(self._points[folds == fold])[0]
        return self._sign * losses

    @property
    def rank_correlation(self) -> float:
        if not np.ptp(self.predicted) or not np.ptp(self.observed):
            return 0.0
        return float(stats.spearmanr(self.predicted, self.observed).statistic)

    @cached_property
    def importance(self) -> dict[str, float]:
        """Each parameter's share of the total effects, largest first.

        A total effect is the mean squared change in the prediction when that parameter alone takes the value that it
        had in another run (Jansen, "Analysis of variance designs for model output").
        """
        count, columns = self.designs.shape
        rounds = int(np.clip(_SHUFFLED_POINTS // (count * columns), 1, 8))
        rng, base = np.random.default_rng(0), np.tile(self.designs, (rounds, 1))
        before, effects = self._tamed(base), np.zeros(columns)
        for column in range(columns):
            shuffled = base.copy()
            shuffled[:, column] = rng.permutation(base[:, column])
            effects[column] = np.mean((self._tamed(shuffled) - before) ** 2)
        shares = effects / (effects.sum() or 1)
        return {self._space.names[column]: float(shares[column]) for column in np.argsort(-shares, kind="stable")}

    def leading(self, count: int = 6) -> list[str]:
        """The parameters that matter most, of those that varied."""
        varied = dict(zip(self._space.names, np.ptp(self.designs, axis=0), strict=True))
        return [name for name in self.importance if varied[name]][:count]

    def slice_along(self, name: str) -> Slice:
        """Over the range that the runs cover."""
        column, parameter = self._space.names.index(name), self._space.parameters[name]
        seen = np.r_[self.designs[:, column], self.subject.answer[column]]
        if isinstance(parameter, Choice):
            grid = np.unique(seen)
        else:
            grid = (np.geomspace if parameter.log else np.linspace)(seen.min(), seen.max(), _SLICE_POINTS)
            grid = np.unique(np.round(grid) if isinstance(parameter, Integer) else np.r_[grid, seen[-1]])
        designs = np.tile(self.subject.answer, (len(grid), 1))
        designs[:, column] = grid
        losses, deviations = self._process.predict(self._space.from_values(designs))
        return Slice(grid, self._sign * losses, deviations)

    def _fit(self, chosen: Array) -> GaussianProcess:
        errors = None if self._errors is None else self._errors[chosen]
        with threadpool_limits(1):  # the matrices are small, and a running study needs the cores
            return GaussianProcess.fitted(self._points[chosen], self._losses[chosen], errors)

    def _tamed(self, designs: Array) -> Array:
        """Predictions on the scale of the plots, and kept to what was seen, so that no extrapolation dominates."""
        losses = self._process.predict(self._space.from_values(designs))[0]
        low, high = self._losses.min(), self._losses.max()
        losses = np.clip(losses, low, high)
        return np.log(losses) if spans_decades(self._losses) else (losses - low) / (high - low or 1)


def _pooled(runs: list[Run]) -> tuple[float, float]:
    objectives, errors, samples = np.array([(run.objective, run.error, run.samples) for run in runs]).T
    weights = samples / samples.sum()
    return float(weights @ objectives), float(np.linalg.norm(weights * errors))


def _thinned(groups: list[list[Run]], answer: Array) -> list[list[Run]]:
    """The designs nearest to the answer, and the others evenly over the course of the study."""
    if len(groups) <= _MOST_DESIGNS:
        return groups
    order = np.argsort([np.linalg.norm(group[0].u - answer) for group in groups], kind="stable")
    others = np.sort(order[_NEAREST_DESIGNS:])
    even = others[np.linspace(0, len(others) - 1, _MOST_DESIGNS - _NEAREST_DESIGNS).astype(int)]
    return [groups[index] for index in np.sort(np.r_[order[:_NEAREST_DESIGNS], even])]
