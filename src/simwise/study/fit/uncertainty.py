"""Each parameter's error and interval, and in words what limits them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from simwise.core.calibration import Calibration
from simwise.core.parameters import Choice
from simwise.study.fit.analysis import Analysis, End, Standing
from simwise.study.fit.region import Region
from simwise.types import Array

_TAKES_PART = 1e-6  # of the largest move in a combination, each relative to its reach
_LEVELLED_OFF = 2.0  # half-widths: an open end beyond them is the data's doing, and not the bound's
_BOUNDLESS = 100.0  # an error, over the parameter's reach
_SKEWED = 0.25  # of the half-width
_CLEARLY_OUTSIDE = 0.25  # of an interval's width
_MOST_NAMED = 4


class Uncertainty:
    def __init__(self, problem: Calibration, region: Region, analysis: Analysis, dof: int) -> None:
        self._problem, self._region, self._analysis = problem, region, analysis
        self._values = values = analysis.model.values
        moves = np.abs(analysis.model.flat) / region.reach(values)
        self._combinations = moves > _TAKES_PART * moves.max(axis=1, initial=0, keepdims=True)
        self._flat = self._combinations.any(axis=0)
        parameters = problem.space.parameters.values()
        single = [len(p.options) == 1 if isinstance(p, Choice) else p.limits[0] == p.limits[1] for p in parameters]
        self._held = ~region.free & ~np.array(single)
        self._blind = dof < 1 and bool(analysis.weighing.estimated)
        self.covariance = self._covariance()
        self._errors = np.sqrt(np.diag(self.covariance))
        self._half_widths = analysis.factors() * self._errors
        self._ends = [[self._end(index, side) for side in (-1, 1)] for index in range(len(values))]

    @property
    def ends(self) -> Array:
        return np.array([[end.value for end in pair] for pair in self._ends])

    @property
    def undetermined(self) -> list[int]:
        return [index for index in range(len(self._values)) if self._flat[index] or self._is_loose(index)]

    def notes(self) -> Iterator[str]:
        if self._analysis.standing is not Standing.MINIMUM:
            yield "This answer was not shown to be a minimum. If it is none, its errors mean nothing."
        if self._analysis.covariance is None:
            yield "There are no errors: too few runs have been made near the answer."
        elif self._blind:
            yield "There are no errors: no point is left over to estimate sigma from. State sigma, or add points."
        yield from self._on_bounds()
        for members, direction in zip(self._combinations, self._analysis.model.flat, strict=True):
            yield self._combination(np.flatnonzero(members), direction)
        yield from map(self._loose, filter(self._is_loose, range(len(self._values))))
        if self._held.any():
            yield (
                f"{self._names(self._held)} can take only separate values. There is no error bar for that, "
                "and the other errors hold for the value found."
            )
        yield from self._profiles()
        yield from self._rival()

    def _covariance(self) -> Array:
        covariance = self._analysis.parameter_covariance() * (np.nan if self._blind else 1)
        still = ~self._region.free
        covariance[still], covariance[:, still] = 0, 0
        covariance[self._flat], covariance[:, self._flat] = np.nan, np.nan
        covariance[self._flat, self._flat], covariance[self._held, self._held] = np.inf, np.nan
        return covariance

    def _end(self, index: int, side: int) -> End:
        bound = (self._region.high if side > 0 else self._region.low)[index]
        if np.isnan(self._errors[index]):
            return End(np.nan)
        if (profiled := self._analysis.ends.get((index, side))) is not None:
            if profiled.settled:
                return profiled
            inside = [values[index] for values in self._analysis.rivals]
            return replace(profiled, value=float(side * max(side * value for value in (profiled.value, *inside))))
        value = self._values[index] + side * self._half_widths[index]
        return End(float(bound), open=self._errors[index] > 0) if side * value >= side * bound else End(float(value))

    def _is_loose(self, index: int) -> bool:
        """The prediction depends on the parameter, but too weakly."""
        ends, value = self._ends[index], self._values[index]
        levelled_off = any(e.open and abs(e.value - value) > _LEVELLED_OFF * self._half_widths[index] for e in ends)
        boundless = self._errors[index] > _BOUNDLESS * self._region.reach(self._values)[index]
        return not self._flat[index] and bool(levelled_off or boundless or all(end.open for end in ends))

    def _on_bounds(self) -> Iterator[str]:
        region, errors = self._region, np.nan_to_num(self._errors, posinf=0)
        near = np.minimum(errors / 100, 1e-4 * region.reach(self._values))
        for index in np.setdiff1d(np.flatnonzero(region.free), self.undetermined):
            for name, bound in (("lower", region.low[index]), ("upper", region.high[index])):
                if abs(self._values[index] - bound) <= near[index]:
                    yield (
                        f"{self._name(index)} sits on its {name} bound, {bound:g}, so its interval is one-sided and "
                        "its standard error only a guide. If the bound is not physical, widen it."
                    )
        if region.binding(self._values, self._analysis.parameter_covariance()):
            yield "The answer sits on the edge of a known constraint. The standard errors leave that out."

    def _combination(self, members: Array, direction: Array) -> str:
        if len(members) == 1:
            low, high = self._ends[members[0]]
            limits = [f"{word} {end.value:.4g}" for word, end in (("above", low), ("below", high)) if not end.open]
            said = f" They say only that it is {_joined(limits)}." if limits else ""
            name = self._name(members[0])
            return f"The data cannot determine {name}: near this answer it does not change the fit.{said}"
        moves = [f"{self._name(index)} by {direction[index] / direction[members[0]]:+.3g}" for index in members]
        return (
            f"The data cannot determine {self._names(members)} separately, only a combination of them: changing "
            f"{_joined(moves)} in proportion leaves the fit as it is. Fix one of them, or add other data."
        )

    def _loose(self, index: int) -> str:
        name, (low, high) = self._name(index), self._ends[index]
        if low.open == high.open:
            return f"The data cannot determine {name}: it changes the fit too little over its whole range."
        limit = f"above {low.value:.3g}" if high.open else f"below {high.value:.3g}"
        return f"The data cannot determine {name}: they say only that it is {limit}."

    def _profiles(self) -> Iterator[str]:
        unsettled, skewed = np.zeros((2, len(self._values)), dtype=bool)
        for (index, _), end in self._analysis.ends.items():
            if self._flat[index]:
                continue
            reach = abs(end.value - self._values[index]) / self._half_widths[index]
            unsettled[index] |= not end.settled
            skewed[index] |= end.settled and not end.open and not self._is_loose(index) and abs(reach - 1) > _SKEWED
        if skewed.any() and (self._analysis.curved or self._problem.misfit == "poisson"):
            yield (
                f"The misfit is far from quadratic in {self._names(skewed)}. Quote the interval, which follows the "
                "profile, and not the standard error."
            )
        if unsettled.any():
            yield (
                f"The profile of {self._names(unsettled)} could not be followed to its end, so that interval may be "
                "far too narrow. If the budget is spent, raise it and run the same study again."
            )

    def _rival(self) -> Iterator[str]:
        low, high = self.ends.T
        margin = _CLEARLY_OUTSIDE * (high - low)
        for values in self._analysis.rivals:
            if (outside := np.flatnonzero((values < low - margin) | (values > high + margin))).size:
                where = _joined([f"{self._name(index)} = {values[index]:.4g}" for index in outside[:_MOST_NAMED]])
                yield (
                    f"A run with {where} fits the data about as well, and the intervals leave it out. "
                    "If that is a second minimum which you can rule out, do so with bounds."
                )
                return

    def _name(self, index: int) -> str:
        return self._problem.space.names[index]

    def _names(self, which: Array) -> str:
        return _joined([self._name(index) for index in np.arange(len(self._values))[which]])


def _joined(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
