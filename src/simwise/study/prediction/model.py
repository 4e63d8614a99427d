"""The model of a whole study: for each response, whichever table of runs predicts it best."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from simwise.checks import unknown_name
from simwise.core.calibration import Calibration
from simwise.core.calibration.measurements import UNNAMED
from simwise.core.calibration.prediction import NO_VALUE
from simwise.core.outputs import Layout
from simwise.core.parameters import Choice, Integer
from simwise.core.prediction import Prediction
from simwise.core.response import Response, Responses, Role
from simwise.core.result import Estimate, Result
from simwise.core.run import Purpose, Run, Samples, Status
from simwise.errors import ProblemError, StudyError
from simwise.models.responses import UnusableLoss
from simwise.study.prediction import tables
from simwise.study.prediction.response import ResponsePredictor
from simwise.study.prediction.stand_in import RowLoss, recovered_distance, recovered_loss
from simwise.study.prediction.tables import FEWEST_DESIGNS, Setting, Table
from simwise.types import Array, Point

_RUNS_FOR_A_RANGE = 30
_TRIALS = 6
_PAIRED_FAVOUR = 4.0  # unpaired runs show the length scales less well, so their model is often too sure
_TRIAL_REACH = 0.05
_MOST_STRAIN = 1.0
_FARTHEST = 0.15  # from the nearest run, as a share of each parameter's range, in the root mean square


class StudyModel:
    """`responses` need no functions: they come from the result's problem if it has one, and else from the samples."""

    def __init__(self, result: Result, responses: Responses, scenarios: bool) -> None:
        self._problem, self._fit, self._is_exact = result.problem, result.fit, result.interval[0] == result.interval[1]
        self.responses = responses if result.problem is None else result.problem.responses
        true = [run for run in result.history if run.fidelity is None and not run.set_aside]
        self.runs = [run for run in true if run.ok and np.isfinite(self.responses.of_run(run)).all()]
        if (count := tables.count_designs(self.runs)) < FEWEST_DESIGNS:
            raise StudyError(
                f"A prediction needs successful runs of the true simulator at {FEWEST_DESIGNS} or more designs, "
                f"and this study has {count}. Run it further."
            )
        self.space = self.runs[0].space
        self.answer = self.space.parse(result.x)
        self._points = np.array([run.u for run in self.runs])
        self._failures = np.array([run.u for run in true if run.status is Status.FAILED])
        self._by_design: dict[bytes, list[Run]] = defaultdict(list)
        for run in self.runs:
            self._by_design[run.values.tobytes()].append(run)
        self._designs = np.array([runs[0].u for runs in self._by_design.values()])
        noisy = bool(self._scatter.any()) or (not scenarios and any(run.error > 0 for run in self.runs))
        self._setting = Setting(self.space.from_values(self.answer), noisy, not scenarios)
        self._predictors: dict[int, ResponsePredictor] = {}

    def predict(self, x: Point) -> Prediction:
        values = self._parsed(x)
        with threadpool_limits(1):  # the matrices are small
            estimates = [self.estimate(index, values) for index in range(len(self.responses))]
            outputs, count = self.outputs(values), len(self.responses.objectives)
        named = {response.name: found for response, found in zip(self.responses.objectives, estimates, strict=False)}
        constraints = tuple(
            replace(found, tolerance=response.tolerance if response.role is Role.EQUALITY else None)
            for response, found in zip(self.responses.constraints, estimates[count:], strict=True)
        )
        doubt = self.doubt(values)
        if not doubt and not np.isfinite([found.interval for found in estimates]).all():
            doubt = "The runs give no finite interval here."
        return Prediction(
            self.space.present(values),
            {name: found.value for name, found in named.items()},
            {name: found.interval for name, found in named.items()},
            constraints,
            outputs,
            doubt,
        )

    def values(self, index: int, designs: Array) -> Array:
        """Of the response at `index`, with the user's sign, for many designs and without intervals."""
        values = self.predictor(index).values(self.space.from_values(designs))
        return list(self.responses)[index].sign * np.clip(values, *self._ranges[index])

    def estimate(self, index: int, design: Array) -> Estimate:
        sign = list(self.responses)[index].sign
        if known := self._exact_run(design):
            value = sign * float(self.responses.of_run(known)[index])
            return Estimate(value, (value, value))
        with np.errstate(over="ignore", invalid="ignore"):
            found = self.predictor(index).estimate(self.space.from_values(design))
        value, *ends = (sign * np.clip([found.value, *found.interval], *self._ranges[index]) + 0.0).tolist()
        return Estimate(value, (min(ends), max(ends)))

    def outputs(self, design: Array) -> Any:
        table = self.predictor(0).table
        table = table if table.means is not None else next(iter(self._tables), table)
        if table.means is None or table.rows is None:
            return None
        if (known := self._exact_run(design)) and (data := known.data()) and data.matrix.shape == table.means[0].shape:
            return self._presented(data.matrix.copy(), data)
        weights = np.array([smoother.weights(self.space.from_values(design)[None]) for smoother in table.smoothers])
        nearest = table.means[np.argmax(weights.sum(axis=0))]
        [means] = tables.weighted(weights, np.where(np.isfinite(table.means), table.means, nearest))
        return self._presented(np.where(nearest == NO_VALUE, np.nan, means), table.rows)

    def doubt(self, design: Array) -> str:
        """Why a prediction at this design is not to be trusted, or nothing."""
        point = self.space.from_values(design)
        gap = cdist(point[None], self._designs).min()
        if self._exact_run(design):
            return ""
        for (name, parameter), value in zip(self.space.parameters.items(), design, strict=True):
            if not isinstance(parameter, Choice) and not parameter.limits[0] <= value <= parameter.limits[1]:
                return f"{name} is outside its bounds."
        if len(self._failures) and cdist(point[None], self._failures).min() < gap:
            return "The nearest run failed."
        predictor = self.predictor(0)
        if gap > self._reach or predictor.strain(point) > _MOST_STRAIN:
            return "The design is too far from the runs."
        choices, numbers = ~self.space.numeric, int(self.space.numeric.sum())
        alike = np.all(self._designs[:, choices] == point[choices], axis=1)
        if alike.sum() < numbers + 1:
            return f"There are too few runs{' with these options' * bool(choices.any())} for so many parameters."
        # A search with one goal would have gone there. More likely, a smooth model has carried a slope over a kink.
        if len(self.responses) == 1 and not predictor.knows_the_loss and predictor.beats_every_run(point):
            return "It would beat every run, which only a run can show."
        return ""

    def predictor(self, index: int) -> ResponsePredictor:
        """The one whose intervals are narrowest about the answer and the runs."""
        if index not in self._predictors:
            rng, centre = np.random.default_rng(0), self._setting.centre
            around = np.r_[[centre] * _TRIALS, self._points[rng.integers(len(self._points), size=_TRIALS)]]
            trials = self.space.snap(around + _TRIAL_REACH * rng.uniform(-1, 1, around.shape))
            trials = np.r_[trials, [centre] * (_TRIALS // 2)]

            def width(predictor: ResponsePredictor) -> float:
                widths = np.ptp([predictor.estimate(point).interval for point in trials], axis=1)
                favoured = predictor.through_outputs and predictor.pairs_well
                widths = np.nan_to_num(widths, nan=np.inf) / (_PAIRED_FAVOUR if favoured else 1)
                return float(np.mean(np.log(widths + 1e-300)))

            with np.errstate(over="ignore", invalid="ignore"):
                self._predictors[index] = min(self._candidates(index), key=width)
        return self._predictors[index]

    def _candidates(self, index: int) -> Iterator[ResponsePredictor]:
        fresh = [[run for run in runs if run.purpose is Purpose.CONFIRM] for runs in self._by_design.values()]
        predictor = partial(
            ResponsePredictor,
            responses=self.responses,
            index=index,
            fresh=list(filter(None, fresh)),
            scatter=self._scatter[index],
        )
        for table in self._tables:
            found = None
            if loss := self._loss(index, table):
                with suppress(UnusableLoss):
                    yield (found := predictor(table, loss=loss))
            if table.paired and not (found and found.knows_the_loss and found.pairs_well):
                yield predictor(table, loss=None)
        yield predictor(tables.of_values(self.runs, self._setting), loss=None)

    def _loss(self, index: int, table: Table) -> RowLoss | None:
        """None if it is not to be had, or if the outputs say no more than the values do."""
        assert table.rows is not None
        own = self.responses.of_samples(table.rows)[:, index]
        for sign in (1.0, -1.0):
            if np.array_equal(sign * table.rows.matrix.ravel(), own):
                # Each sample is a function of its own, and many show the length scales better than their statistic.
                is_smooth = not np.isfinite(self._ranges[index]).any()
                same_rows = table.paired or not self._setting.random_rows
                return partial(_only_output, sign) if same_rows and is_smooth and len(own) > 1 else None
        if self._problem is not None:
            return partial(_users_loss, list(self.responses)[index], table.rows)
        kept = table.paired or [
            data.take(np.arange(min(len(data.losses), 200))) for run in table.runs if (data := run.data())
        ]
        outputs, inputs = np.vstack([data.matrix for data in kept]), np.vstack([data.inputs for data in kept])
        losses = np.concatenate([self.responses.of_samples(data)[:, index] for data in kept])
        if not np.isfinite(outputs).all():
            return None
        distance = table.paired and recovered_distance(
            outputs.reshape(len(kept), -1, outputs.shape[1]), losses.reshape(len(kept), -1)
        )
        return distance or recovered_loss(outputs, inputs, losses, self._fit)

    @cached_property
    def _tables(self) -> list[Table]:
        paired = tables.on_one_seed(self.runs, self._setting)
        return [table for table in (paired, tables.on_any_seed(self.runs, self._setting)) if table]

    @cached_property
    def _scatter(self) -> Array:
        """Of each response between runs of one design."""
        repeated = [runs for runs in self._by_design.values() if len(runs) > 1]
        groups = [np.array([self.responses.of_run(run) for run in runs]) for runs in repeated]
        squares = sum(
            (len(group) * np.var(group - group[0], axis=0) for group in groups), np.zeros(len(self.responses))
        )
        return np.sqrt(squares / max(sum(len(group) - 1 for group in groups), 1))

    @cached_property
    def _ranges(self) -> list[tuple[float, float]]:
        """A response whose samples only pass or fail, such as a yield, lies between the two."""
        runs = self.runs[:: 1 + len(self.runs) // _RUNS_FOR_A_RANGE] if self._setting.random_rows else []
        samples = [self.responses.of_samples(data) for run in runs if run.samples > 1 and (data := run.data())]
        levels = [np.unique(column) for column in np.vstack([np.empty((0, len(self.responses))), *samples]).T]
        return [(own[0], own[1]) if len(own) == 2 else (-np.inf, np.inf) for own in levels]

    @cached_property
    def _reach(self) -> float:
        """As far as the runs that were left out lay from the others."""
        points = np.unique(self.predictor(0).table.points, axis=0)
        gaps = np.sort(cdist(points, points), axis=1)[:, 1]
        return float(min(gaps.max(), _FARTHEST * np.sqrt(len(self.space.names))))

    def _exact_run(self, design: Array) -> Run | None:
        runs = self._by_design.get(design.tobytes())
        return runs[0] if runs and self._is_exact and not self._setting.noisy else None

    def _parsed(self, x: Point) -> Array:
        """A parameter that a dict leaves out stays at the answer."""
        if isinstance(x, Mapping):
            for name in x.keys() - self.space.names:
                raise unknown_name("parameter", name, self.space.names)
            answer = self.space.present(self.answer)
            x = {**(answer if isinstance(answer, dict) else dict(zip(self.space.names, answer, strict=True))), **x}
        values = self.space.parse(x)
        for (name, parameter), value in zip(self.space.parameters.items(), values, strict=True):
            if isinstance(parameter, Integer) and not value.is_integer():
                raise ProblemError(f"{name} must be a whole number, not {value:g}.")
            if getattr(parameter, "log", False) and value <= 0:
                raise ProblemError(f"{name} is on a log scale, so it must be positive, not {value:g}.")
        return values

    def _presented(self, matrix: Array, like: Samples) -> Any:
        """By name if the outputs have names, and without the axis of the samples unless those are scenarios."""
        if self._fit is not None or isinstance(self._problem, Calibration):
            shapes = (
                {curve.name: curve.values.shape for curve in self._problem.measurements.curves}
                if isinstance(self._problem, Calibration)
                else {curve.name: curve.measured.shape for curve in self._fit.curves}
            )
            layout = Layout(tuple(shapes.values()), () if list(shapes) == [UNNAMED] else tuple(shapes))
        else:
            layout = replace(like.layout, table=False)
        outputs = layout.like(matrix)
        if not self._setting.random_rows:
            return outputs
        return {name: _only(rows) for name, rows in outputs.items()} if isinstance(outputs, dict) else _only(outputs)


def _only(rows: Array) -> Array | float:
    return rows[0] if rows.ndim > 1 else float(rows[0])


def _only_output(sign: float, outputs: Array, inputs: Array) -> Array:
    return sign * outputs[..., 0]


def _users_loss(response: Response, like: Samples, outputs: Array, inputs: Array) -> Array:
    """One call for each run's worth of rows, which is what the function was written for."""
    losses = np.full(outputs.shape[:2], np.nan)
    for index, rows in enumerate(outputs):
        with suppress(Exception), np.errstate(all="ignore"):  # it may refuse outputs that no run gave
            losses[index] = response.per_sample(like.like(rows.copy()), inputs.copy())
    return losses
