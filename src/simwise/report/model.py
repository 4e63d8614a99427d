"""A Gaussian process of the loss, fitted afresh to a study's runs, so that it serves every method alike."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simwise.core.parameters import Choice, Integer
from simwise.core.run import Purpose, Run
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.hyperparameters import fit
from simwise.models.kernel import Observations, Term
from simwise.report.subject import Subject
from simwise.types import Array

FEWEST_DESIGNS = 6
FOLDS = 5
_TRUSTED_SHARE = 0.5
_MOST_DESIGNS = 200
_NEAREST_DESIGNS = 40
_CELLS_A_SIDE = 50
_SHUFFLED_POINTS = 12_000
_FIT_ITERATIONS = 25
_SLICE_POINTS = 80


@dataclass(frozen=True, eq=False)
class Slice:
    """The model along one parameter, with all others at the answer."""

    grid: Array
    values: Array
    band: Array
    """Shape (2, n): two standard deviations below and above."""


class Model:
    """It models the level log(1 + gap / knee), where the gap is to the best loss and a tenth of the gaps pass the knee.

    So a few very bad runs do not dominate. A learned warp would not do: a converged study has so many runs at the
    floor that it would explain their last digits instead of the landscape. Values going out are in the user's sign.
    """

    def __init__(self, subject: Subject, groups: list[list[Run]]) -> None:
        self.subject, self.design_count = subject, len(groups)
        self._space, self._sign = subject.space, subject.sign
        groups = _thinned(groups, self._space.from_values(subject.answer))
        self.designs = np.array([group[0].values for group in groups])
        self._points = self._space.from_values(self.designs)
        losses, errors = np.array([_pooled(group) for group in groups]).T
        self.observed, self._best, gaps = self._sign * losses, losses.min(), losses - losses.min()
        self._knee = float(np.quantile(gaps, 0.9, method="lower") or gaps.max() or 1)
        self._levels = np.log(gaps + self._knee) - np.log(self._knee)
        # Runs that share a seed share most of their error, so its size would mislead the model.
        seeds = [group[0].seed for group in groups if group[0].purpose is not Purpose.IMPORT]
        independent = bool(np.all(errors > 0)) and len(set(seeds)) == len(seeds)
        self._errors = errors / (gaps + self._knee) if independent else None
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

    @property
    def predicted(self) -> Array:
        """Each design by a model that never saw it, not even in choosing its length scales."""
        return self._values(self._held_out)

    @property
    def explained(self) -> float:
        """The cross-validated R squared of the levels."""
        return float(1 - np.mean((self._held_out - self._levels) ** 2) / (np.var(self._levels) or 1))

    @property
    def trusted(self) -> bool:
        return self.explained >= _TRUSTED_SHARE

    @cached_property
    def importance(self) -> dict[str, float]:
        """Each parameter's share of the total effects, largest first.

        A total effect is the mean squared change in the prediction when that parameter alone takes the value that it
        had in another run. Predictions are kept to the range that was seen, so that no extrapolation dominates.
        """

        def levels(designs: Array) -> Array:
            return np.clip(self._process.predict(self._space.from_values(designs))[0], 0, self._levels.max())

        count, columns = self.designs.shape
        rng, size = np.random.default_rng(0), int(np.clip(_SHUFFLED_POINTS // columns, 50, 8 * count))
        base = self.designs[np.resize(rng.permutation(count), size)]
        before, effects = levels(base), np.zeros(columns)
        for column in range(columns):
            shuffled = base.copy()
            shuffled[:, column] = np.resize(rng.permutation(self.designs[:, column]), size)[rng.permutation(size)]
            effects[column] = np.mean((levels(shuffled) - before) ** 2)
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
        levels, deviations = self._process.predict(self._space.from_values(designs))
        band = np.sort(self._values(levels + np.outer([-2, 2], deviations)), axis=0)
        return Slice(grid, self._values(levels), band)

    @cached_property
    def _held_out(self) -> Array:
        folds = np.random.default_rng(0).permutation(len(self._points)) % FOLDS
        levels = np.empty(len(folds))
        for fold in range(FOLDS):
            levels[folds == fold] = self._fit(folds != fold).predict(self._points[folds == fold])[0]
        return levels

    def _fit(self, chosen: Array) -> GaussianProcess:
        noise = None if self._errors is None else self._errors[chosen] ** 2
        white = {"white": Term(np.ones(chosen.sum()), 1e-4)}
        data = Observations(self._points[chosen], self._levels[chosen], noise, white)
        return GaussianProcess(data, fit(data, iterations=_FIT_ITERATIONS))

    def _values(self, levels: Array) -> Array:
        """Linear below the best loss, so as to set no floor."""
        growth = np.expm1(np.clip(levels, 0, min(self._levels.max() + 3, 700)))
        return self._sign * (self._best + self._knee * (growth + np.minimum(levels, 0)))


def _pooled(runs: list[Run]) -> tuple[float, float]:
    objectives, errors, samples = np.array([(run.objective, run.error, run.samples) for run in runs]).T
    weights = samples / samples.sum()
    return float(weights @ objectives), float(np.linalg.norm(weights * errors))


def _thinned(groups: list[list[Run]], answer: Array) -> list[list[Run]]:
    """One design from each cluster; then those nearest to the answer, and the others evenly over the study.

    Near twins add nothing to the picture, and would flatter the cross-validation.
    """
    points = np.array([group[0].u for group in groups])
    cells = np.round(_CELLS_A_SIDE * (points - answer) / (np.ptp(points, axis=0).max() or 1)).astype(int)
    distinct = sorted({cell.tobytes(): index for index, cell in enumerate(cells)}.values())
    kept = np.array(distinct if len(distinct) >= FEWEST_DESIGNS else range(len(groups)))
    if len(kept) > _MOST_DESIGNS:
        order = kept[np.argsort(np.linalg.norm(points[kept] - answer, axis=1), kind="stable")]
        others = np.sort(order[_NEAREST_DESIGNS:])
        even = others[np.linspace(0, len(others) - 1, _MOST_DESIGNS - _NEAREST_DESIGNS).astype(int)]
        kept = np.sort(np.r_[order[:_NEAREST_DESIGNS], even])
    return [groups[index] for index in kept]
