"""The best parameters, and their covariance, from the runs at one site."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from simwise.study.fit.analysis import Analysis, Standing
from simwise.study.fit.linear import Linear, across, best_step, principal_axes
from simwise.study.fit.monte_carlo.site import Site
from simwise.study.fit.region import Region
from simwise.study.fit.weighing import weigh
from simwise.types import Array

_SMALLEST_SHARE = 0.2  # of a parameter in a combination that the data leave free
_REWEIGHINGS = 3


@dataclass(frozen=True, eq=False)
class Estimate:
    analysis: Analysis
    distance: float
    """From the centre to the answer, in the lines' steps. Zero if that is within a standard error."""
    excess: float
    """The largest share that the model's noise adds to a variance."""


def estimate(site: Site, region: Region) -> Estimate:
    problem, (raw, scatters), misfit = site.problem, site.slopes, site.misfit
    offset = np.zeros(len(site.lines))
    # The weights depend on the answer: through an estimated sigma, and through the noise of the slopes.
    for _ in range(_REWEIGHINGS):
        noise = site.variance / len(site.repeats) + offset**2 @ scatters
        model = _without_noise(site, region, 1 / misfit.sigma)
        values = region.place(site.values + best_step(model, misfit, region).move)
        offset = raw.coordinates(values - site.values)
        model = model.moved(values, site.mean + offset @ raw.changes)
        weighing = weigh(problem, model, problem.distance if site.has_counts else misfit, noise)
        misfit = replace(misfit, sigma=np.sqrt(site.expected + noise)) if site.has_counts else weighing.misfit
    model = model.whitened(1 / misfit.sigma)
    influence = model.changes / misfit.sigma**2
    of_data = np.maximum(model.predicted, 0) if site.has_counts else misfit.sigma**2 - noise
    from_data, from_model = (influence * of_data) @ influence.T, _from_model(site, influence, offset, noise)
    covariance = weighing.inflation * (from_data + from_model)
    share = np.max(np.diag(from_model) / np.diag(from_data + from_model), initial=0)
    weighing = replace(weighing, misfit=misfit, doubt=share**2 / (len(site.repeats) - 1))
    # Noise in the slopes costs precision too, but no number of runs would find a slope that is not there.
    blurs = scatters @ misfit.sigma**-2 / np.maximum(raw.changes**2 @ misfit.sigma**-2, np.finfo(float).tiny)
    excess = np.sort(np.r_[0, blurs])[len(model.directions)] + share / max(1 - share, 1e-9)
    t = model.coordinates(values - site.values)
    distance = np.abs(offset).max(initial=0) if t @ t > np.trace(covariance) / max(len(t), 1) else 0.0
    analysis = Analysis(model, site.mean, weighing, Standing.MINIMUM, covariance, noise)
    return Estimate(analysis, float(distance), float(excess))


def _without_noise(site: Site, region: Region, weights: Array) -> Linear:
    """Slopes shrunk by the share of their square that is noise, as in regression calibration."""
    raw, scatters = site.slopes
    squares = raw.changes**2 @ weights**2
    noise = np.maximum(scatters @ weights**2, 1e-12 * squares.max(initial=1))
    live = squares > site.chance(site.cycles) * noise
    directions, changes = (rows[live] / np.sqrt(noise[live, None]) for rows in (raw.directions, raw.changes))
    sizes, mixing = principal_axes(changes * weights) if live.any() else (np.empty(0), np.empty((0, 0)))
    directions, felt = mixing @ directions, sizes**2 > site.chance(site.cycles)
    axes = raw if site.axes is None else replace(raw, directions=site.axes)
    flat = np.vstack([raw.directions[~live], directions[~felt]])
    flat = axes.separated(flat, np.ones(len(site.lines)), _SMALLEST_SHARE)
    flat = np.reshape([region.longest(site.values, row) for row in flat], flat.shape)
    moving = across(directions[felt], flat, region.reach(site.values))
    return Linear(raw.values, raw.predicted, moving, mixing[felt] @ changes * (1 - sizes[felt, None] ** -2), flat)


def _from_model(site: Site, influence: Array, offset: Array, noise: Array) -> Array:
    """The covariance that the model's noise gives the answer.

    Projecting whole runs allows for points that share their noise. That is an estimate from few runs, so it is taken
    only where it exceeds the one for independent points.
    """

    def scatter(curves: Iterable[Array]) -> Array:
        projected = np.array([influence @ curve for curve in curves])
        projected, count = projected - projected.mean(axis=0), len(projected)
        return projected.T @ projected / (count * max(count - 1, 1))

    seen = scatter(trial.predicted for trial in site.repeats)
    for line, steps in zip(site.lines, offset, strict=True):
        seen = seen + steps**2 * scatter(line.changes())
    independent = (influence * noise) @ influence.T
    more, axes = np.linalg.eigh(seen - independent)
    return independent + (axes * np.maximum(more, 0)) @ axes.T
