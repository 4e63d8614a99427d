"""The models around the trust region's centre, and the choice among them."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from simwise.core.types import Array
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.mean_model import FEW_SAMPLES, MeanSurface, chance_errors, error_terms, measured_noise
from simwise.methods.auto.sample_model import Outputs, SampleSurface, UnusableLoss, has_more_than_the_loss
from simwise.methods.auto.state import Memory
from simwise.methods.protocol import Context
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.kernel import Observations, Term
from simwise.models.likelihood import Beliefs, fit

Surface = MeanSurface | SampleSurface

REMOTE = 1e-6
REMOTE_POWER = 3
SHAPE_POWER = 0.5
_CHOICE_RELEVANCE = -1.2  # two options are a distance of 1.4 apart; count that as less than half a range


class Landscape:
    """With `iterations` of zero it is a pure function of the memory and the runs, so a resumed study rebuilds it."""

    def __init__(
        self, context: Context, archive: Archive, memory: Memory, parts: frozenset[str], iterations: int = 0
    ) -> None:
        self._problem, self._archive, self._memory, self._parts = context.problem, archive, memory, parts
        self._iterations, self._deterministic = iterations, memory.deterministic
        self._pivot = archive.points[memory.pivot]
        window = np.array(memory.window)
        self.rows = window[archive.ok[window]]
        runs, points = archive.select(self.rows), archive.points[self.rows]
        terms = error_terms(runs, self._deterministic) | self._remoteness(points)
        self.processes, self._chance = [], []
        self.values = archive.targets[self.rows].copy()
        """The targets at the window's runs, with the noise taken out."""
        for target, observed in enumerate(self.values.T):
            noise = measured_noise(runs, target, self._problem.objective) if "measured-noise" in parts else None
            data = Observations(points, observed.copy(), noise, terms)
            process = self._process(str(target), data, warped=not target and "warp" in parts)
            unmeasured = runs[-1].samples < FEW_SAMPLES or "measured-noise" not in parts
            chance = chance_errors(process, unmeasured and not self._deterministic)
            if chance.any():
                observed[:] = process.warp.backward(process.data.values - chance @ process.coefficients)[0]
            self.processes.append(process)
            self._chance.append(chance)
        self._failures = None
        if len(self.rows) < len(window):
            labels = np.where(archive.ok[window], -1.0, 1.0)
            data = Observations(archive.points[window], labels, terms={"white": Term(np.ones(len(window)), 1e-3)})
            self._failures = self._process("failure", data)
        self._fit_outputs()

    def settle(self, centre: int) -> None:
        """View the models from the run `centre`."""
        self.centre, self.centre_row = self._archive.points[centre], centre
        levels = self.values[self.position(centre)]
        self.mean_surfaces = [MeanSurface(p, self.centre, level) for p, level in zip(self.processes, levels, strict=True)]
        self.failure_surface = self._failures and MeanSurface(self._failures, self.centre)
        self.sample_surfaces: list[SampleSurface] = []
        if self._outputs is not None:
            process, outputs, observed = self._outputs
            with suppress(UnusableLoss):
                self.sample_surfaces = [
                    SampleSurface(self._problem, target, process, outputs, column, self.centre)
                    for target, column in enumerate(observed.T)
                ]
            for surface, level in zip(self.sample_surfaces, levels, strict=False):
                surface.level = level

    @property
    def surfaces(self) -> list[Surface]:
        """For each target, the model that has lately predicted better."""
        return [
            self.sample_surfaces[target] if self.sample_surfaces and trust > 0 else self.mean_surfaces[target]
            for target, trust in enumerate(self._memory.trust)
        ]

    @cached_property
    def shape(self) -> Array:
        """The trust region is `|(u - centre) @ shape| <= radius`: shorter where the function changes faster."""
        stretch = self.surfaces[0].process.stretch
        energies, directions = np.linalg.eigh(stretch @ stretch.T)
        lengths = np.maximum(energies, 1e-12 * energies.max()) ** (SHAPE_POWER / 2)
        return directions * (lengths / np.exp(np.mean(np.log(lengths)))) @ directions.T

    def position(self, row: int) -> int:
        return int(np.searchsorted(self.rows, row))

    def merits(self, targets: Array, margins: Array | float = 0.0) -> Array:
        return targets[..., 0] + np.maximum(targets[..., 1:] + margins, 0) @ self._memory.penalties

    def paired_noise(self, first: int, second: int) -> float:
        """The standard deviation that chance gives to the difference of two runs' objectives."""
        i, j, chance, process = self.position(first), self.position(second), self._chance[0], self.processes[0]
        variance = max(chance[i, i] + chance[j, j] - 2 * chance[i, j], 0) * process.variance
        return float(np.sqrt(variance) * process.warp.backward(process.data.values[[i, j]].min())[1])

    def sample_noise(self, target: int) -> float:
        """The standard deviation of one sample of a target at the centre."""
        run, process, at = self._archive.runs[self.centre_row], self.processes[target], self.position(self.centre_row)
        slope = process.warp.backward(process.data.values[at])[1]
        return float(np.sqrt(self._chance[target][at, at] * process.variance * run.samples) * slope)

    def _process(self, name: str, data: Observations, warped: bool = False) -> GaussianProcess:
        if self._iterations:
            space = self._problem.space
            relevance = np.zeros(space.dim)
            for block in space.blocks.values():
                relevance[block] = _CHOICE_RELEVANCE
            beliefs = Beliefs(relevance, anisotropic="metric" in self._parts, warped=warped)
            start = self._memory.hyper.get(name)
            self._memory.hyper[name] = fit(data, start, beliefs, self._iterations)
        return GaussianProcess(data, self._memory.hyper[name])

    def _remoteness(self, points: Array) -> dict[str, Term]:
        """An error that grows with the distance lets the likelihood decide how local the model should be."""
        if not REMOTE:
            return {}
        squared = np.sum((points - self._pivot) ** 2, axis=1)
        return {"remote": Term((squared / (squared.mean() or 1.0)) ** REMOTE_POWER, REMOTE)}

    def _fit_outputs(self) -> None:
        self._outputs = None
        archive, memory = self._archive, self._memory
        if "sample-model" not in self._parts:
            return
        rows = [
            row
            for row, run in zip(self.rows, archive.select(self.rows), strict=True)
            if (run.stream, run.samples, archive.levels[row]) == (memory.fitted_stream, memory.fitted_samples, memory.level)
        ]
        if len(rows) < 3 or not has_more_than_the_loss(self._problem, archive.runs[rows[-1]]):
            return
        outputs, points = Outputs(archive.select(rows)), archive.points[rows]
        terms = {"white": Term(np.ones(len(rows)), 1e-6)} | self._remoteness(points)
        process = self._process("outputs", Observations(points, outputs.standardised(), terms=terms))
        self._outputs = process, outputs, archive.targets[rows]
