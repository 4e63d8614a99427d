"""Taylor models of every response around one run."""

from functools import partial

import numpy as np

from simwise.core.response import Response
from simwise.core.run import Samples
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.exact.chart import Chart
from simwise.models.objectives import FromOutputs, FromResiduals, FromValues, Loss, ObjectiveModel
from simwise.models.taylor import Polynomials, TaylorBeliefs, TaylorKernel, TaylorModel
from simwise.types import Array

OUTPUTS = "outputs"
_MANY_NUMBERS = 200_000  # of all the window's outputs: beyond it, comparing charts would take too long
_MOST_NUMBERS = 20_000_000  # a limit on memory


def window_size(dim: int) -> int:
    """Somewhat more runs than fix a quadratic."""
    return int(min(tuning.EXACT_WINDOW * (dim + 1) * (dim + 2) / 2 + 3, max(tuning.LARGEST_WINDOW, 2 * dim)))


class Surrogate:
    """Offsets are those of the chart times `stretch`. `rows` are the other runs, the nearest first."""

    def __init__(
        self,
        archive: Archive,
        centre: int,
        rows: Array,
        chart: Chart,
        stretch: Array,
        weights: dict[str, Array],
        through_outputs: bool,
    ) -> None:
        """`weights` holds each kernel's last weights, which the fits begin from."""
        self.chart, self.centre, self.free, self.stretch = chart, chart.centre, chart.free, stretch
        self.inverse, self.at_centre, self.weights = np.linalg.inv(stretch), archive.values[centre], dict(weights)
        self._level = float(archive.objectives[centre])
        objective, data = archive.responses.objectives[0], archive.runs[centre].data() if through_outputs else None
        if data is not None:
            rows = rows[: max(len(stretch) + 3, _MOST_NUMBERS // data.matrix.size)]
        self.is_large = data is not None and len(rows) * data.matrix.size > _MANY_NUMBERS
        self._kernel = TaylorKernel(self.offsets(archive.points[rows]), self.inverse * np.linalg.norm(stretch, axis=1))
        changes = archive.values[rows] - self.at_centre
        others = [] if data is None else [other for run in archive.select(rows) if (other := run.data()) is not None]
        model = self._through_outputs(objective, data, others) if data and len(others) == len(rows) else None
        self.has_outputs = model is not None
        self.objective: ObjectiveModel = model or self._warped(objective, archive.responses.objective(changes))
        columns = zip(archive.responses, changes.T, strict=True)
        self._constraints = [self._from_values(r, column) for r, column in columns if r is not objective]
        self._joined = Polynomials.joined([c.polynomials for c in self._constraints]) if self._constraints else None

    @property
    def cost(self) -> float:
        """The negative log posterior of all the models."""
        return sum(response.cost for response in (self.objective, *self._constraints))

    @property
    def is_flat(self) -> bool:
        return all(response.model.is_flat for response in (self.objective, *self._constraints))

    def offsets(self, points: Array) -> Array:
        return np.clip(self.chart.offsets(points), -1e6, 1e6) @ self.stretch

    def design(self, offset: Array) -> Array:
        return self.chart.design(offset @ self.inverse)

    def slopes(self, offset: Array) -> tuple[Array, Array]:
        """Each response's change from the centre, and a row of derivatives for each."""
        change, gradient = self.objective.slope(offset)
        if self._joined is None:
            return np.array([change]), gradient[None]
        changes, gradients = self._joined(offset)
        return np.concatenate([[change], changes]), np.concatenate([gradient[None], gradients])

    def hessians(self) -> Array:
        """Of each response at the centre."""
        origin = np.zeros(len(self.stretch))
        return np.array([response.expand(origin)[2] for response in (self.objective, *self._constraints)])

    def expected(self, u: Array) -> Array:
        """The responses at a design."""
        change, *others = self.slopes(self.offsets(u))[0]
        change = self.objective.unwarp(change) if isinstance(self.objective, FromValues) else change
        return self.at_centre + np.r_[change, others]

    def _warped(self, response: Response, changes: Array) -> FromValues:
        """The likeliest of the values, their root and their logarithm. The last two need the centre to be lowest."""
        models, level = [self._from_values(response, changes)], self._level
        knee = level if level > 0 else tuning.KNEE * float(np.median(changes))
        if changes.min() >= 0 and knee > 0 and len(changes) > len(self.stretch) + 1:
            models += [FromValues(partial(self._fit, f"power {p}"), changes, p, knee) for p in tuning.POWERS]
        return min(models, key=lambda model: model.cost)

    def _from_values(self, response: Response, changes: Array) -> FromValues:
        return FromValues(partial(self._fit, response.name), changes)

    def _through_outputs(self, response: Response, centre: Samples, others: list[Samples]) -> ObjectiveModel | None:
        fit = partial(self._fit, OUTPUTS)
        if (residuals := response.residuals) is not None:
            at_centre = np.ravel(residuals(centre.outputs, centre.inputs))
            changes = np.array([np.ravel(residuals(data.outputs, data.inputs)) - at_centre for data in others])
            return FromResiduals(fit, at_centre, changes)
        if response.function is None and len(centre.losses) == 1:
            return None
        loss = Loss(response, centre)
        telling = loss.telling_changes(others)
        return None if telling is None else FromOutputs(fit, loss, telling)

    def _fit(self, name: str, changes: Array) -> TaylorModel:
        beliefs = TaylorBeliefs(tuning.LENGTH_SPREAD, tuning.ORDER_SPREAD, tuning.OUTLIER)
        model = TaylorModel(self._kernel, changes, beliefs, self.weights.get(name))
        self.weights[name] = model.logarithms
        return model
