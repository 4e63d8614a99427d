"""Choose the steps of the pairs: long enough to stand out from the noise, short enough to give a slope."""

import math
from dataclasses import replace
from itertools import compress

import numpy as np

from simwise.core.calibration.misfits import EMPTY_BIN
from simwise.study.fit.laboratory import Laboratory, Steps, together
from simwise.study.fit.linear import principal_axes
from simwise.study.fit.monte_carlo.site import Line, Site, moments
from simwise.types import Array

_MOST_SIZINGS = 4
_SHORTEST = 2.0  # standard errors of the data
_LONGER = 2.5  # than the longest step of a deterministic model
_TOO_BENT = 0.6  # a second difference over the first
_CLEAR = 2.0  # a slope's square over the least that can be told from noise
_TANGLED, _BLURRED = 0.4, 0.1  # the size of a combination of unit changes, and the share of its square that is noise


def target(site: Site) -> tuple[Array, float, float]:
    """Weights; the weighted square of a pair's noise if its runs are independent; and the square to aim for."""
    weights = 1 / np.sqrt(site.misfit.sigma**2 + EMPTY_BIN * site.has_counts)  # an empty bin may fill one step away
    noise = float(weights**2 @ site.variance) / 2
    return weights, noise, max((2 + 30 / site.carriers) * noise, _SHORTEST**2)


def laid(lab: Laboratory, site: Site, steps: Array | list[Array]) -> Steps[list[Line] | None]:
    lines = yield from together([_sized(lab, site, step) for step in steps])
    return lines if all(line.pairs for line in lines) else None


def carried(lab: Laboratory, site: Site, old: list[Line]) -> Steps[list[Line] | None]:
    """The steps that have served at a site nearby."""
    lines = yield from together([with_pair(lab, site, replace(line, pairs=())) for line in old])
    return lines if all(line.pairs for line in lines) else None


def with_pair(lab: Laboratory, site: Site, line: Line) -> Steps[Line]:
    """The same line if a run fails."""
    middle = lab.region.centred(site.values, line.step)
    below, above = yield from lab.sample([middle - line.step, middle + line.step], "slope", one_seed=True)
    if below is None or above is None or (below.values == above.values).all():
        return line
    return replace(line, pairs=(*line.pairs, (below, above)))


def improved(lab: Laboratory, site: Site) -> Steps[Site]:
    """Lines that their pairs have shown to serve badly are laid anew."""
    lines = yield from together([_resized(lab, site, line) for line in site.lines])
    if lines != site.lines:
        return replace(site, lines=lines)
    return site if site.axes is not None else (yield from _untangled(lab, site))


def is_bent(lab: Laboratory, site: Site, line: Line) -> bool:
    """Whether the step is so long that a difference is no slope."""
    if len(line.pairs) < 2 or not all(lab.region.allows(site.values, side * line.step) for side in (1, -1)):
        return False
    weights = 1 / site.misfit.sigma
    second, scatter = moments(weights * (one.predicted + other.predicted - 2 * site.mean) for one, other in line.pairs)
    first, slope_scatter = moments(weights * change for change in line.changes())
    noise = scatter.sum() / len(line.pairs) + 4 * np.sum(weights**2 * site.variance) / len(site.repeats)
    bend = second @ second - site.chance(len(line.pairs)) * noise
    return bool(bend / _TOO_BENT**2 > first @ first > slope_scatter.sum() / len(line.pairs))


def needs_halving(lab: Laboratory, site: Site, line: Line) -> bool:
    """A bent line is kept if the runs that are left could not lift half its step clear of the noise."""
    if not is_bent(lab, site, line):
        return False
    (signal, scatter), pairs = _signal(site, line), int(lab.left // site.runs_a_cycle)
    return signal / 4 * pairs > _CLEAR * (site.chance(pairs) - 1) * scatter


def _signal(site: Site, line: Line) -> tuple[float, float]:
    """The weighted squares of the line's true change, and of one pair's noise."""
    first, scatter = moments(change / site.misfit.sigma for change in line.changes())
    return float(first @ first - scatter.sum() / len(line.pairs)), float(scatter.sum())


def _line(lab: Laboratory, site: Site, step: Array) -> Line:
    longest = _LONGER * lab.region.longest(site.values, step)
    is_longest = bool(np.abs(step).max() > 0.9 * np.abs(longest).max())
    return Line(longest if is_longest else lab.region.sized(site.values, step / _LONGER) * _LONGER, (), is_longest)


def _sized(lab: Laboratory, site: Site, step: Array) -> Steps[Line]:
    (weights, noise, wanted), best = target(site), Line(step)
    for attempt in range(_MOST_SIZINGS):
        if attempt and lab.left < 4 * lab.region.free.sum():  # every line needs a second pair yet
            break
        line = yield from with_pair(lab, site, _line(lab, site, step))
        if not line.pairs:
            step = line.step / 3
            continue
        best, square = line, float(next(line.changes()) ** 2 @ weights**2)
        ratio = math.sqrt(max(square - noise, square / 4, wanted / 100) / wanted)
        if 0.7 < ratio < 1.7 or (line.is_longest and ratio < 1):
            break
        step = line.step / ratio
    return best


def _resized(lab: Laboratory, site: Site, line: Line) -> Steps[Line]:
    signal, scatter = _signal(site, line)
    if is_bent(lab, site, line):
        if not needs_halving(lab, site, line):
            return line
        other = Line(line.step / 2, (), is_longest=True)
    elif len(line.pairs) > 1 and not line.is_longest and signal < scatter * (0.7 + 3 / site.carriers):
        other = _line(lab, site, 3 * line.step)
    else:
        return line
    other = yield from with_pair(lab, site, other)
    return other if other.pairs else replace(line, is_longest=True)


def _untangled(lab: Laboratory, site: Site) -> Steps[Site]:
    """Where parameters nearly cancel, their difference drowns in the noise of each, so it gets a line of its own."""
    (weights, _, wanted), (raw, scatters) = target(site), site.slopes
    lengths, noise = np.linalg.norm(raw.changes * weights, axis=1), scatters @ weights**2
    if np.sum(felt := lengths**2 > 2 * noise) < 2:
        return site
    sizes, mixing = principal_axes(raw.changes[felt] * weights / lengths[felt, None])
    blur = mixing**2 @ (noise[felt] / lengths[felt] ** 2)
    sizes = np.sqrt(np.maximum(sizes**2 - blur, blur / 10))
    if not (sizes[-1] < _TANGLED and blur[-1] > _BLURRED * sizes[-1] ** 2):
        return site
    lines = yield from laid(lab, site, (mixing / lengths[felt]) @ raw.directions[felt] * (wanted**0.5 / sizes)[:, None])
    return site if lines is None else replace(site, lines=[*lines, *compress(site.lines, ~felt)], axes=raw.directions)
