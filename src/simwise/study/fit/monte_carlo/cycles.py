"""Add runs in cycles until the model's noise is a small part of the errors. Move the centre if the answer is far."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simwise.study.fit import slopes
from simwise.study.fit.analysis import Analysis, Standing
from simwise.study.fit.laboratory import Laboratory, Steps, Trial, together
from simwise.study.fit.monte_carlo import lines
from simwise.study.fit.monte_carlo.estimate import Estimate, estimate
from simwise.study.fit.monte_carlo.site import Site
from simwise.types import Array

_FIRST_REPEATS, _LAST_RUNS, _FEWEST_CYCLES = 3, 3, 3
_NEAR, _FARTHEST_MOVE = 0.35, 4.0  # in the lines' steps: how far the linear model serves for an answer, and for a move
_ENOUGH, _LARGE = 0.1, 0.5  # shares that the model's noise adds to a variance

_REMEDY = "More events a run, or more runs, would"


def conclude(lab: Laboratory, repeats: list[Trial], earlier: Sequence[Trial]) -> Steps[Analysis | None]:
    """`repeats` are fresh runs of the search's answer. None if too few runs are left, or succeed, for any slopes."""
    if (site := (yield from _first_site(lab, repeats, earlier))) is None:
        return None
    found, radius, pairs = estimate(site, lab.region), _FARTHEST_MOVE, 2 * len(site.lines)
    cycle, fallback = site.runs_a_cycle, None
    # Slopes from one pair cannot be told from their noise, so a second comes before all else.
    while lab.left >= (cycle + _LAST_RUNS if site.cycles > 1 else max(pairs, 1)) and not _is_done(lab, site, found):
        is_far = found.distance > (_NEAR if site.cycles > 1 else 1)
        if is_far and radius > _NEAR and lab.left >= _FEWEST_CYCLES * cycle:
            move = min(1, radius / found.distance) * (found.analysis.model.values - site.values)
            moved = yield from _moved(lab, site, site.values + move, is_near=found.distance < 1)
            site, radius = (site, min(found.distance, radius) / 3) if moved is None else (moved, radius)
        else:
            if site.cycles > 1 and lab.left >= _FEWEST_CYCLES * cycle:
                site = yield from lines.improved(lab, site)
            longer = yield from together([lines.with_pair(lab, site, line) for line in site.lines])
            more = yield from _repeat(lab, site.values, int(min(site.repeats_a_cycle, lab.left)))
            if not more and longer == site.lines:
                break
            site = replace(site, lines=longer, repeats=[*site.repeats, *more])
        found = estimate(site, lab.region)
        if site.cycles > 1 and found.distance <= 1 and not len(found.analysis.model.flat):
            fallback = site, found
    # A late move, or a new step, may have left too few pairs to find again what the earlier ones had shown.
    if fallback is not None and (site.cycles < 2 or len(found.analysis.model.flat)):
        site, found = fallback
    analysis = _judged(lab, site, found, is_stuck=radius <= _NEAR)
    last = yield from _repeat(lab, analysis.model.values, int(min(_LAST_RUNS, lab.left)), "answer")
    row = np.mean([trial.row for trial in last or site.repeats[:_LAST_RUNS]], axis=0)
    row[lab.problem.measurements.present] = analysis.model.predicted
    return replace(analysis, row=row)


def _repeat(lab: Laboratory, values: Array, count: int, purpose: str = "repeat") -> Steps[list[Trial]]:
    return list(filter(None, (yield from lab.sample([values] * count, purpose))))


def _first_site(lab: Laboratory, repeats: list[Trial], earlier: Sequence[Trial]) -> Steps[Site | None]:
    values = repeats[0].values
    site = Site(lab.problem, values, repeats + (yield from _repeat(lab, values, _FIRST_REPEATS - len(repeats))))
    if len(site.repeats) < 2:
        return None
    weights, _, wanted = lines.target(site)
    rough = slopes.from_earlier_runs(lab.region, repeats[0], earlier, weights, 30 * wanted**0.5)
    steps = slopes.steps_for(rough, weights, wanted**0.5)
    # Noise makes rough slopes look steep.
    longer = [max(step, axis / 100, key=np.linalg.norm) for step, axis in zip(steps, rough.directions, strict=True)]
    laid = yield from lines.laid(lab, site, longer)
    return None if laid is None else replace(site, lines=laid)


def _moved(lab: Laboratory, old: Site, values: Array, *, is_near: bool) -> Steps[Site | None]:
    """None if the fit is clearly worse there."""
    values = lab.region.place(values)
    site = Site(lab.problem, values, (yield from _repeat(lab, values, _FIRST_REPEATS)), axes=old.axes)
    if len(site.repeats) < 2:
        return None
    noise = np.sum(site.variance / old.misfit.sigma**2) / len(site.repeats)
    if old.misfit.total(site.mean) > 2 * old.misfit.total(old.mean) + 5 * noise + 10:
        return None
    steps = [line.step for line in old.lines]
    laid = yield from (lines.carried(lab, site, old.lines) if is_near else lines.laid(lab, site, steps))
    return None if laid is None else replace(site, lines=laid)


def _is_done(lab: Laboratory, site: Site, found: Estimate) -> bool:
    is_precise = site.cycles >= _FEWEST_CYCLES and found.excess < _ENOUGH and found.distance <= _NEAR
    if not is_precise or not _flat_is_shown(site, found):
        return False
    return not any(lines.needs_halving(lab, site, line) for line in site.lines)


def _flat_is_shown(site: Site, found: Estimate) -> bool:
    """A direction is flat only if many pairs, at the longest step that there is, find nothing along it."""
    flat = len(found.analysis.model.flat)
    return not flat or (site.cycles > _FEWEST_CYCLES and sum(line.is_longest for line in site.lines) >= flat)


def _judged(lab: Laboratory, site: Site, found: Estimate, *, is_stuck: bool) -> Analysis:
    analysis = found.analysis
    if site.cycles < 2 or not _flat_is_shown(site, found):
        model = replace(analysis.model, flat=analysis.model.flat[:0])
        return replace(analysis, model=model, standing=Standing.UNCHECKED, covariance=None)
    if found.distance > 1:
        analysis = replace(analysis, standing=Standing.STUCK if is_stuck else Standing.UNCHECKED)
    notes = []
    if len(analysis.model.flat):
        notes.append(f"The model's own noise may hide a weak dependence. {_REMEDY} tell.")
    elif found.excess > _LARGE:
        notes.append(f"The model's own noise is a large part of the errors. {_REMEDY} narrow them.")
    if any(lines.is_bent(lab, site, line) for line in site.lines):
        notes.append(
            "The model is not linear over the steps that its noise calls for, so the errors are approximate. "
            f"{_REMEDY} allow shorter steps."
        )
    return replace(analysis, notes=tuple(notes))
