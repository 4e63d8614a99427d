"""The problem of making a model agree with measurements."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simwise.checks import unknown_name
from simwise.core.calibration.measurements import Measurements, label
from simwise.core.calibration.misfits import EMPTY_BIN, MISFITS, Misfit, Poisson
from simwise.core.calibration.prediction import Predictor, as_row
from simwise.core.display import counted
from simwise.core.parameters import Choice, Parameter
from simwise.core.problem import Fidelity, Problem
from simwise.core.response import Response, Responses, Role
from simwise.errors import ProblemError
from simwise.types import Array, State

_FEWEST_FOR_DIFFERENCES = 8


class Calibration(Problem):
    """A model, its parameters, and the measurements that it should reproduce.

        fit = sw.minimize(sw.Calibration(model, "measured.csv", x0, bounds, at="time")).fit

    Args:
        model: `(x) -> array or dict of arrays`, or `(x, rng)` for a Monte Carlo model. None if you make the runs
            yourself, through `Study`.
        measured: the same form, a DataFrame or a table file. NaN or an empty cell is a missing point.
        x0, bounds, parameters, known_constraints: as in `Problem`.
        sigma: the measurements' standard errors: a number, an array, a column's name, or a dict of these by curve.
            None estimates one for each curve from the residuals.
        at: the name of an axis that both have. The model's curves are interpolated onto the measured one.
        misfit: "squares"; "huber" or "absolute" for data with outliers; "poisson" for counts.
        fidelities: cheaper models, each in the form of `model`.
    """

    def __init__(
        self,
        model: Callable[..., Any] | None,
        measured: Any,
        x0: Any = None,
        bounds: Any = None,
        *,
        parameters: Mapping[str, Parameter] | None = None,
        sigma: Any = None,
        at: str | None = None,
        misfit: str = "squares",
        known_constraints: Sequence[Any] = (),
        fidelities: Sequence[Fidelity] = (),
    ) -> None:
        if not isinstance(misfit, str) or misfit.lower() not in MISFITS:
            raise unknown_name("misfit", misfit, MISFITS)
        if callable(measured) and not callable(model):
            raise ProblemError("Calibration takes the model first and the measurements second. Swap them.")
        self.model, self.misfit = model, misfit.lower()
        self.measurements = measurements = Measurements.of(measured, sigma, at)
        predictor = None if model is None else Predictor.of("model", model, measurements)
        self.may_be_noisy = predictor is not None and predictor.takes_rng
        self.distance = _distance(measurements, self.misfit, self.may_be_noisy)
        """The misfit that the search minimises. Where sigma is to be estimated, it holds a first guess."""
        if isinstance(fidelities, Sequence):
            fidelities = [_cheap(f"fidelities[{i}]", level, measurements) for i, level in enumerate(fidelities)]
        super().__init__(
            predictor,
            x0,
            bounds,
            parameters=parameters,
            loss=self._loss,
            samples=1,
            known_constraints=known_constraints,
            fidelities=fidelities,
        )
        self._check_enough_points()

    @property
    def responses(self) -> Responses:
        return Responses((Response("misfit", Role.MISFIT, self._loss, residuals=self._residuals),), ())

    def identity(self) -> State:
        return {"the checksum of the measurements and sigma": self.measurements.digest(), "the misfit": self.misfit}

    def told(self, outputs: Any) -> Any:
        """What `simulate` has returned is a row already."""
        is_row = isinstance(outputs, np.ndarray) and outputs.shape == (1, self.measurements.flat.size)
        return outputs if is_row else as_row(self.measurements, outputs)

    def at_measured_points(self, rows: Array) -> Array:
        present = self.measurements.present
        return rows if present.all() else rows[..., present]

    def _residuals(self, outputs: Array, inputs: Array) -> Array:
        return self.distance.roots(self.at_measured_points(outputs))

    def _loss(self, outputs: Array, inputs: Array) -> Array:
        return self.distance.total(self.at_measured_points(outputs))

    def _check_enough_points(self) -> None:
        ranges = [p.limits for p in self.space.parameters.values() if not isinstance(p, Choice)]
        unknowns = sum(low < high for low, high in ranges)
        unknowns -= len(self.domain.equalities(self.space.start))
        if self.measurements.count < unknowns:
            raise ProblemError(
                f"There are fewer measured points than parameters: {counted(self.measurements.count, 'point')} "
                f"cannot determine {unknowns} parameters. Add measurements, or fix parameters by giving equal bounds."
            )


def _cheap(name: str, level: Any, measurements: Measurements) -> Any:
    if not isinstance(level, Fidelity) or level.simulate is None:
        return level  # for `Problem` to judge
    return replace(level, simulate=Predictor.of(name, level.simulate, measurements))


def _distance(measurements: Measurements, misfit: str, may_be_noisy: bool) -> Misfit:
    measured = measurements.flat[measurements.present]
    if misfit == "poisson":
        _check_counts(measurements)
        deviance = Poisson(measured, np.ones(len(measured)))
        return replace(deviance, least=EMPTY_BIN) if may_be_noisy else deviance
    unit_matters = len(measurements.curves) > 1 or misfit == "huber"
    sigmas = []
    for curve, span in zip(measurements.curves, measurements.spans, strict=True):
        if curve.sigma is not None:
            sigmas.append(curve.sigma[~np.isnan(curve.values)])
        else:
            sigmas.append(np.full(len(measured[span]), _guess_scatter(measured[span]) if unit_matters else 1.0))
    return MISFITS[misfit](measured, np.concatenate(sigmas))


def _guess_scatter(values: Array) -> float:
    """From second differences, which remove a smooth trend, but at least 1 % of the curve's own spread."""
    spread = float(np.std(values) if np.ptp(values) else abs(values[0])) or 1.0
    if len(values) < _FEWEST_FOR_DIFFERENCES:
        return spread / 10
    scatter = np.median(np.abs(np.diff(values, 2))) / (0.6745 * math.sqrt(6))
    return float(np.clip(scatter, spread / 100, spread))


def _check_counts(measurements: Measurements) -> None:
    for curve in measurements.curves:
        if curve.sigma is not None:
            raise ProblemError('With misfit="poisson" the counts give their own standard errors. Leave out sigma.')
        if (lowest := np.nanmin(curve.values)) < 0:
            raise ProblemError(
                f'misfit="poisson" needs counts, but {label(curve.name)} has the negative value {lowest:g}. '
                "Give the raw counts, and add any background to the model."
            )
