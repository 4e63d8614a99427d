"""What one solved problem teaches: an entry of the meta-dataset."""

from dataclasses import dataclass

import numpy as np

from simwise.core.result import Estimate, Result
from simwise.core.run import Run
from simwise.core.space import Space
from simwise.models.gaussian_process import GaussianProcess
from simwise.types import Array

_MOST_DESIGNS = 200


@dataclass(frozen=True, eq=False)
class Lesson:
    optimum: Array
    designs: Array
    """Distinct feasible designs in normalised coordinates, the best first."""
    values: Array
    """Their signed objectives."""
    curvature: Array
    """The metric that a Gaussian process finds in them, with a determinant of one."""
    samples: int
    """In each of the best runs."""
    noise: float
    """The standard deviation of one sample's loss near the optimum; NaN if no run had several samples."""

    @property
    def ranked(self) -> Array:
        """The study's answer, and then the other designs."""
        return np.vstack([self.optimum, self.designs[np.abs(self.designs - self.optimum).max(axis=1) > 1e-9]])


def lesson_from(space: Space, result: Result) -> Lesson | None:
    """None if no run of the true simulator gave a feasible design. `space` is the family's, whatever the start."""
    repeats: dict[bytes, list[Run]] = {}
    tolerances = [constraint.tolerance for constraint in result.constraints]
    for run in result.history:
        if run.ok and run.fidelity is None and all(map(_is_met, run.constraints, tolerances)):
            repeats.setdefault(run.values.tobytes(), []).append(run)
    groups = [runs for runs in repeats.values() if runs[0].space.contains(runs[0].u)]
    if not groups:
        return None
    values = np.array([np.average([run.objective for run in g], weights=[run.samples for run in g]) for g in groups])
    order = np.argsort(values, kind="stable")[:_MOST_DESIGNS]
    best = [groups[index][-1] for index in order]
    deviations = [run.error * np.sqrt(run.samples) for run in best[:10] if np.isfinite(run.error)]
    designs = space.from_values(np.array([run.values for run in best]))
    return Lesson(
        optimum=space.encode(result.x),
        designs=designs,
        values=values[order],
        curvature=_curvature(designs, values[order]),
        samples=int(np.median([run.samples for run in best[:10]])),
        noise=float(np.median(deviations)) if deviations else np.nan,
    )


def _is_met(value: float, tolerance: float | None) -> bool:
    return Estimate(value, (value, value), tolerance).verdict == "met"


def _curvature(designs: Array, values: Array) -> Array:
    stretch = GaussianProcess.fitted(designs, values).stretch if len(designs) > 3 else np.eye(designs.shape[1])
    metric = stretch @ stretch.T
    return metric / np.exp(np.linalg.slogdet(metric)[1] / len(metric))
