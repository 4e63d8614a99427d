"""What the model of the runs says about the neighbourhood of the answer, for one objective."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simwise.core.parameters import Choice, Integer
from simwise.report.subject import Subject
from simwise.study.prediction.model import StudyModel
from simwise.types import Array

FEWEST_DESIGNS = 6
_TRUSTED_SHARE = 0.5
_FEWEST_NEAR = 10
_NEAR = 0.1  # of a parameter's range: the stretch over which its effect is measured
_EFFECT_POINTS = 5
_SLICE_POINTS = 25
_STEPS = np.geomspace(1e-7, 1, 57)  # from the answer, in normalised coordinates
_CROSSING_POINTS = 12
_USUAL_WORSENING = 0.1
_VANISHING = 1e-4  # of the gain from the start: a value that is as good as zero
_SHOWN_WORSENINGS = 10
_CELLS_A_SIDE = 50


@dataclass(frozen=True, eq=False)
class Slice:
    """The model along one parameter, with all others at the answer."""

    grid: Array
    values: Array
    band: Array
    """Shape (2, n): the ends of the 95 % interval."""


@dataclass(frozen=True)
class Limit:
    """How far a parameter may drift to one side."""

    value: float
    cause: str
    """"loss", "constraint N", "bound", or "runs" if the model is not trusted any further."""


class Model:
    """Designs are `values` of the space, and the objective has the user's sign.

    `worsening` is the change of the objective that sets the tolerances.
    """

    def __init__(self, subject: Subject, study: StudyModel, index: int, worsening: float | None) -> None:
        self.subject, self._study, self._index = subject, study, index
        self._space, self._answer = study.space, study.answer
        self.name, self.sign = subject.objective_names[index], study.responses.objectives[index].sign
        self._predictor = study.predictor(index)
        self.designs = np.array([run.values for run in self._predictor.table.runs])
        self.at_answer = float(self._values(self._answer[None])[0])
        self.worsening = worsening or self._usual_worsening()
        self.tolerated = self.at_answer + self.sign * self.worsening

    @classmethod
    def of(cls, subject: Subject, index: int = 0, worsening: float | None = None) -> "Model | None":
        """None when there are too few designs, or nothing to explain."""
        runs = [run for run, true in zip(subject.runs, subject.true, strict=True) if true]
        varied = len({(run.objective, *run.further)[index] for run in runs}) > 1
        if not varied or len({run.values.tobytes() for run in runs}) < FEWEST_DESIGNS or subject.model is None:
            return None
        return cls(subject, subject.model, index, worsening)

    @property
    def through_outputs(self) -> bool:
        return self._predictor.through_outputs

    @cached_property
    def observed(self) -> Array:
        return self.sign * self._predictor.observed[self._tested]

    @cached_property
    def predicted(self) -> Array:
        """Each run by a model that never saw it, not even in choosing its length scales."""
        return self.sign * self._predictor.left_out()[self._tested]

    @cached_property
    def near(self) -> Array:
        """Which of those runs are in the half that lies nearer to the answer."""
        distances = np.linalg.norm(
            self._predictor.table.points[self._tested] - self._space.from_values(self._answer), axis=1
        )
        return np.argsort(np.argsort(distances)) < max(len(distances) / 2, _FEWEST_NEAR)

    @property
    def explained(self) -> float:
        """R squared of those predictions near the answer."""
        return self._explained(self.near)

    @property
    def explained_overall(self) -> float:
        return self._explained(np.ones_like(self.near))

    @property
    def trusted(self) -> bool:
        """Near the answer there may be nothing to explain but noise."""
        return max(self.explained, self.explained_overall) >= _TRUSTED_SHARE

    @cached_property
    def importance(self) -> dict[str, float]:
        """Largest first. An effect is the standard deviation as one parameter alone moves near the answer."""
        effects = np.array([np.std(self._values(self._moved(name, self._near(name)))) for name in self._space.names])
        effects = np.nan_to_num(effects, posinf=0)
        shares = effects / (effects.sum() or 1)
        return {self._space.names[column]: float(shares[column]) for column in np.argsort(-shares, kind="stable")}

    def leading(self, count: int = 6, *, numeric: bool = False) -> list[str]:
        """The parameters that matter most, of those that varied."""
        varied = dict(zip(self._space.names, np.ptp(self.designs, axis=0), strict=True))
        return [name for name in self.importance if varied[name] and not (numeric and self._is_choice(name))][:count]

    def tolerance(self, name: str) -> tuple[Limit, Limit]:
        """Below and above the answer, for a number. A constraint that holds at the answer must go on holding."""
        return self._limit(name, -1, self.worsening, True), self._limit(name, 1, self.worsening, True)

    def slice_along(self, name: str) -> Slice:
        grid = self._grid(name)
        found = [self._study.estimate(self._index, design) for design in self._moved(name, grid)]
        return Slice(grid, np.array([each.value for each in found]), np.array([each.interval for each in found]).T)

    def plane(self, across: str, up: str) -> tuple[Array, Array, Array]:
        """The two grids, and the objective with a row for each value of `up`."""
        first, second = self._grid(across), self._grid(up)
        designs = self._moved(across, np.tile(first, len(second)))
        designs[:, self._space.names.index(up)] = np.repeat(second, len(first))
        return first, second, self._values(designs).reshape(len(second), len(first))

    @cached_property
    def _tested(self) -> Array:
        """One run from each cluster: near twins would flatter the test."""
        points = self._predictor.table.points
        cells = np.round(_CELLS_A_SIDE * (points - points[0]) / (np.ptp(points, axis=0).max() or 1))
        distinct = np.sort(np.unique(cells, axis=0, return_index=True)[1])
        return distinct if len(distinct) >= FEWEST_DESIGNS else np.arange(len(points))

    def _explained(self, chosen: Array) -> float:
        """On a scale that compresses the worst quarter of the runs, so that they do not dominate."""
        signed = self.sign * np.array([self.observed, self.predicted])
        gaps = signed - signed[0].min()
        knee = np.quantile(gaps[0], 0.75, method="lower") or gaps[0].max() or 1
        observed, predicted = np.arcsinh(gaps[:, chosen] / knee)
        return float(1 - np.mean((predicted - observed) ** 2) / (np.var(observed) or 1))

    def _usual_worsening(self) -> float:
        """A tenth of the value, or if that is less, of what the search has gained or the front spans. To one digit."""
        values = np.array([self._study.responses.of_run(run)[self._index] for run in self._study.runs])
        gain = values[0] - values.min() or np.ptp(values)
        if len(front := self.subject.result.front) > 1:
            gain = np.ptp([entry.values[self.name] for entry in front]) or gain
        size = abs(self.at_answer) if abs(self.at_answer) > _VANISHING * gain else gain / 100
        return float(f"{_USUAL_WORSENING * min(size, gain):.1g}")

    def _values(self, designs: Array) -> Array:
        return self._study.values(self._index, designs)

    def _is_choice(self, name: str) -> bool:
        return isinstance(self._space.parameters[name], Choice)

    def _moved(self, name: str, grid: Array) -> Array:
        designs = np.tile(self._answer, (len(grid), 1))
        designs[:, self._space.names.index(name)] = grid
        return designs

    def _shifted(self, name: str, steps: Array) -> Array:
        """The values that a number takes so far from the answer in normalised coordinates, within its bounds."""
        centre = self._space.from_values(self._answer)
        points = centre + np.outer(steps, self._space.numeric)
        return self._space.to_values(points)[:, self._space.names.index(name)]

    def _near(self, name: str) -> Array:
        column = self._space.names.index(name)
        if self._is_choice(name):
            return np.unique(self.designs[:, column])
        # At a bound, the whole stretch lies on the other side.
        ends = self._space.from_values(self._moved(name, self._shifted(name, np.array([-_NEAR, _NEAR]))))
        below, above = np.abs(ends - self._space.from_values(self._answer)).max(axis=1)
        low = -min(below, max(_NEAR / 2, _NEAR - above))
        grid = np.unique(self._shifted(name, np.linspace(low, low + _NEAR, _EFFECT_POINTS)))
        if len(grid) > 1:
            return grid
        coarse = np.unique(self._shifted(name, np.r_[-_STEPS, _STEPS]))
        return coarse[np.argsort(np.abs(coarse - self._answer[column]))[:3]]

    def _grid(self, name: str) -> Array:
        """As far as the objective is worth showing, and the model can be trusted."""
        column = self._space.names.index(name)
        if self._is_choice(name):
            return self._near(name)
        ends = [self._limit(name, side, _SHOWN_WORSENINGS * self.worsening, False).value for side in (-1, 1)]
        if isinstance(parameter := self._space.parameters[name], Integer):  # one step may already be too far
            neighbours = np.clip(self._answer[column] + np.array([-1, 1]), *parameter.limits)
            ends = [min(ends[0], neighbours[0]), max(ends[1], neighbours[1])]
        if ends[0] == ends[1]:
            return np.sort(self._near(name))
        low, high = self._space.from_values(self._moved(name, np.array(ends)))
        grid = self._space.to_values(np.linspace(low, high, _SLICE_POINTS))[:, column]
        return np.unique(np.r_[grid, self._answer[column]])

    def _limit(self, name: str, side: int, worsening: float, constrained: bool) -> Limit:
        """The last value before something goes wrong: first by steps that grow, and then by finer ones."""
        steps = side * np.r_[0, _STEPS]
        cause, bounds = "runs", getattr(self._space.parameters[name], "limits", ())
        for _ in range(2):
            grid = self._shifted(name, steps)
            faults = self._faults(self._moved(name, grid), worsening, constrained)
            faults[grid == self._shifted(name, np.zeros(1))] = ""
            if not (found := np.flatnonzero(faults)).size:
                return Limit(float(grid[-1]), "bound" if grid[-1] in bounds else cause)
            first, cause = found[0], str(faults[found[0]])
            steps = np.linspace(steps[max(first - 1, 0)], steps[first], _CROSSING_POINTS)
        return Limit(float(grid[max(first - 1, 0)]), cause)

    def _faults(self, designs: Array, worsening: float, constrained: bool) -> Array:
        faults = np.where(self.sign * (self._values(designs) - self.at_answer) <= worsening, "", "loss").astype(object)
        responses = self._study.responses
        for column, sign, slack in zip(*responses.sides, strict=True) if constrained else ():
            excess = sign * self._study.values(column, np.r_[self._answer[None], designs]) - slack
            faults[(excess[1:] > 0) & (excess[0] <= 0)] = f"constraint {column - len(responses.objectives)}"
        last = next(iter(np.flatnonzero(faults)), len(faults) - 1)
        while last > 0 and self._study.doubt(designs[last]):
            faults[last], last = "runs", last - 1
        return faults
