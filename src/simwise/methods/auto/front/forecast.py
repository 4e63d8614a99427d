"""What some runs say about every response at any design: by its own model, or through the outputs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import log_ndtr

from simwise.core.problem import Problem
from simwise.core.response import Responses
from simwise.core.run import Run
from simwise.methods.auto.front import tuning
from simwise.methods.auto.front.logarithms import StraightenedOutputs
from simwise.methods.auto.front.scale import Scale
from simwise.methods.auto.front.through_outputs import ThroughOutputs
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.kernel import JITTER, Observations, Term, contrasts, correlation, kernel_matrix, squared_distances
from simwise.models.outputs import PairedOutputs
from simwise.models.run_noise import FEW_SAMPLES, chance_errors, error_terms, measured_noise, without_cliffs
from simwise.types import Array

Fit = Callable[[str, Observations, bool], GaussianProcess]
"""From a model's name, its data and whether they may be warped."""
Predictor = Callable[[Array], tuple[Array, Array]]
"""From designs to the responses, and their standard deviations on their scales, a row a design."""

_TAIL, _FARTHEST_TAIL = 1.5, 4.0  # in standard deviations
_ROUND_OFF = 1e-9


class Forecast:
    def __init__(self, problem: Problem, runs: Sequence[Run], deterministic: bool | None, fit: Fit) -> None:
        """Some of `runs` must have succeeded."""
        self._responses = responses = problem.responses
        good = [run for run in runs if run.ok]
        points, raw = np.array([run.u for run in good]), np.array([responses.of_run(run) for run in good])
        self.values, self.errors = raw.copy(), np.zeros_like(raw)
        """The responses of the successful runs with the noise taken out; and the standard errors before that."""
        self.flat, capped = np.ptp(raw, axis=0) == 0, [without_cliffs(column) for column in raw.T]
        self.spread = np.array([_spread(column) for column in capped])
        """How far each response varies among the better half of the runs. It is never zero."""
        self.scales = [Scale.of(column, spread) for column, spread in zip(capped, self.spread, strict=True)]
        self._own: list[GaussianProcess] = []
        terms = error_terms(good, bool(deterministic))
        unmeasured = not problem.rows_are_random or min(run.samples for run in good) < FEW_SAMPLES
        for column, response in enumerate(responses):
            whole, noise = measured_noise(good, responses, response)
            noisy = not deterministic and noise.any()
            data = Observations(points, capped[column], noise if noisy else None, terms)
            warped = self.scales[column].bent and not (unmeasured and deterministic is False)
            self._own.append(process := fit(str(column), data, warped))
            if not deterministic:
                chance = chance_errors(process, unmeasured)
                smooth, slope = process.warp.backward(process.data.values - chance @ process.coefficients)
                self.values[:, column] = np.where(data.values == raw[:, column], smooth, raw[:, column])
                learned = chance.diagonal() * process.variance * slope**2 * unmeasured
                self.errors[:, column] = np.sqrt(np.maximum(whole.diagonal(), learned))
        self._through = self._model_outputs(good, _paired(good, deterministic), fit)
        self._failures = _model_failures(runs, fit) if len(good) < len(runs) else None

    def work(self, through: Array) -> int:
        """How many outputs are predicted for each design if the responses `through` are wanted through them."""
        return 0 if self._through is None else self._through.entries * int(np.sum(through & self._through.usable))

    def predictor(self, through: Array, pending: Array) -> Predictor:
        """`pending` designs count as run: where they lie already says how much they will tell."""
        outputs = self._through
        through = np.zeros_like(through) if outputs is None else through & outputs.usable
        own = {int(column): _Posterior(self._own[column], pending) for column in np.flatnonzero(~through)}
        shared = _Posterior(outputs.process, pending) if outputs is not None and through.any() else None

        def predict(points: Array) -> tuple[Array, Array]:
            means, deviations = np.empty((2, len(points), len(through)))
            for column, posterior in own.items():
                means[:, column], deviations[:, column] = self._by_own_model(column, *posterior(points))
            if outputs is not None and shared is not None:
                correlations, unknown = shared(points)
                means[:, through] = outputs.predict(correlations, unknown, np.flatnonzero(through))
                usual = np.where(self.flat, tuning.SMALL_SHARE, outputs.deviations)
                deviations[:, through] = unknown[:, None] * usual[through]
            return means, np.maximum(deviations, _ROUND_OFF)

        return predict

    def log_success(self, points: Array) -> Array:
        """The logarithm of the chance that a run does not fail."""
        if self._failures is None:
            return np.zeros(len(points))
        mean, deviation = self._failures.predict(points)
        return log_ndtr(-mean / np.maximum(deviation, _ROUND_OFF))

    def edge_of_outputs(self, run: Run) -> Array:
        """By how much better the outputs predict each response of a new run than its own model does: -1 to 1."""
        nothing, everything = np.empty((0, len(run.u))), np.ones(len(self.flat), dtype=bool)
        own, through = (
            np.abs(self.predictor(way, nothing)(run.u[None])[0][0] - self._responses.of_run(run))
            for way in (~everything, everything)
        )
        return ~self.flat * (own - through) / np.maximum(own + through, _ROUND_OFF * self.spread)

    def _model_outputs(self, runs: list[Run], paired: list[int], fit: Fit) -> ThroughOutputs | None:
        if len(paired) < 3:
            return None
        runs = [runs[row] for row in paired]
        samples = [data for run in runs if (data := run.data()) is not None]
        outputs = StraightenedOutputs(np.array([run.u for run in runs]), samples)
        if not _outputs_tell_more(self._responses, outputs):
            return None
        seen = outputs.observations()
        process = fit("outputs", replace(seen, terms={**error_terms(runs, True), **seen.terms}), False)
        return ThroughOutputs(self._responses, outputs, process, self.values[paired], self.scales)

    def _by_own_model(self, column: int, correlations: Array, unknown: Array) -> tuple[Array, Array]:
        process, scale = self._own[column], self.scales[column]
        middle, deviation = process.mean + correlations @ process.coefficients, unknown * np.sqrt(process.variance)
        median = process.warp.backward(middle)[0]
        if self.flat[column]:  # equal values say nothing of a scale, and a plateau may well end
            return median, unknown
        # The process has a warp of its own. Match it where it counts: at the best value, or towards a limit.
        if column < len(self._responses.objectives):
            tail = -np.clip(middle / (deviation + _ROUND_OFF), 1, _FARTHEST_TAIL)
        else:
            tail = np.where(median < 0, _TAIL, -_TAIL)
        reached = process.warp.backward(middle + tail * deviation)[0]
        return median, (scale.forward(reached) - scale.forward(median)) / tail


class _Posterior:
    """A process's correlations at some designs, and its standard deviation there relative to its variance."""

    def __init__(self, process: GaussianProcess, pending: Array) -> None:
        self._process, self._known = process, len(process.placed)
        self._placed = np.r_[process.placed, process.place(pending)]
        covariance = kernel_matrix(self._placed)
        covariance[: self._known, : self._known] += process.nuisance
        errors = covariance.diagonal() - 1
        covariance += np.diag(np.where(np.arange(len(errors)) < self._known, 0, errors[self._known - 1] + JITTER))
        self._root, self._mean_weights, _ = contrasts(covariance)
        self._of_the_mean = self._mean_weights @ (covariance - 1) @ self._mean_weights

    def __call__(self, points: Array) -> tuple[Array, Array]:
        less_one = correlation(squared_distances(self._process.place(points), self._placed))[0]
        explained = np.sum((less_one @ self._root.T) ** 2, axis=1)
        variance = self._of_the_mean - 2 * less_one @ self._mean_weights - explained
        return less_one[:, : self._known], np.sqrt(np.maximum(variance, 0))


def _model_failures(runs: Sequence[Run], fit: Fit) -> GaussianProcess:
    """Positive where runs fail. Its white noise stands for failures that are accidents."""
    points, failed = np.array([run.u for run in runs]), np.array([-1.0 if run.ok else 1.0 for run in runs])
    return fit("failures", Observations(points, failed, None, {"white": Term(np.ones(len(runs)), 1e-2)}), False)


def _spread(values: Array) -> float:
    distinct = np.unique(values)
    return float(distinct[len(distinct) // 2] - distinct[0] or abs(distinct[0]) or 1.0)


def _paired(runs: Sequence[Run], deterministic: bool | None) -> list[int]:
    """The runs whose samples correspond to the latest run's. None once seeds are averaged, which outputs cannot do."""
    samples = {row: data for row, run in enumerate(runs) if (data := run.data()) is not None}
    if not samples:
        return []
    last, inputs = runs[max(samples)], samples[max(samples)].inputs
    alike = [row for row in samples if runs[row].samples == last.samples]
    same_inputs = [row for row in alike if np.array_equal(samples[row].inputs, inputs)]
    if deterministic is not False:
        return same_inputs
    if last.stream is None or len({runs[row].stream for row in alike} - {None}) > 1:
        return []
    return [row for row in same_inputs if runs[row].seed == last.seed]


def _outputs_tell_more(responses: Responses, outputs: PairedOutputs) -> bool:
    """Not if every run is one row, and each response is just one of its numbers."""
    if len(outputs.inputs) > 1:
        return True
    values = np.vstack([responses.of_samples(data) for data in outputs.samples])
    changes, moves = np.abs(values - values[0]), np.abs(outputs.raw - outputs.raw[0])
    return not np.isclose(changes[:, :, None], moves[:, None, :], atol=0).all(axis=0).any(axis=1).all()
