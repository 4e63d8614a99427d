"""A model of one number a run: the objective, a constraint's mean, or whether the run fails."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from simwise.core.run import Run
from simwise.core.statistics import Statistic
from simwise.core.types import Array
from simwise.models.gaussian_process import GaussianProcess, Uncertainty
from simwise.models.kernel import Term, correlation, nuisance, squared_distances

FEW_SAMPLES = 12
"""Below this a run's samples say too little about its noise, so the noise is learned across runs too."""
_MOST_SAMPLES = 4000


def measured_noise(runs: Sequence[Run], target: int, statistic: Statistic) -> Array | None:
    """The covariance of the runs' errors in the objective (target 0) or a constraint.

    Runs on one seed err together, and their samples show by how much. This one matrix covers common random
    numbers that work, a simulator that ignores its seed, and the use of the inputs as control variates.
    """
    noise, groups = np.zeros((len(runs), len(runs))), defaultdict(list)
    for row, run in enumerate(runs):
        data = run.data() if run.samples > 1 else None
        if data is not None:
            values = data.constraints[:, target - 1] if target else data.losses
            influence = values - values.mean() if target else statistic.influence(values)
            groups[run.seed, run.samples].append((row, influence[:_MOST_SAMPLES] * bool(np.ptp(values))))
        elif not target and run.error > 0:
            noise[row, row] = run.error**2
    for (_, count), members in groups.items():
        rows, influences = (np.array(part) for part in zip(*members, strict=True))
        noise[np.ix_(rows, rows)] = influences @ influences.T / ((influences.shape[1] - 1) * count)
    return noise if noise.any() else None


def error_terms(runs: Sequence[Run], deterministic: bool) -> dict[str, Term]:
    """The errors that cannot be measured within a run."""
    counts = np.array([run.samples for run in runs])
    terms = {"white": Term(counts.min() / counts, 1e-6)}
    seeds = np.array([run.seed if run.stream is not None else -1 - run.id for run in runs])
    if not deterministic and counts.min() < FEW_SAMPLES and len(set(seeds)) > 1:
        shared = (seeds[:, None] == seeds) * (counts.min() / counts)
        terms |= {"seed offset": Term(shared, 1e-4), "seed trend": Term(shared, 1e-4, smooth=True)}
    levels = np.array([-1 if run.fidelity is None else run.fidelity for run in runs])
    if len(set(levels)) > 1:
        cheap = 1.0 * ((levels[:, None] == levels) & (levels >= 0))
        terms |= {"bias offset": Term(cheap, 1e-2), "bias trend": Term(cheap, 1e-2, smooth=True)}
    return terms


def chance_errors(process: GaussianProcess, white_is_chance: bool) -> Array:
    """The part of the errors' covariance that is chance, rather than a roughness that the kernel cannot follow."""
    rough = {"remote"} if white_is_chance else {"remote", "white"}
    terms = {name: term for name, term in process.data.terms.items() if name not in rough}
    stretched = process.data.points @ process.stretch
    smooth = any(term.smooth for term in terms.values())
    kernel = correlation(squared_distances(stretched, stretched))[0] + 1 if smooth else np.zeros_like(process.nuisance)
    return nuisance(process.hyper, terms, kernel, jitter=0.0)


class MeanSurface:
    """The process seen from the centre of the trust region."""

    def __init__(self, process: GaussianProcess, centre: Array, level: float | None = None) -> None:
        self.process, self._centre = process, centre
        self._at_centre = process.correlations(centre[None])[0]
        self._warped = process.mean + self._at_centre @ process.coefficients
        self._fitted, self._slope = (float(part) for part in process.warp.backward(self._warped))
        self.level = self._fitted if level is None else level
        self.scale = self._slope * np.sqrt(process.variance)
        """Turns an `Uncertainty` into the target's units."""

    def change(self, points: Array) -> Array:
        warped = self._warped + (self.process.correlations(points) - self._at_centre) @ self.process.coefficients
        return self.process.warp.backward(warped)[0] - self._fitted

    def change_with_gradient(self, point: Array) -> tuple[float, Array]:
        """The warp is linearised at the centre: that moves no minimum, and keeps the doubt in the same units."""
        less_one, slopes, offsets = self.process.correlations_and_slopes(point)
        coefficients = self.process.coefficients * self._slope
        return (less_one - self._at_centre) @ coefficients, self.process.stretch @ ((coefficients * slopes) @ offsets)

    def uncertainty(self, pending: Array | None = None) -> Uncertainty:
        return Uncertainty(self.process, self._centre, pending)
