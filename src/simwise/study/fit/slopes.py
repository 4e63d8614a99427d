"""The Jacobian of a deterministic model, by central differences that check themselves.

Three runs in a line give a first and a second difference. The second holds both the curvature and the numerical noise,
so it bounds the error of the first, and the step is changed until it is small. What the parameters' own axes leave
unresolved, as when two of them nearly cancel, is measured again along the combination itself.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from simwise.study.fit.laboratory import Laboratory, Steps, Trial, together
from simwise.study.fit.linear import Linear, across, principal_axes
from simwise.study.fit.region import Region
from simwise.types import Array

_GOOD_ERROR = 0.02  # of one difference, relative to its size
_RESOLVED, _DETECTED = 25.0, 4.0  # a change over its error: good enough, and more than nothing
_SMALLEST_SHARE = 0.01  # of a parameter in a combination that the data leave free
_SMOOTH = 0.6  # a correlation between neighbouring points
_MOST_TRIES, _MOST_REFINEMENTS = 5, 3


@dataclass(frozen=True, eq=False)
class Slopes:
    model: Linear
    steps: Array
    """Rows that suit the differences at a design nearby."""
    roughness: float = 0.0
    """The mean square of the weighted numerical noise of a point."""


@dataclass(frozen=True, eq=False)
class _Difference:
    step: Array
    change: Array
    signal: float
    """The weighted size of the change, without what other directions can do as well."""
    error: float
    bend: float
    """The mean square of the second difference."""
    smooth: bool
    """Whether the second difference looks like curvature rather than noise."""

    @property
    def relative_error(self) -> float:
        return self.error / self.signal if self.signal else math.inf

    def balance(self, noise: float) -> float:
        """The share of this step at which its curvature would equal a second difference of that mean square."""
        return (noise / self.bend) ** 0.25 if self.smooth and noise else 0.0

    def improves_on(self, other: "_Difference", *, grown: bool) -> bool:
        """While both drown in noise, their errors compare by chance, and the longer step is the nearer to success."""
        drowned = other.relative_error > 1 / _DETECTED and not self.smooth
        return not other.signal or self.relative_error < other.relative_error or (grown and drowned)


def from_earlier_runs(region: Region, centre: Trial, others: Sequence[Trial], weights: Array, aim: float) -> Linear:
    """A rough Jacobian that takes no run. A run counts less the farther it is, and if it differs by next to nothing."""
    axes, reach, predicted = region.axes(centre.values), region.reach(centre.values), centre.predicted
    alike = [t for t in others if (t.values == centre.values)[~region.free].all() and (t.values != centre.values).any()]
    alike.sort(key=lambda trial: float(np.linalg.norm((trial.values - centre.values) / reach)))
    alike = alike[:: max(1, len(alike) // (8 * len(axes) + 8))]
    changes = np.zeros((len(axes), len(predicted)))
    if alike and len(axes):
        offsets = np.array([(trial.values - centre.values) / reach for trial in alike])
        with np.errstate(over="ignore"):
            sizes = np.array([np.linalg.norm(weights * (trial.predicted - predicted)) for trial in alike])
        errors = 0.03 * aim + np.linalg.norm(offsets, axis=1) * sizes
        shares = np.linalg.pinv(offsets @ np.linalg.pinv(axes / reach) / errors[:, None]) / errors
        for trial, share in zip(alike, shares.T, strict=True):
            changes += np.outer(share, trial.predicted - predicted)
    return Linear(centre.values, predicted, axes, changes, axes[:0])


def steps_for(rough: Linear, weights: Array, aim: float) -> Array:
    """Along each direction, a step that changes the weighted prediction by about `aim`."""
    sizes = np.linalg.norm(rough.changes * weights, axis=1)
    return rough.directions * np.where(sizes > 0, aim / np.maximum(sizes, aim), 1e-3)[:, None]


def forward(lab: Laboratory, centre: Trial, steps: Array, purpose: str) -> Steps[Linear | None]:
    """At one run a direction, without a check."""
    region, values = lab.region, centre.values
    sized = [region.sized(values, step) for step in steps]
    trials = yield from lab.run([values + (s if region.allows(values, s) else -s) for s in sized], purpose)
    if not (moved := [t for t in trials if t is not None and (t.values != values).any()]) or len(moved) < len(trials):
        return None
    directions = np.array([trial.values - values for trial in moved])
    changes = np.array([trial.predicted - centre.predicted for trial in moved])
    felt = changes.any(axis=1)
    return Linear(values, centre.predicted, directions[felt], changes[felt], directions[~felt])


def central(lab: Laboratory, centre: Trial, steps: Array, weights: Array, aim: float) -> Steps[Slopes | None]:
    """None if some direction cannot be measured."""
    probe = _Probe(lab, centre, weights, aim, np.empty((0, len(weights))))
    found = yield from together([probe.tune(step) for step in steps])
    if len(first := [difference for difference in found if difference is not None]) < len(found):
        return None
    felt = [difference for difference in first if difference.relative_error < 1 / _detected(len(weights))]
    flat = [difference.step for difference in first if difference not in felt]
    # Each row is scaled to an error of one, so that a singular value is a change over its error.
    directions = np.array([d.step / d.error for d in felt]).reshape(len(felt), len(centre.values))
    changes = np.array([d.change / d.error for d in felt]).reshape(len(felt), len(weights))
    model = axes = Linear(centre.values, centre.predicted, directions, changes, directions[:0])
    if felt:
        model = yield from _refined(axes, probe)
        flat += list(axes.separated(model.flat, np.linalg.norm(changes * weights, axis=1), _SMALLEST_SHARE))
    flat = [lab.region.longest(centre.values, row) for row in flat]
    rough = [0.0 if difference.smooth else difference.bend / 6 for difference in felt]
    return Slopes(
        replace(model, flat=np.reshape(flat, (len(flat), len(centre.values)))).whitened(weights),
        np.array([difference.step for difference in first]).reshape(steps.shape),
        float(np.median(rough or [0])),
    )


def _detected(points: int) -> float:
    """The change over its error that is more than nothing. The more points, the less the size of noise varies."""
    return min(_DETECTED, 1.5 + 6 / math.sqrt(points))


def _refined(axes: Linear, probe: "_Probe") -> Steps[Linear]:
    directions, changes, weights, aim = axes.directions, axes.changes, probe.weights, probe.aim
    sizes, mixing = principal_axes(changes * weights)
    for refinement in range(_MOST_REFINEMENTS):
        # What is no worse than the worst axis cannot be bettered: that has been tuned already.
        weak = np.flatnonzero(sizes < _RESOLVED)
        if not len(weak) or (not refinement and sizes[-1] > 0.7 * np.linalg.norm(changes * weights, axis=1).min()):
            break
        directions, changes, resolved = mixing @ directions, mixing @ changes, sizes >= _RESOLVED
        probe = replace(probe, resolved=changes[resolved] * weights / sizes[resolved, None])
        again = yield from together([probe.tune(directions[i] * aim / max(3 * sizes[i], 1)) for i in weak])
        for index, new in zip(weak, again, strict=True):
            if new is not None and (sizes[index] < _DETECTED or 1 / new.relative_error > sizes[index]):
                directions[index], changes[index] = new.step / new.error, new.change / new.error
        before = sizes
        sizes, mixing = principal_axes(changes * weights)
        hopeless = all(new is None or new.signal + new.error < 1e-6 * aim for new in again)
        # A direction that was known well before would only be tuned to the same step again.
        was_known = refinement or before[-1] > 2 * _DETECTED
        if hopeless or (was_known and np.all(sizes[weak] < 2 * before[weak])):
            break
    directions, felt = mixing @ directions, sizes >= _detected(len(weights))
    moving = across(directions[felt], directions[~felt], probe.lab.region.reach(axes.values))
    # Noise adds one to the square of each size, and would make the errors too small.
    changes = mixing[felt] @ changes * (1 - sizes[felt, None] ** -2)
    return Linear(axes.values, axes.predicted, moving, changes, directions[~felt])


@dataclass(frozen=True, eq=False)
class _Probe:
    lab: Laboratory
    centre: Trial
    weights: Array
    aim: float
    resolved: Array
    """Orthonormal weighted changes that are known already, as rows."""

    def tune(self, step: Array) -> Steps[_Difference | None]:
        """A longer step beats noise and a shorter one curvature. If one way does not help, the other is tried."""
        region, values = self.lab.region, self.centre.values
        best, grow, turned, noise = None, True, False, 0.0
        for _ in range(_MOST_TRIES):
            step = region.sized(values, step)
            if (tried := (yield from self._measure(step))) is not None and not tried.smooth:
                noise = max(noise, tried.bend)
            if tried is not None and (best is None or tried.improves_on(best, grown=grow)):
                is_faint = tried.signal + tried.error < self.aim / 100
                grow, best = is_faint or (not tried.smooth if best is None or noise else grow), tried
            elif best is None:
                step = step / 10
                continue
            elif turned:
                break
            elif grow and tried is not None and tried.smooth and noise:  # the best step lies between the two
                step, turned = tried.step * min(tried.balance(noise), 0.5), True
                continue
            else:
                grow, turned = not grow, True
            factor = float(np.clip(2 * best.relative_error / _GOOD_ERROR, 3, 30))
            if grow and best.signal + best.error < self.aim / 100:
                factor = max(factor, min(self.aim / (best.signal + best.error), 1e3 if best.signal else 1e2))
            step = region.sized(values, best.step * (factor if grow else max(1 / factor, best.balance(noise))))
            is_best = best.relative_error <= _GOOD_ERROR or np.allclose(step, best.step, rtol=0.3, atol=0)
            if is_best or self.lab.cut_short:
                break
        return best

    def _measure(self, step: Array) -> Steps[_Difference | None]:
        for middle, offset in self._stencils(step):
            trials = yield from self.lab.run([middle - step, middle, middle + step], "slope")
            if len(line := [trial for trial in trials if trial is not None]) == 3:
                return self._difference(line, offset)
        return None

    def _stencils(self, step: Array) -> list[tuple[Array, int]]:
        """The middles of three runs in a line, and where on the line the centre is. The later serve if a run fails."""
        region, values = self.lab.region, self.centre.values
        both = [(values, 0)] if region.allows(values, step) and region.allows(values, -step) else []
        one_sided = [(values + side * step, -side) for side in (1, -1) if region.allows(values, 2 * side * step)]
        return [*both, *one_sided] or [(region.centred(values, step), 0)]

    def _difference(self, line: list[Trial], offset: int) -> _Difference | None:
        slope = np.array([-0.5, 0, 0.5]) + offset * np.array([1, -2, 1])
        step = slope @ np.array([trial.values - line[1].values for trial in line])
        middle = line[1].predicted
        below, above = line[0].predicted - middle, line[2].predicted - middle
        change = slope[0] * below + slope[2] * above
        first, second = change * self.weights, (below + above) * self.weights
        bent = self.resolved @ second
        signal = float(np.linalg.norm(first - self.resolved @ first @ self.resolved))
        second_size = float(np.linalg.norm(second - bent @ self.resolved))
        # A straight step out of a curved valley ends where the slopes differ, which no second difference shows.
        astray = _GOOD_ERROR * signal * float(np.linalg.norm(bent)) / max(self.aim, second_size)
        round_off = 1e-15 * float(np.linalg.norm(middle * self.weights)) + 1e-8 * float(np.linalg.norm(first))
        noise = second_size * float(np.linalg.norm(slope)) / math.sqrt(6)
        error = noise + astray + round_off + 1e-15 * self.aim
        smooth = astray > noise or second[1:] @ second[:-1] > _SMOOTH * second @ second
        usable = step.any() and math.isfinite(error)
        return _Difference(step, change, signal, error, float(np.mean(second**2)), bool(smooth)) if usable else None
