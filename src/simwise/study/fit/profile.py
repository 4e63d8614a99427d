"""Intervals that follow the misfit where it is no parabola.

An end of a parameter's interval is where the misfit, minimised over the other parameters, has risen by the square of
the 95 % factor. There are three ways to it, each tried only if the cheaper one fails its test. If two runs show that
the model is linear over that distance, the ends take no run. Next they are found on a surface through the runs, and
each is checked by a run. Last, every step of the way is a run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from simwise.core.calibration.misfits import Poisson
from simwise.study.fit import slopes
from simwise.study.fit.analysis import Analysis, End
from simwise.study.fit.laboratory import Laboratory, Steps, Trial, together
from simwise.study.fit.linear import Linear, best_step, principal_axes
from simwise.study.fit.plateau import plateau_ends
from simwise.study.fit.surface import Surface
from simwise.types import Array

_LINEAR_ENOUGH = 0.2  # standard errors by which the model may miss its linear prediction
_CLOSE_ENOUGH = 0.05  # of an interval's half-width
_SETTLED = 0.03  # of the rise, left for the other parameters to gain
_SKEWED = 0.2  # of the half-width: beyond this the slopes at the answer no longer serve
_MOST_JITTER = 0.3  # of the rise at one standard error
_WILD = 1e3  # a height that says only that the stride was too long
_NEAREST, _MOST_DISTANT = 0.5, 4.0  # standard errors
_FARTHEST = 100.0  # half-widths: a profile that has not risen by then never does
_MOST_CHECKS, _MOST_DISTANCES, _MOST_CORRECTIONS = 3, 10, 6

_UNTESTED = "No runs were left to check that the model is linear over the intervals."


def profile(lab: Laboratory, analysis: Analysis) -> Steps[Analysis]:
    has_error = (np.diag(analysis.parameter_covariance()) > 0) & ~analysis.model.flat.any(axis=0)
    ends = [(index, side) for index in np.flatnonzero(has_error) for side in (-1, 1)]
    if any(analysis.at_round_off or dof < 0.5 for _, dof in analysis.weighing.estimated):
        return analysis
    if analysis.jitter > _MOST_JITTER * analysis.weighing.rise:  # numerical noise would hide the profile
        return analysis
    if ends:
        analysis = yield from _followed(lab, analysis, ends)
    return replace(analysis, ends=analysis.ends | (yield from plateau_ends(lab, analysis)))


def _followed(lab: Laboratory, analysis: Analysis, ends: list[tuple[int, int]]) -> Steps[Analysis]:
    model, region, covariance = analysis.model, lab.region, analysis.parameter_covariance()
    errors, factors = np.sqrt(np.diag(covariance)), analysis.factors()
    corners = yield from _corners(lab, analysis, float(factors.max()))
    if lab.cut_short:
        analysis = replace(analysis, notes=(*analysis.notes, _UNTESTED))
    curved = not lab.cut_short and not all(_is_linear(analysis, trial, float(factors.max())) for trial in corners)
    moves = covariance * (factors / np.where(errors > 0, errors, 1))[:, None]
    hemmed_in = not all(region.allows(model.values, side * moves[index]) for index, side in ends)
    if not (curved or hemmed_in or isinstance(analysis.weighing.misfit, Poisson)):
        return analysis
    surface = Surface(model, analysis.weights, np.minimum(factors * errors, region.reach(model.values)))
    walks = [_Walk(lab, analysis, index, side, factors[index], errors[index]) for index, side in ends]
    if curved:
        for trial in lab.trials:
            if trial in corners or _informs(analysis, trial):
                surface.add(trial)
        found = yield from together([walk.checked(surface) for walk in walks])
    else:
        found = [end for end, _ in (yield from together([walk.to_end(surface) for walk in walks]))]
    return replace(analysis, ends=dict(zip(ends, found, strict=True)), curved=curved)


def _corners(lab: Laboratory, analysis: Analysis, factor: float) -> Steps[list[Trial | None]]:
    """Two corners of the box around the 95 % ellipsoid: every direction takes part in each."""
    model, count = analysis.model, len(analysis.model.directions)
    signs = np.array([np.ones(count), -((-1.0) ** np.arange(count))])
    # The box follows the axes of the parameters' correlation, or a corner might miss the valley, where curvature tells.
    lengths = np.maximum(np.linalg.norm(model.directions, axis=0), 1e-300)
    axes = principal_axes(model.directions / lengths)[1] @ model.directions
    moves = factor * math.sqrt(analysis.weighing.inflation) * signs @ axes
    return (yield from lab.run([model.values + _allowed(lab, model.values, move) for move in moves], "profile"))


def _allowed(lab: Laboratory, values: Array, move: Array) -> Array:
    """The move or its opposite, shortened if need be. Cut off at a bound, it would leave the valley."""
    options = (side * share * move for side in (1, -1) for share in (1, 0.7, 0.5, 0.3))
    return next((option for option in options if lab.region.allows(values, 1.3 * option)), -move)


def _informs(analysis: Analysis, trial: Trial) -> bool:
    """A run close to the answer shows only numerical noise, and a distant one would bend the whole surface."""
    model = analysis.model
    moves = model.coordinates(trial.values - model.values), analysis.weights * (trial.predicted - model.predicted)
    return all(_NEAREST < np.linalg.norm(move) < _MOST_DISTANT for move in moves)


def _is_linear(analysis: Analysis, trial: Trial | None, factor: float) -> bool:
    if trial is None:
        return False
    model, weights, weighing = analysis.model, analysis.weights, analysis.weighing
    expected = model.at(trial.values)
    shift = model.changes @ (weights**2 * (trial.predicted - expected)) / math.sqrt(weighing.inflation)
    # Most of a shift usually bends the valley sideways, and moves no parameter by much of its own error.
    of_parameters = np.abs(shift @ model.directions) / np.maximum(np.linalg.norm(model.directions, axis=0), 1e-300)
    rise = abs(weighing.misfit.total(trial.predicted) - weighing.misfit.total(expected)) - 3 * analysis.jitter
    in_height = rise / weighing.rise / (2 * factor * math.sqrt(len(model.directions)))
    # A corner that a bound has drawn in shows only a part of the bend.
    t = model.coordinates(trial.values - model.values)
    share = min(t @ t / (factor**2 * weighing.inflation * len(t)), 1)
    return bool(np.max([*of_parameters, np.linalg.norm(shift) / 4, in_height]) < _LINEAR_ENOUGH * share)


@dataclass(frozen=True, eq=False)
class _Point:
    """A point of the profile."""

    distance: float
    height: float
    """The root of the rise, which is 1 at the end, and grows in proportion to the distance on a parabola."""
    model: Linear


class _Walk:
    """From the answer to one end of one parameter's interval. Without a surface, its steps are runs."""

    def __init__(self, lab: Laboratory, analysis: Analysis, index: int, side: int, factor: float, error: float) -> None:
        self._lab, self._centre, self._index, self._side = lab, analysis.model, index, side
        self._misfit, self._weights = analysis.weighing.misfit, analysis.weights
        self._least = float(self._misfit.total(self._centre.predicted))
        self._rise, self._half_width = factor**2 * analysis.weighing.rise, factor * error
        self._bound = float((lab.region.high if side > 0 else lab.region.low)[index])
        self._room = abs(self._bound - self._centre.values[index])

    def checked(self, surface: Surface) -> Steps[End]:
        for _ in range(_MOST_CHECKS):
            end, point = yield from self.to_end(surface, 2 * self._half_width)
            if not self._room:
                return end
            (trial,) = yield from self._lab.run([point.model.values], "profile")
            if trial is None or not (height := self._height(trial.predicted)) < _WILD:
                break
            surface.add(trial)
            miss = np.linalg.norm(self._weights * (trial.predicted - point.model.predicted)) / math.sqrt(self._rise)
            if end.settled and abs(height - point.height) < _CLOSE_ENOUGH and miss < 4 * _CLOSE_ENOUGH:
                better, _ = yield from self.to_end(surface, 3 * self._half_width)
                return better if better.settled else end
        walked, reached = yield from self.to_end(None)
        return walked if walked.settled or reached.distance else replace(end, settled=False)

    def to_end(self, surface: Surface | None, farthest: float = math.inf) -> Steps[tuple[End, _Point]]:
        """The end, and the last point on the way there."""
        last = before = inner = _Point(0.0, 0.0, self._centre)
        outer, guess, distance = None, self._half_width, self._half_width
        for _ in range(_MOST_DISTANCES if self._room else 0):
            distance = min(distance, self._room, farthest)
            if (point := (yield from self._settle(inner, distance, surface))) is None:
                if surface is None and self._lab.cut_short:
                    break
                distance = inner.distance + (distance - inner.distance) / 3
                continue
            last, levelled = point, point.distance > _FARTHEST * self._half_width
            if point.height >= 1:
                outer = point
            elif distance == self._room or (levelled and point.height - inner.height < _CLOSE_ENOUGH):
                return End(self._bound, open=True), point
            elif distance == farthest or point.distance < inner.distance + (distance - inner.distance) / 100:
                return End(self._value(point.distance), settled=distance < farthest), point  # a known constraint
            else:
                before, inner = inner, point
            guess = distance = _crossing(before, inner) if outer is None else _crossing(inner, outer)
            if abs(point.height - 1) < _CLOSE_ENOUGH and abs(guess - point.distance) < _CLOSE_ENOUGH * guess:
                return End(self._value(min(guess, self._room))), point
        guess = guess if outer else max(guess, self._half_width)
        return End(self._value(min(guess, self._room)), open=not self._room, settled=not self._room), last

    def _value(self, distance: float) -> float:
        return float(self._centre.values[self._index] + self._side * distance)

    def _height(self, predicted: Array) -> float:
        return math.sqrt(max(float(self._misfit.total(predicted)) - self._least, 0) / self._rise)

    def _settle(self, start: _Point, distance: float, surface: Surface | None) -> Steps[_Point | None]:
        """Minimise the misfit over the other parameters. None if the stride from `start` is too long for that."""
        lab, model, pinned, lowest = self._lab, start.model, (self._index, self._value(distance)), _WILD
        step = best_step(model, self._misfit, lab.region, pinned=pinned)
        is_stale = surface is None and abs(distance / self._half_width - 1) > _SKEWED and len(model.directions) > 1
        for correction in range(_MOST_CORRECTIONS):
            values, trial = model.values + step.move, None
            if surface is not None:
                model = surface.around(lab.region.place(values))
            elif (trial := (yield from lab.run([values], "profile"))[0]) is not None:
                model = model.updated(trial.values, trial.predicted)
            else:
                return None
            if not (height := self._height(model.predicted)) < max(1.5 * lowest, 1):
                return None
            step, lowest = best_step(model, self._misfit, lab.region, pinned=pinned), min(lowest, height)
            hope = self._height(step.predicted)
            is_near = height**2 - hope**2 < 10 * _SETTLED and hope > 0.7
            if trial is not None and ((is_stale and is_near) or correction == _MOST_CORRECTIONS // 2):
                is_stale, fresh = (
                    False,
                    (yield from slopes.forward(lab, trial, self._centre.directions / 30, "profile")),
                )
                if fresh is not None and len(fresh.directions):
                    model = replace(fresh, flat=np.vstack([fresh.flat, model.flat]))
                    step = best_step(model, self._misfit, lab.region, radius=1, pinned=pinned)
                    hope = self._height(step.predicted)
            if abs(height**2 - hope**2) < _SETTLED * max(hope**2, 1):
                height = min(height, hope)
                break
        else:
            if height > 1:  # below that, the point is inside the interval however far it is from settled
                return None
        return _Point(self._side * (model.values - self._centre.values)[self._index], height, model)


def _crossing(near: _Point, far: _Point) -> float:
    """Where the line through two points reaches a height of 1, but at most five times as far out."""
    slope = (far.height - near.height) / (far.distance - near.distance or 1)
    crossing = near.distance + (1 - near.height) / slope if slope > 0 else math.inf
    if far.height < 1:
        return min(crossing, 5 * far.distance)
    # A steep wall would leave the secant creeping along its foot.
    return max(crossing, near.distance + (far.distance - near.distance) / 5)
