"""The models around the trust region's centre, and the choice among them."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Run
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.mean_model import (
    FEW_SAMPLES,
    MeanSurface,
    chance_errors,
    error_terms,
    measured_noise,
    without_cliffs,
)
from simwise.methods.auto.sample_model import Outputs, SampleSurface, UnusableLoss, has_more_than_the_loss
from simwise.methods.auto.state import Hints, Memory
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.hyperparameters import Beliefs, fit
from simwise.models.kernel import Observations, Term
from simwise.types import Array

Surface = MeanSurface | SampleSurface

_SHAPE_POWER = 0.8  # 1 would give the region the metric's own shape, and 0 a ball
_FORGETTING = 0.2  # the weight of the latest run in the trust
_FAR_BEHIND = 0.35
_LOUD = -5.0  # the logarithm of the learned noise's share of the variance
_LOUD_MEASURED = 0.03  # the measured noise's share of the values' variance
_CHOICE_RELEVANCE = -1.2  # two options are a distance of 1.4 apart; count that as less than half a range
_MOST_HINTED_DIRECTIONS = 12
_ENOUGH_TO_TELL = 500


def expectations(problem: Problem, hints: Hints, parts: frozenset[str]) -> Beliefs:
    relevance, tilt = np.zeros(problem.space.dim), None
    for block in problem.space.blocks.values():
        relevance[block] = _CHOICE_RELEVANCE
    if hints.stretch is not None:
        directions, lengths, _ = np.linalg.svd(hints.stretch)
        ratios = lengths / (max(lengths[-1], 0.03 * lengths[0]) or 1.0)
        tilt = (directions * np.sqrt(np.maximum(ratios**2 - 1, 0)))[:, :_MOST_HINTED_DIRECTIONS]
    return Beliefs(relevance, tilt, anisotropic="metric" in parts)


def _agrees_on_repeats(points: Array, targets: Array, runs: list[Run]) -> Array:
    """For each target, whether some design has been run under two seeds, and always with the same result."""
    first: dict[tuple[bytes, int | None], int] = {}
    pairs = [(first.setdefault((points[i].tobytes(), run.fidelity), i), i) for i, run in enumerate(runs)]
    agreements = [targets[i] == targets[j] for i, j in pairs if runs[i].seed != runs[j].seed]
    return np.all(agreements, axis=0) if agreements else np.zeros(targets.shape[1], dtype=bool)


class Landscape:
    """With `iterations` of zero it is a pure function of the memory and the runs, so a resumed study rebuilds it."""

    def __init__(
        self,
        problem: Problem,
        archive: Archive,
        memory: Memory,
        parts: frozenset[str],
        beliefs: Beliefs,
        iterations: int = 0,
    ) -> None:
        self._problem, self._archive, self._memory = problem, archive, memory
        self._beliefs, self._iterations = beliefs, iterations
        window = np.array(memory.window)
        self.rows = window[archive.ok[window]]
        runs, self.points = archive.select(self.rows), archive.points[self.rows]
        unmeasured = min(run.samples for run in runs) < FEW_SAMPLES or "measured-noise" not in parts
        repeatable = _agrees_on_repeats(self.points, archive.targets[self.rows], runs)
        self._processes, self._chance, self._measured = [], [], []
        self.values = archive.targets[self.rows].copy()
        """The targets at the window's runs, with the noise taken out."""
        self.values[:, 0] = without_cliffs(self.values[:, 0])
        for target, observed in enumerate(self.values.T):
            whole, filtered = measured_noise(runs, target, problem.objective)
            noise = filtered if "measured-noise" in parts and filtered.max() > (1e-7 * np.ptp(observed)) ** 2 else None
            # One target may be exact while another is noisy.
            exact = memory.deterministic or (not whole.any() and (runs[-1].samples > 3 or repeatable[target]))
            data = Observations(self.points, observed.copy(), noise, error_terms(runs, exact))
            process = self._process(str(target), data, warped=not target and "warp" in parts)
            chance = chance_errors(process, unmeasured and not exact)
            if chance.any():
                observed[:] = process.warp.backward(process.data.values - chance @ process.coefficients)[0]
            self._processes.append(process)
            self._chance.append(chance)
            self._measured.append(whole)
        self.is_flat = memory.on_plateau
        self._failures = None
        if len(self.rows) < len(window):
            labels = np.where(archive.ok[window], -1.0, 1.0)
            data = Observations(archive.points[window], labels, terms={"white": Term(np.ones(len(window)), 1e-3)})
            self._failures = self._process("failure", data)
        self._outputs = self._fit_outputs() if "sample-model" in parts else None

    def settle(self, centre: int) -> None:
        """View the models from the run `centre`."""
        self.centre, self.centre_row = self._archive.points[centre], centre
        self.levels = self.values[self.position(centre)]
        """The targets at the centre."""
        self._mean_surfaces = [MeanSurface(process, self.centre) for process in self._processes]
        self.failure_surface = None if self._failures is None else MeanSurface(self._failures, self.centre)
        # Only recent ones bar the way, since a failure may also be an accident.
        window, archive = np.array(self._memory.window), self._archive
        failed = archive.points[window[~archive.ok[window] & (window > window[-1] - 6 - 2 * len(self.centre))]]
        self.recent_failures = failed[np.any(failed != self.centre, axis=1)]
        self._sample_surfaces: list[SampleSurface] = []
        if self._outputs is not None:
            process, outputs = self._outputs
            with suppress(UnusableLoss):
                self._sample_surfaces = [
                    SampleSurface(self._problem, target, process, outputs, observed, self.centre, self.is_flat)
                    for target, observed in enumerate(self._archive.targets[self._memory.paired].T)
                ]
        self.surfaces: list[Surface] = [
            self._sample_surfaces[target]
            if self._sample_surfaces and (trust > 0 or self.is_flat)
            else self._mean_surfaces[target]
            for target, trust in enumerate(self._memory.trust)
        ]
        """For each target, the model that has lately predicted better."""

    @property
    def follows_samples(self) -> bool:
        return isinstance(self.surfaces[0], SampleSurface)

    def score(self, row: int) -> None:
        """Shift the trust towards the model that better predicted a run that neither has seen."""
        if self.is_flat:  # the sample model then predicts a stand-in for the loss
            return
        point, targets = self._archive.points[row], self._archive.targets
        for target, pair in enumerate(zip(self._mean_surfaces, self._sample_surfaces, strict=False)):
            actual = targets[row, target] - targets[self.centre_row, target]
            misses = np.abs([surface.expected_change(point) - actual for surface in pair])
            edge = float(misses[0] - misses[1]) / float(misses.sum() or 1.0)
            self._memory.trust[target] += _FORGETTING * (edge - self._memory.trust[target])

    @cached_property
    def shape(self) -> Array:
        """The trust region is `|(u - centre) @ shape| <= radius`: shorter where the function changes faster."""
        stretch = self.surfaces[0].process.stretch
        energies, directions = np.linalg.eigh(stretch @ stretch.T)
        lengths = np.maximum(energies, 1e-12 * energies.max()) ** (_SHAPE_POWER / 2)
        return directions * (lengths / np.exp(np.mean(np.log(lengths)))) @ directions.T

    def position(self, row: int) -> int:
        return int(np.searchsorted(self.rows, row))

    def paired_noise(self, first: int, second: int) -> float:
        """The standard deviation that chance gives to the difference of two runs' objectives, on this seed."""
        i, j, chance, process = self.position(first), self.position(second), self._chance[0], self._processes[0]
        variance = max(chance[i, i] + chance[j, j] - 2 * chance[i, j], 0) * process.variance
        return float(np.sqrt(variance) * process.warp.backward(process.data.values[[i, j]].min())[1])

    def slope_information(self, points: Array) -> Array:
        """How much a run at each point, as noisy as the latest, would tell about the slope at the centre."""
        chance = self._chance[0][-1]
        unshared = max(chance[-1] - chance[:-1].max(), 0.0)
        return self._processes[0].slope_information(self.centre, points, unshared)

    def paired_error(self, first: int, second: int) -> float:
        """The same, and also from one seed to another: a smaller gain may not be a true one."""
        i, j, measured = self.position(first), self.position(second), self._measured[0]
        variance = measured[i, i] + measured[j, j] - 2 * measured[i, j]
        return max(float(np.sqrt(max(variance, 0))), self.paired_noise(first, second))

    @cached_property
    def overfit(self) -> float:
        """About how much the best design for these common inputs loses on others.

        Along a parabola that rises by r to a run whose paired error is e, that error moves the minimum by e^2 / 4r.
        """
        at, measured, dim = self.position(self.centre_row), self._measured[0], len(self.centre)
        rises = self.values[:, 0] - self.levels[0]
        paired = np.isin(self.rows, self._memory.paired) & (self.centre_row in self._memory.paired)
        own = self._own_variances
        squared = measured.diagonal() + measured[at, at] - 2 * measured[at] - own - own[at]
        clear = np.flatnonzero(paired & (rises > 0) & (rises**2 > squared))
        lowest = clear[np.argsort(rises[clear])[: dim + 2]]
        return (
            dim * float(np.median(np.maximum(squared[lowest], 0) / (4 * rises[lowest]))) if len(lowest) > dim else 0.0
        )

    @cached_property
    def _own_variances(self) -> Array:
        process = self._processes[0]
        return self._chance[0].diagonal() * process.variance * process.warp.backward(process.data.values)[1] ** 2

    @property
    def own_noise(self) -> float:
        """The standard deviation of the centre's error in the objective, less what its seed shares with others."""
        return float(np.sqrt(self._own_variances[self.position(self.centre_row)]))

    @cached_property
    def sample_noise(self) -> Array:
        """The standard deviation of one sample of each target at the centre."""
        at, count = self.position(self.centre_row), self._archive.runs[self.centre_row].samples
        variances = [
            max(measured[at, at], chance[at, at] * gp.variance * gp.warp.backward(gp.data.values[at])[1] ** 2)
            for gp, chance, measured in zip(self._processes, self._chance, self._measured, strict=True)
        ]
        noise = np.sqrt(np.array(variances) * count)
        # A yes/no constraint is quiet where nothing fails; what counts is its noise where its mean is zero.
        for target, (low, high) in self._two_values().items():
            noise[target] = np.sqrt(-low * high)
        return noise

    @cached_property
    def distinct_samples(self) -> int:
        """How many independent samples the window rests on: runs on one seed count once."""
        runs = self._archive.select(self.rows)
        noisy = runs[-1].samples < FEW_SAMPLES
        return sum(run.samples for run in (runs if noisy else {run.seed: run for run in runs}.values()))

    def _two_values(self) -> dict[int, Array]:
        """The constraints whose samples take one value below zero and one above, with those values."""
        runs = self._archive.select(self.rows[-20:]) if self._problem.constraints else []
        samples = [data.constraints[:_ENOUGH_TO_TELL] for run in runs if (data := run.data()) is not None]
        if not any(np.ptp(table, axis=0).any() for table in samples):
            return {}
        seen = {target: np.unique(column) for target, column in enumerate(np.vstack(samples).T, 1)}
        return {target: values for target, values in seen.items() if len(values) == 2 and values[0] < 0 < values[1]}

    def _process(self, name: str, data: Observations, warped: bool = False) -> GaussianProcess:
        hyper = self._memory.hyper
        if self._iterations:
            noisy = name == "0" and self._is_loud(data)
            beliefs, try_noise = (
                replace(self._beliefs, warped=warped and not noisy, noisy=noisy),
                len(self._archive.runs) % 3 == 0,
            )
            # A model that is far behind only has to notice when its time comes.
            trust = self._memory.trust
            behind = (
                max(trust) < -_FAR_BEHIND if name == "outputs" else name.isdigit() and trust[int(name)] > _FAR_BEHIND
            )
            hyper[name] = fit(
                data, hyper.get(name), beliefs, 2 if behind else self._iterations, try_noise and not behind
            )
        return GaussianProcess(data, hyper[name])

    def _is_loud(self, objective: Observations) -> bool:
        """Whether the objective's noise, measured or learned, is a fair part of all that varies."""
        memory, noise = self._memory, objective.noise
        if noise is not None and len(noise) > 3 and np.median(noise) > _LOUD_MEASURED * np.var(objective.values):
            return True
        unmeasured = memory.samples < FEW_SAMPLES and not memory.deterministic
        return bool(unmeasured and memory.hyper.get("0", {}).get("white", -np.inf) > _LOUD)

    def _fit_outputs(self) -> tuple[GaussianProcess, Outputs] | None:
        runs, points = self._archive.select(self._memory.paired), self._archive.points[self._memory.paired]
        if len(runs) < 3 or not has_more_than_the_loss(self._problem, runs[-1]):
            return None
        outputs, terms = Outputs(runs), {"white": Term(np.ones(len(runs)), 1e-6, 7.0)}
        return self._process("outputs", Observations(points, outputs.standardised(), terms=terms)), outputs
