"""The `Fit` of an analysis."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simwise.core.calibration import Calibration, Fit
from simwise.core.calibration.fit import FittedCurve
from simwise.core.calibration.prediction import NO_VALUE
from simwise.study.fit.agreement import Agreement
from simwise.study.fit.analysis import Analysis, Standing
from simwise.study.fit.region import Region
from simwise.study.fit.uncertainty import Uncertainty
from simwise.types import Array


@dataclass(frozen=True)
class Outcome:
    fit: Fit
    standing: Standing
    fits_well: bool
    """Nothing in the residuals suggests a better minimum elsewhere."""
    exact: bool
    """The model is deterministic."""


def outcome_of(problem: Calibration, region: Region, analysis: Analysis) -> Outcome:
    space, measurements = problem.space, problem.measurements
    agreement = Agreement(problem, analysis)
    uncertainty, poor_fit = Uncertainty(problem, region, analysis, agreement.dof), agreement.poor_fit()
    doubts = [*poor_fit, *agreement.other_doubts(), *_of_the_data(problem, analysis)]
    notes = [*uncertainty.notes(), *doubts, *analysis.notes]
    fit = Fit(
        space=space,
        values=analysis.model.values,
        covariance=uncertainty.covariance,
        ends=uncertainty.ends,
        chi2=agreement.chi2,
        dof=agreement.dof,
        p_value=agreement.p_value,
        undetermined=[space.names[index] if space.named else index for index in uncertainty.undetermined],
        profiled=bool(analysis.ends),
        misfit=problem.misfit,
        notes=notes,
        curves=_curves(problem, analysis),
        axis_name=measurements.axis_name,
        axis=measurements.axis,
    )
    return Outcome(fit, analysis.standing, not poor_fit, analysis.noise is None)


def _curves(problem: Calibration, analysis: Analysis) -> list[FittedCurve]:
    measurements, changes = problem.measurements, analysis.model.changes

    def by_curve(of_present: Array | float) -> list[Array]:
        flat = np.full(len(measurements.flat), np.nan)
        flat[measurements.present] = of_present
        return measurements.split(flat)

    band: Array | float = np.nan
    if analysis.covariance is not None:
        factor = analysis.factors().max()
        band = factor * np.sqrt(np.maximum(np.sum(changes * (analysis.covariance @ changes), axis=0), 0))
    predicted = measurements.split(np.where(analysis.row == NO_VALUE, np.nan, analysis.row))
    parts = zip(measurements.curves, by_curve(1 / analysis.weights), predicted, by_curve(band), strict=True)
    return [FittedCurve(curve.name, curve.values.copy(), *arrays) for curve, *arrays in parts]


def _of_the_data(problem: Calibration, analysis: Analysis) -> Iterator[str]:
    measurements, measured, changes = problem.measurements, problem.distance.measured, analysis.model.changes
    if problem.misfit == "poisson" and np.abs(measured - np.round(measured)).max() > 1e-6:
        yield "The measurements are not whole numbers. If they are scaled counts, the errors are wrong: fit raw counts."
    for curve, span in zip(measurements.curves, measurements.spans, strict=True):
        if len(changes) and span.stop - span.start > 2 and not changes[:, span].any():
            yield f"The curve {curve.name!r} depends on no parameter. If it is the axis, set at={curve.name!r}."
    if len(analysis.weighing.estimated) < sum(curve.sigma is None for curve in measurements.curves) > 1 and (
        problem.misfit != "poisson"
    ):
        yield (
            "Some curves have too few points for a sigma of their own, so theirs is taken in proportion to their size. "
            "State sigma if you know it."
        )
