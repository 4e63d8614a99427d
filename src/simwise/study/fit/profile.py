"""Intervals that follow the misfit where it is no parabola.

An end of a parameter's interval is where the misfit, minimised over the other parameters, has risen by the square of
the 95 % factor. Two runs tell whether the model is linear over that distance. If it is, the ends take no run.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from simwise.core.calibration.misfits import Poisson
from simwise.study.fit import slopes
from simwise.study.fit.analysis import Analysis, End
from simwise.study.fit.laboratory import Laboratory, Steps, together
from simwise.study.fit.linear import Linear, best_step

_LINEAR_ENOUGH = 0.2  # standard errors by which the model may miss its linear prediction
_CLOSE_ENOUGH = 0.05  # of an interval's half-width
_SETTLED = 0.03  # of the rise, left for the other parameters to gain
_SKEWED = 0.2  # of the half-width: beyond this the slopes at the answer no longer serve
_MOST_DISTANCES, _MOST_CORRECTIONS = 10, 6
_FINEST_ERROR = 1e-8  # of a parameter's reach
_FARTHEST = 100.0  # half-widths: a profile that has not risen by then never does


def profile(lab: Laboratory, analysis: Analysis) -> Steps[Analysis]:
    model, region = analysis.model, lab.region
    errors, factors = np.sqrt(np.diag(analysis.parameter_covariance())), analysis.factors()
    # Data without noise give errors over which any model is linear.
    if not np.any(errors > _FINEST_ERROR * region.reach(model.values)):
        return analysis
    curved = yield from _is_curved(lab, analysis, float(factors.max()))
    ends = [(index, side) for index in np.flatnonzero((errors > 0) & ~model.flat.any(axis=0)) for side in (-1, 1)]
    moves = analysis.parameter_covariance() * (factors / np.where(errors > 0, errors, 1))[:, None]
    hemmed_in = not all(region.allows(model.values, side * moves[index]) for index, side in ends)
    if curved is None:
        notes = (*analysis.notes, "No runs were left to check that the model is linear over the intervals.")
        analysis = replace(analysis, notes=notes)
    if not (curved or hemmed_in or isinstance(analysis.weighing.misfit, Poisson)):
        return analysis
    walks = [_Walk(lab, analysis, i, side, factors[i], errors[i], bool(curved)).to_end() for i, side in ends]
    found = yield from together(walks)
    return replace(analysis, ends=dict(zip(ends, found, strict=True)))


def _is_curved(lab: Laboratory, analysis: Analysis, factor: float) -> Steps[bool | None]:
    """Try two corners of the box around the 95 % ellipsoid. None if there are no runs for it."""
    model, weights, count = analysis.model, analysis.weights, len(analysis.model.directions)
    error = math.sqrt(np.mean(np.diag(np.asarray(analysis.covariance))))
    corners = factor * error * np.array([np.ones(count), -((-1.0) ** np.arange(count))]) @ model.directions
    corners = np.array([move if lab.region.allows(model.values, move) else -move for move in corners])
    trials = yield from lab.run(model.values + corners, "profile")
    if lab.cut_short:
        return None
    misfit, whitened = analysis.weighing.misfit, model.changes * weights
    for trial in trials:
        if trial is None:
            return True
        expected = model.at(trial.values)
        with np.errstate(over="ignore", invalid="ignore"):
            shift = np.linalg.norm(whitened @ (weights * (trial.predicted - expected))) / error
            rise = abs(misfit.total(trial.predicted) - misfit.total(expected)) / analysis.weighing.rise
        if not max(shift, rise / (2 * factor * math.sqrt(count))) < _LINEAR_ENOUGH:
            return True
    return False


@dataclass(frozen=True, eq=False)
class _Point:
    """A point of the profile."""

    distance: float
    height: float
    """The root of the rise, which is 1 at the end, and grows in proportion to the distance on a parabola."""
    model: Linear


@dataclass(frozen=True, eq=False)
class _Walk:
    lab: Laboratory
    analysis: Analysis
    index: int
    side: int
    factor: float
    error: float
    with_runs: bool

    def to_end(self) -> Steps[End]:
        start, region = self.analysis.model, self.lab.region
        bound = (region.high if self.side > 0 else region.low)[self.index]
        half_width, room = self.factor * self.error, abs(bound - start.values[self.index])
        inner, outer, distance = _Point(0.0, 0.0, start), None, half_width
        before, guess = inner, half_width
        for _ in range(_MOST_DISTANCES if room else 0):
            distance = min(distance, room)
            point = yield from self._settle(inner, distance)
            if point is None:
                if self.with_runs and self.lab.cut_short:
                    break
                distance = inner.distance + (distance - inner.distance) / 3
                continue
            if point.height >= 1:
                outer = point
            elif distance == room or point.distance < inner.distance + (distance - inner.distance) / 100:
                return End(bound if distance == room else self._value(point.distance), open=True)
            elif point.distance > _FARTHEST * half_width and point.height - inner.height < _CLOSE_ENOUGH:
                return End(bound, open=True)
            else:
                before, inner = inner, point
            guess = distance = _crossing(before, inner) if outer is None else _crossing(inner, outer)
            if abs(point.height - 1) < _CLOSE_ENOUGH and abs(guess - point.distance) < _CLOSE_ENOUGH * guess:
                return End(self._value(min(guess, room)))
        return End(self._value(min(guess, room)), open=not room, settled=not room)

    def _value(self, distance: float) -> float:
        return float(self.analysis.model.values[self.index] + self.side * distance)

    def _settle(self, start: _Point, distance: float) -> Steps[_Point | None]:
        """Minimise the misfit over the other parameters. None if the stride from `start` is too long for that."""
        region, misfit, centre = self.lab.region, self.analysis.weighing.misfit, self.analysis.model
        least, rise = float(misfit.total(centre.predicted)), self.factor**2 * self.analysis.weighing.rise
        model, pinned, lowest = start.model, (self.index, self._value(distance)), math.inf
        step = best_step(model, misfit, region, pinned=pinned)
        must_refresh = abs(distance / (self.factor * self.error) - 1) > _SKEWED and len(model.directions) > 1
        for correction in range(_MOST_CORRECTIONS):
            if not self.with_runs:
                total, model = step.misfit, model.moved(model.values + step.move, step.predicted)
                break
            (trial,) = yield from self.lab.run([model.values + step.move], "profile")
            if trial is None or not (total := float(misfit.total(trial.predicted))) < min(
                2 * lowest, least + 1e6 * rise
            ):
                return None
            model, lowest = model.updated(trial.values, trial.predicted), min(lowest, total)
            step = best_step(model, misfit, region, pinned=pinned)
            tolerance = _SETTLED * max(rise, step.misfit - least)
            if (must_refresh and total - step.misfit < 10 * tolerance) or correction == _MOST_CORRECTIONS // 2:
                must_refresh = False
                fresh = yield from slopes.forward(self.lab, trial, centre.directions / 30, "profile")
                if fresh is not None and len(fresh.directions):
                    model = replace(fresh, flat=np.vstack([fresh.flat, model.flat]))
                    step = best_step(model, misfit, region, radius=1, pinned=pinned)
            if abs(total - step.misfit) < tolerance:
                total = min(total, step.misfit)
                break
        else:
            if total > least + rise:  # below the rise, the point is inside the interval however far it is from settled
                return None
        reached = self.side * (model.values[self.index] - centre.values[self.index])
        return _Point(reached, math.sqrt(max(total - least, 0) / rise), model)


def _crossing(near: _Point, far: _Point) -> float:
    """Where the line through two points reaches a height of 1, but at most five times as far out."""
    slope = (far.height - near.height) / (far.distance - near.distance or 1)
    crossing = near.distance + (1 - near.height) / slope if slope > 0 else math.inf
    if far.height < 1:
        return min(crossing, 5 * far.distance)
    # A steep wall would leave the secant creeping along its foot.
    return max(crossing, near.distance + (far.distance - near.distance) / 5)
