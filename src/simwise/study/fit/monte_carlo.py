"""Conclude the fit of a model that draws random numbers.

The search has fitted the noise of its own seeds, so every run here has a fresh one. Repeats at a centre give the
prediction, and pairs of runs on either side of it give the slopes. Both are means with a known scatter, which enters
the weights and the covariance. Noise adds to the square of a slope, and left in, it would shrink the errors.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from simwise.core.calibration.misfits import Misfit, Poisson, Squares
from simwise.study.fit import slopes
from simwise.study.fit.analysis import Analysis, Standing
from simwise.study.fit.laboratory import Laboratory, Steps, Trial, together
from simwise.study.fit.linear import Linear, best_step, principal_axes
from simwise.study.fit.weighing import weigh
from simwise.types import Array

_FIRST_REPEATS, _LAST_RUNS, _FEWEST_CYCLES, _MOST_SIZINGS = 3, 3, 3, 4
_SHORTEST = 2.0  # standard errors of the data, for a difference
_NEAR, _FARTHEST_MOVE = 0.35, 4.0  # in differences: how far the linear model serves for an answer, and for a move
_ENOUGH = 0.1  # the share that the model's noise may add to a variance
_TOO_BENT = 0.6  # a second difference over the first
_TANGLED = 0.4  # the weakest combination of unit changes, below which combinations are measured directly
_SMALLEST_SHARE = 0.2


@dataclass(eq=False)
class _Line:
    step: Array
    pairs: list[tuple[Trial, Trial]] = field(default_factory=list)
    """The runs of a pair share a seed, which cancels their noise if the model's random numbers stay in step."""

    def changes(self) -> Iterable[Array]:
        return ((above.predicted - below.predicted) / 2 for below, above in self.pairs)

    @property
    def direction(self) -> Array:
        return np.mean([above.values - below.values for below, above in self.pairs], axis=0) / 2


@dataclass(frozen=True, eq=False)
class _Estimate:
    analysis: Analysis
    offset: Array
    """From the centre to the answer, in each line's steps."""
    excess: float
    """The largest share that the model's noise adds to a variance."""
    misfit: Misfit
    centre: Array
    """The mean prediction there."""


def conclude(lab: Laboratory, repeats: list[Trial], earlier: Sequence[Trial]) -> Steps[Analysis | None]:
    """`repeats` are fresh runs of the search's answer. None if too few runs are left, or succeed, for any slopes."""
    site = _Site(lab, repeats[0].values, repeats)
    if lab.left >= 2 * len(lab.region.axes(site.values)) + _FIRST_REPEATS - len(repeats):
        yield from site.repeat(_FIRST_REPEATS - len(repeats))
    if len(site.repeats) < 2 or not (yield from site.lay_lines(earlier)):
        return None
    estimate, radius = site.estimate(), _FARTHEST_MOVE
    while lab.left >= site.cycle_runs + _LAST_RUNS:
        far = np.abs(estimate.offset).max(initial=0) > _NEAR and _is_significant(estimate, site.values)
        if far and lab.left >= 2 * site.cycle_runs + _LAST_RUNS and radius > _NEAR:
            length = min(wanted := np.abs(estimate.offset).max(), radius)
            moved = yield from site.moved(
                site.values + length / wanted * (estimate.analysis.model.values - site.values), estimate
            )
            site, radius = (site, length / 3) if moved is None else (moved, radius)
        elif (site.cycles >= _FEWEST_CYCLES and estimate.excess < _ENOUGH and not site.bent(estimate)) or not (
            yield from site.extend(estimate)
        ):
            break
        estimate = site.estimate()
    analysis = estimate.analysis
    if np.abs(estimate.offset).max(initial=0) > 1 and _is_significant(estimate, site.values):
        analysis = replace(analysis, standing=Standing.UNCHECKED if radius > _NEAR else Standing.STUCK)
    elif site.cycles < 2:
        analysis = replace(analysis, standing=Standing.UNCHECKED)
    last = yield from lab.sample([analysis.model.values] * int(min(_LAST_RUNS, lab.left)), "answer")
    row = np.mean([trial.row for trial in [trial for trial in last if trial is not None] or site.repeats], axis=0)
    row[lab.problem.measurements.present] = analysis.model.predicted
    return replace(analysis, row=row, notes=_notes(estimate))


class _Site:
    """The runs around one centre."""

    def __init__(self, lab: Laboratory, values: Array, repeats: list[Trial], lines: Sequence[_Line] = ()) -> None:
        self.lab, self.values, self.repeats, self.lines = lab, values, repeats, list(lines)
        self.axes: Linear | None = None
        """The slopes along the parameters' own axes, once the lines have left them."""

    @property
    def cycles(self) -> int:
        return min((len(line.pairs) for line in self.lines), default=len(self.repeats))

    @property
    def cycle_runs(self) -> int:
        return 2 * len(self.lines) + self._repeats_a_cycle

    @property
    def _repeats_a_cycle(self) -> int:
        return max(2, len(self.lines) + 1)

    def repeat(self, count: int) -> Steps[bool]:
        trials = yield from self.lab.sample([self.values] * count, "repeat")
        self.repeats += [trial for trial in trials if trial is not None]
        return any(trials)

    def lay_lines(self, earlier: Sequence[Trial]) -> Steps[bool]:
        weights, size = self._target()
        rough = slopes.from_earlier_runs(self.lab.region, self.repeats[0], earlier, weights, 30 * size)
        steps = slopes.steps_for(rough, weights, size)
        self.lines = yield from together([self._sized(step, weights, size) for step in steps])
        return all(line.pairs for line in self.lines)

    def moved(self, values: Array, estimate: _Estimate) -> Steps["_Site | None"]:
        """None if the fit is clearly worse there."""
        site = _Site(self.lab, self.lab.region.place(values), [])
        yield from site.repeat(_FIRST_REPEATS)
        if len(site.repeats) < 2:
            return None
        mean, variance = _moments(trial.predicted for trial in site.repeats)
        noise = variance / estimate.misfit.sigma**2 / len(site.repeats)
        allowance = noise.sum() + 4 * math.sqrt(np.sum(noise * (1 + noise)))
        if estimate.misfit.total(mean) > estimate.misfit.total(estimate.centre) + allowance:
            return None
        weights, size = site._target()
        site.axes = self.axes
        site.lines = yield from together([site._sized(line.step, weights, size) for line in self.lines])
        return site if all(line.pairs for line in site.lines) else None

    def extend(self, estimate: _Estimate) -> Steps[bool]:
        """Another pair on each line, and more repeats. Lines that serve badly are laid anew while runs remain."""
        if self.lab.left >= (_FEWEST_CYCLES + 1) * self.cycle_runs:
            yield from self._untangle()
            for line in self.bent(estimate):
                shorter = _Line(line.step / 2)
                if (yield from self._pair(shorter)):
                    line.step, line.pairs = shorter.step, shorter.pairs
        return any((yield from together([self.repeat(self._repeats_a_cycle), *map(self._pair, self.lines)])))

    def bent(self, estimate: _Estimate) -> list[_Line]:
        """The lines whose steps are so long that a difference is no slope, and whose halves would stand out still."""
        weights, (mean, variance), bent = 1 / estimate.misfit.sigma, _moments(t.predicted for t in self.repeats), []
        for line in self.lines:
            if (count := len(line.pairs)) < 2 or not self._is_centred(line.step):
                continue
            second, scatter = _moments(weights * (a.predicted + b.predicted - 2 * mean) for a, b in line.pairs)
            first, slope_scatter = _moments(weights * change for change in line.changes())
            noise = scatter.sum() / count + 4 * np.sum(weights**2 * variance) / len(self.repeats)
            if second @ second - 1.5 * noise > _TOO_BENT**2 * first @ first > _TOO_BENT**2 * slope_scatter.sum():
                bent.append(line)
        return bent

    def estimate(self) -> _Estimate:
        lab, problem = self.lab, self.lab.problem
        mean, variance = _moments(trial.predicted for trial in self.repeats)
        changes, scatters = self._slopes(variance)
        directions = np.array([line.direction for line in self.lines]).reshape(len(self.lines), len(self.values))
        raw = Linear(self.values, mean, directions, changes, directions[:0])
        offset, fitted, misfit = np.zeros(len(self.lines)), raw, self._first_misfit(variance)
        # The weights depend on the answer: through an estimated sigma, and through the noise of the slopes.
        for _ in range(3):
            noise = variance / len(self.repeats) + offset**2 @ scatters
            model = self._debiased(raw, scatters, 1 / misfit.sigma)
            step = best_step(model, misfit, lab.region)
            values = lab.region.place(self.values + step.move)
            offset = raw.coordinates(values - self.values) if self.lines else offset
            fitted = model.moved(values, mean + offset @ changes)
            weighing = weigh(problem, fitted, problem.distance if self._counts else misfit, noise)
            misfit = replace(misfit, sigma=np.sqrt(self._expected() + noise)) if self._counts else weighing.misfit
        fitted = fitted.whitened(1 / misfit.sigma)
        influence = fitted.changes / misfit.sigma**2
        of_data = np.maximum(fitted.predicted, 0) if self._counts else misfit.sigma**2 - noise
        from_data, from_model = (influence * of_data) @ influence.T, self._noise_of(influence, offset, noise)
        covariance = weighing.inflation * (from_data + from_model)
        # Noisy slopes cost precision too: without noise the true slopes would give the sum of squares less its noise.
        blur = np.max(scatters @ misfit.sigma**-2 / np.maximum(changes**2 @ misfit.sigma**-2, 1e-300), initial=0)
        excess = blur + np.max(np.diag(from_model) / np.maximum(np.diag(from_data), 1e-300), initial=0)
        share = np.trace(from_model) / max(np.trace(from_data + from_model), 1e-300)
        weighing = replace(weighing, misfit=misfit, doubt=share**2 / (len(self.repeats) - 1))
        analysis = Analysis(fitted, mean, weighing, Standing.MINIMUM, covariance, noise)
        return _Estimate(analysis, offset, float(excess), misfit, mean)

    @property
    def _counts(self) -> bool:
        return isinstance(self.lab.problem.distance, Poisson)

    def _expected(self) -> Array:
        """Counts from all the runs here, so that a bin has no large weight for being empty in a few of them."""
        trials = [*self.repeats, *(trial for line in self.lines for pair in line.pairs for trial in pair)]
        return np.maximum(_moments(trial.predicted for trial in trials)[0], 0) + 0.5 / len(trials)

    def _first_misfit(self, variance: Array) -> Misfit:
        problem, noise = self.lab.problem, variance / len(self.repeats)
        if self._counts:
            return Squares(problem.distance.measured, np.sqrt(self._expected() + noise))
        mean, none = _moments(trial.predicted for trial in self.repeats)[0], np.empty((0, len(self.values)))
        still = Linear(self.values, mean, none, np.empty((0, len(mean))), none)
        return weigh(problem, still, problem.distance, noise).misfit

    def _target(self) -> tuple[Array, float]:
        """Weights, and the weighted size of a difference that stands out from the noise of its two runs."""
        variance = _moments(trial.predicted for trial in self.repeats)[1]
        sigma = self._first_misfit(variance).sigma
        # An empty bin may fill one step away.
        weights = 1 / np.sqrt(sigma**2 + (0.5 if self._counts else 0))
        noise = float(weights**2 @ variance) / 2
        return weights, math.sqrt(noise + max(2 * noise, _SHORTEST**2))

    def _sized(self, step: Array, weights: Array, size: float) -> Steps[_Line]:
        region, best = self.lab.region, _Line(step)
        spare = self.lab.left >= 6 * (len(region.axes(self.values)) + 1)
        for _ in range(_MOST_SIZINGS if spare else 1):
            line = _Line(self._limited(step))
            if best.pairs and np.allclose(line.step, best.step, rtol=0.1, atol=0):
                break
            if not (yield from self._pair(line)):
                step = line.step / 3
                continue
            best, ratio = line, float(np.linalg.norm(weights * next(iter(line.changes())))) / size
            if 0.8 < ratio < 1.6:
                break
            # A third of the squared size is noise, at most.
            step = line.step / math.sqrt(max(1.5 * ratio**2 - 0.5, ratio**2 / 9, 0.01))
        return best

    def _limited(self, step: Array) -> Array:
        region = self.lab.region
        return 2.5 * region.sized(self.values, step / 2.5)  # noise calls for longer steps than a deterministic model's

    def _is_centred(self, step: Array) -> bool:
        return all(self.lab.region.allows(self.values, side * step) for side in (1, -1))

    def _pair(self, line: _Line) -> Steps[bool]:
        middle = self.lab.region.centred(self.values, line.step)
        below, above = yield from self.lab.sample([middle - line.step, middle + line.step], "slope", one_seed=True)
        if below is None or above is None or (below.values == above.values).all():
            return False
        line.pairs.append((below, above))
        return True

    def _untangle(self) -> Steps[None]:
        """Where parameters nearly cancel, their difference drowns in the noise of each."""
        if self.axes is not None or len(self.lines) < 2:
            return
        (weights, size), (mean, variance) = self._target(), _moments(trial.predicted for trial in self.repeats)
        changes, scatters = self._slopes(variance)
        directions = np.array([line.direction for line in self.lines])
        lengths = np.maximum(np.linalg.norm(changes * weights, axis=1), 1e-3 * size)
        sizes, mixing = principal_axes(changes * weights / lengths[:, None])
        sizes = np.sqrt(np.maximum(sizes**2 - mixing**2 @ (scatters @ weights**2 / lengths**2), 0.01))
        if sizes.min() < _TANGLED:
            steps = (mixing / lengths) @ directions * (size / sizes)[:, None]
            lines = yield from together([self._sized(step, weights, size) for step in steps])
            if all(line.pairs for line in lines):
                self.axes, self.lines = Linear(self.values, mean, directions, changes, directions[:0]), lines

    def _slopes(self, variance: Array) -> tuple[Array, Array]:
        """Each line's mean change, and the variance of that mean."""
        changes, scatters = np.zeros((2, len(self.lines), len(variance)))
        for index, line in enumerate(self.lines):
            changes[index], scatter = _moments(line.changes())
            # One pair shows no scatter. Take its runs as independent, as far as the size of their difference allows.
            alone = variance / 2 * min(1, changes[index] @ changes[index] / max(variance.sum(), 1e-300))
            scatters[index] = scatter / len(line.pairs) if len(line.pairs) > 1 else alone
        return changes, scatters

    def _debiased(self, raw: Linear, scatters: Array, weights: Array) -> Linear:
        """Slopes shrunk by the share of their square that is noise, as in regression calibration."""
        if not self.lines:
            return raw
        noise = scatters @ weights**2
        noise = np.sqrt(np.maximum(noise, 1e-12 * max(np.max(raw.changes**2 @ weights**2), 1)))
        sizes, mixing = principal_axes(raw.changes * weights / noise[:, None])
        # How far pure noise may exceed its expected square depends on how many points carry it.
        carriers = np.min(np.sum(scatters * weights**2, axis=1) ** 2 / (scatters**2 @ weights**4 + 1e-300))
        felt = sizes**2 > 1 + 3 * math.sqrt(2 / max(carriers, 2))
        directions, changes = (mixing / noise) @ raw.directions, (mixing / noise) @ raw.changes
        flat = (self.axes or raw).separated(directions[~felt], weights, _SMALLEST_SHARE)
        flat = np.array([self.lab.region.longest(self.values, row) for row in flat]).reshape(flat.shape)
        shrunk = changes[felt] * (1 - sizes[felt] ** -2)[:, None]
        return Linear(raw.values, raw.predicted, directions[felt], shrunk, flat)

    def _noise_of(self, influence: Array, offset: Array, noise: Array) -> Array:
        """The covariance that the model's noise gives the answer.

        Projecting whole runs allows for points that share their noise. It is an estimate from few runs, so it is taken
        only where it exceeds that for independent points.
        """

        def scatter(curves: Iterable[Array]) -> Array:
            projected = np.array([influence @ curve for curve in curves])
            projected, count = projected - projected.mean(axis=0), len(projected)
            return projected.T @ projected / (count * max(count - 1, 1))

        seen = scatter(trial.predicted for trial in self.repeats)
        for line, steps in zip(self.lines, offset, strict=True):
            seen = seen + steps**2 * scatter(line.changes())
        independent = (influence * noise) @ influence.T
        more, axes = np.linalg.eigh(seen - independent)
        return independent + (axes * np.maximum(more, 0)) @ axes.T


def _moments(curves: Iterable[Array]) -> tuple[Array, Array]:
    """The mean and the variance of each point, by Welford's method: one curve at a time is in memory."""
    count, mean, squares = 0, np.zeros(1), np.zeros(1)
    for count, curve in enumerate(curves, 1):
        change = curve - mean
        mean = mean + change / count
        squares = squares + change * (curve - mean)
    return mean, squares / max(count - 1, 1)


def _is_significant(estimate: _Estimate, centre: Array) -> bool:
    """Whether the answer is more than a standard error from the centre."""
    model = estimate.analysis.model
    t = model.coordinates(model.values - centre)
    return bool(t @ t > np.trace(np.asarray(estimate.analysis.covariance)) / max(len(t), 1))


def _notes(estimate: _Estimate) -> tuple[str, ...]:
    if estimate.excess < 5 * _ENOUGH:
        return ()
    return ("The model's own noise is a large part of the errors. More events a run, or more runs, would narrow them.",)
