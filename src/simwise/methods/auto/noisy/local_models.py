"""The models around the trust region's centre, and what they say about noise."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from simwise.core.problem import PlainFunction
from simwise.core.run import Run, Samples
from simwise.core.statistics import unseen
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.protocol import Context
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.kernel import Observations, Term
from simwise.models.outputs import OutputModel, PairedOutputs
from simwise.models.responses import (
    DirectResponse,
    ResponseModel,
    ResponseThroughOutputs,
    UnusableLoss,
    outputs_tell_more,
)
from simwise.models.run_noise import FEW_SAMPLES, chance_errors, error_terms, measured_noise, without_cliffs
from simwise.types import Array

OUTPUTS, FAILURE = "outputs", "failure"
_ENOUGH_TO_TELL = 500


class _Fit(NamedTuple):
    process: GaussianProcess
    chance: Array
    """The covariance of the errors that are learned across runs, relative to the process's variance."""
    measured: Array
    """That of the errors that the samples show."""


@dataclass(frozen=True)
class Window:
    """The runs that the models see, as rows of the archive."""

    rows: list[int]
    paired: list[int]
    """Those that share the current seed."""
    deterministic: bool
    on_plateau: bool
    rough: bool
    """Whether what the kernel cannot follow counts as noise, though the simulator is exact."""


def _agrees_on_repeats(points: Array, values: Array, runs: list[Run]) -> Array:
    """For each response, whether some design has been run under two seeds, and always with the same result."""
    first: dict[tuple[bytes, int | None], int] = {}
    pairs = [(first.setdefault((points[i].tobytes(), run.fidelity), i), i) for i, run in enumerate(runs)]
    agreements = [values[i] == values[j] for i, j in pairs if runs[i].seed != runs[j].seed]
    return np.all(agreements, axis=0) if agreements else np.zeros(values.shape[1], dtype=bool)


class LocalModels:
    """`process_of(name, data)` gives each Gaussian process: of a response by its name, of OUTPUTS, or of FAILURE."""

    def __init__(
        self,
        context: Context,
        archive: Archive,
        window: Window,
        parts: frozenset[str],
        process_of: Callable[[str, Observations], GaussianProcess],
    ) -> None:
        self._archive, self._responses, self.window = archive, archive.responses, window
        self._context, random = context, context.problem.rows_are_random
        rows = np.array(window.rows)
        self.rows = rows[archive.ok[rows]]
        runs, self.points = archive.select(self.rows), archive.points[self.rows]
        self._draws = np.array([run.samples if random else 1 for run in runs])
        unmeasured = window.rough or self._draws.min() < FEW_SAMPLES or "measured-noise" not in parts
        repeatable = _agrees_on_repeats(self.points, archive.values[self.rows], runs)
        self.values = archive.values[self.rows].copy()
        """The responses at the window's runs, with the noise taken out."""
        self.objectives = self._responses.objective(self.values)
        self.objectives[:] = without_cliffs(self.objectives)
        self._fits: list[_Fit] = []
        for response, observed, repeats in zip(self._responses, self.values.T, repeatable, strict=True):
            whole, filtered = measured_noise(runs, self._responses, response, archive.excerpt)
            noise = filtered if "measured-noise" in parts and filtered.max() > (1e-7 * np.ptp(observed)) ** 2 else None
            # One response may be exact while another is noisy.
            exact = window.deterministic or (not whole.any() and (self._draws[-1] > 3 or repeats))
            # A plain function never sees the seed, so no error that runs share may explain a fluke away.
            terms = error_terms(runs, exact or isinstance(context.problem.simulate, PlainFunction))
            process = process_of(response.name, Observations(self.points, observed.copy(), noise, terms))
            chance = chance_errors(process, unmeasured and (not exact or window.rough))
            if chance.any():
                observed[:] = process.warp.backward(process.data.values - chance @ process.coefficients)[0]
            self._fits.append(_Fit(process, chance, whole))
        self._of_objective = self._fits[0]
        self.is_flat = window.on_plateau
        self._failures, self._outputs = None, None
        if len(self.rows) < len(rows):
            labels, terms = np.where(archive.ok[rows], -1.0, 1.0), {"white": Term(np.ones(len(rows)), 1e-3)}
            self._failures = process_of(FAILURE, Observations(archive.points[rows], labels, terms=terms))
        samples = [data for run in archive.select(window.paired) if (data := archive.excerpt(run)) is not None]
        if "sample-model" in parts and len(samples) >= 3 and outputs_tell_more(self._responses, samples[-1]):
            outputs = PairedOutputs(archive.points[window.paired], samples, every_row=not random)
            self._outputs = OutputModel(outputs, process_of(OUTPUTS, outputs.observations()))

    def settle(self, centre: int, records: Sequence[float]) -> None:
        """View the models from the run `centre`. A positive record prefers the model through the outputs."""
        archive, responses = self._archive, self._responses
        self.centre, self.centre_row = archive.points[centre], centre
        self.at_centre = self.values[self.position(centre)]
        self.direct = [DirectResponse(fit.process, self.centre) for fit in self._fits]
        self.failure = None if self._failures is None else DirectResponse(self._failures, self.centre)
        # Only recent ones bar the way, since a failure may also be an accident.
        rows = np.array(self.window.rows)
        failed = archive.points[rows[~archive.ok[rows] & (rows > rows[-1] - tuning.PATIENCE - 2 * len(self.centre))]]
        self.recent_failures = failed[np.any(failed != self.centre, axis=1)]
        self.through_outputs: list[ResponseThroughOutputs] = []
        if self._outputs is not None:
            with suppress(UnusableLoss):
                self.through_outputs = [
                    ResponseThroughOutputs(
                        responses,
                        response,
                        self._outputs,
                        observed,
                        self.centre,
                        self.is_flat and response in responses.objectives,
                    )
                    for response, observed in zip(responses, archive.values[self.window.paired].T, strict=True)
                ]
        self.leading: list[ResponseModel] = [
            self.through_outputs[index] if self.through_outputs and (record > 0 or self.is_flat) else self.direct[index]
            for index, record in enumerate(records)
        ]
        """For each response, the model that has lately predicted better."""
        self.objective = self.leading[0]

    @property
    def objective_at_centre(self) -> float:
        return float(self._responses.objective(self.at_centre))

    @property
    def objective_noise(self) -> float:
        return float(self._responses.objective(self.sample_noise))

    @property
    def follows_outputs(self) -> bool:
        return isinstance(self.objective, ResponseThroughOutputs)

    @cached_property
    def shape(self) -> Array:
        """The trust region is `|(u - centre) @ shape| <= radius`: shorter where the function changes faster."""
        stretch = self.objective.process.stretch
        energies, directions = np.linalg.eigh(stretch @ stretch.T)
        lengths = np.maximum(energies, 1e-12 * energies.max()) ** (tuning.SHAPE_POWER / 2)
        return directions * (lengths / np.exp(np.mean(np.log(lengths)))) @ directions.T

    def position(self, row: int) -> int:
        return int(np.searchsorted(self.rows, row))

    def paired_noise(self, first: int, second: int) -> float:
        """The standard deviation that chance gives to the difference of two runs' objectives, on this seed."""
        i, j, chance, process = (
            self.position(first),
            self.position(second),
            self._of_objective.chance,
            self._of_objective.process,
        )
        variance = max(chance[i, i] + chance[j, j] - 2 * chance[i, j], 0) * process.variance
        return float(np.sqrt(variance) * process.warp.backward(process.data.values[[i, j]].min())[1])

    def slope_information(self, points: Array) -> Array:
        """How much a run at each point, as noisy as the latest, would tell about the slope at the centre."""
        chance = self._of_objective.chance[-1]
        unshared = max(chance[-1] - chance[:-1].max(), 0.0)
        return self._of_objective.process.slope_information(self.centre, points, unshared)

    def paired_error(self, first: int, second: int) -> float:
        """The same, and also from one seed to another: a smaller gain may not be a true one."""
        i, j, measured = self.position(first), self.position(second), self._of_objective.measured
        variance = measured[i, i] + measured[j, j] - 2 * measured[i, j]
        return max(float(np.sqrt(max(variance, 0))), self.paired_noise(first, second))

    @cached_property
    def overfit(self) -> float:
        """About how much the best design for these common inputs loses on others.

        Along a parabola that rises by r to a run whose paired error is e, that error moves the minimum by e^2 / 4r.
        """
        at, measured, dim = self.position(self.centre_row), self._of_objective.measured, len(self.centre)
        rises = self.objectives - self.objective_at_centre
        paired = np.isin(self.rows, self.window.paired) & (self.centre_row in self.window.paired)
        own = self._own_variances
        squared = measured.diagonal() + measured[at, at] - 2 * measured[at] - own - own[at]
        clear = np.flatnonzero(paired & (rises > 0) & (rises**2 > squared))
        lowest = clear[np.argsort(rises[clear])[: dim + 2]]
        return (
            dim * float(np.median(np.maximum(squared[lowest], 0) / (4 * rises[lowest]))) if len(lowest) > dim else 0.0
        )

    @cached_property
    def _own_variances(self) -> Array:
        process = self._of_objective.process
        return (
            self._of_objective.chance.diagonal() * process.variance * process.warp.backward(process.data.values)[1] ** 2
        )

    @property
    def own_noise(self) -> float:
        """The standard deviation of the centre's error in the objective, less what its seed shares with others."""
        return float(np.sqrt(self._own_variances[self.position(self.centre_row)]))

    @cached_property
    def sample_noise(self) -> Array:
        """The standard deviation of one sample of each response at the centre."""
        at = self.position(self.centre_row)
        variances = [
            max(measured[at, at], chance[at, at] * gp.variance * gp.warp.backward(gp.data.values[at])[1] ** 2)
            for gp, chance, measured in self._fits
        ]
        noise = np.sqrt(np.array(variances) * self._draws[at])
        # A yes/no constraint is quiet where nothing fails; what counts is its noise where its mean is zero.
        for response, (low, high) in self._two_values().items():
            noise[response] = np.sqrt(-low * high * self._event_weight(response, high if high > -low else low))
        return noise

    def _event_weight(self, column: int, rare: float) -> float:
        """The factor that reweighting puts on the variance of a response with two values."""
        if (data := self._reweighted) is None or data.weights is None:
            return 1.0
        weights = data.weights[self._responses.of_samples(data)[:, column] == rare]
        return float(weights @ weights / weights.sum()) if len(weights) >= tuning.FEW_EVENTS else 1.0

    @cached_property
    def distinct_samples(self) -> int:
        """How many independent samples the window rests on: runs on one seed count once."""
        by_seed = {run.seed: count for run, count in zip(self._archive.select(self.rows), self._draws, strict=True)}
        return int(self._draws.sum() if self._draws[-1] < FEW_SAMPLES else sum(by_seed.values()))

    @property
    def margins(self) -> Array:
        """How far inside each side of a constraint to stay for the confirming runs to show that it holds."""
        # The interval's half-width, plus room for the errors of the confirming samples and of the search's own.
        confirming, (columns, _, tolerances) = 1 / self._context.confirming_samples, self._responses.sides
        noise = self.sample_noise[columns]
        half_width = np.hypot(2 * np.sqrt(confirming) * noise, self._unseen)
        room = tuning.MARGIN * np.sqrt(confirming + 1 / self.distinct_samples) * noise
        margins = (half_width + room) * (not self.window.rough)
        return np.where(tolerances > 0, np.minimum(margins, tolerances), margins)  # an equality has only its middle

    @cached_property
    def _reweighted(self) -> Samples | None:
        """The latest samples near the centre, if they were drawn unevenly."""
        if not self._context.problem.reweight or not self._responses.constraints:
            return None
        rows = self.window.paired[-1:] if self.centre_row not in self.window.paired else [self.centre_row]
        data = self._archive.excerpt(self._archive.runs[rows[0]]) if rows else None
        return None if data is None or data.weights is None else data

    @cached_property
    def _unseen(self) -> Array:
        """For each side of a constraint, what the interval of reweighted samples adds for events that they missed."""
        (columns, signs, _), data = self._responses.sides, self._reweighted
        if data is None or data.weights is None:
            return np.zeros(len(columns))
        values, count = self._responses.of_samples(data)[:, columns] * signs, self._context.confirming_samples
        return np.array([unseen(side, data.weights, count)[1] for side in values.T])

    def _two_values(self) -> dict[int, Array]:
        """The constraints whose samples take one value below zero and one above, with those values."""
        runs = (
            self._archive.select(self.rows[-20:])
            if self._responses.constraints and self._context.problem.rows_are_random
            else []
        )
        samples = [
            data.constraints[:_ENOUGH_TO_TELL] for run in runs if (data := self._archive.excerpt(run)) is not None
        ]
        if not any(np.ptp(table, axis=0).any() for table in samples):
            return {}
        seen = {
            response: np.unique(column)
            for response, column in enumerate(np.vstack(samples).T, len(self._responses.objectives))
        }
        return {response: values for response, values in seen.items() if len(values) == 2 and values[0] < 0 < values[1]}
