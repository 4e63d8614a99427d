"""What the Taylor models carry from one step to the next: the kernels' weights, the chart and the metric."""

from collections.abc import Iterator

import numpy as np

from simwise.core.domain import Domain
from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.exact.chart import Chart
from simwise.methods.auto.exact.metric import Metric
from simwise.methods.auto.exact.surrogate import OUTPUTS, Surrogate, window_size
from simwise.types import Array, State


class Modeller:
    def __init__(self, archive: Archive, domain: Domain, parts: frozenset[str], stretch: Array | None) -> None:
        self._archive, self._domain, self._parts, self._free = archive, domain, parts, domain.space.continuous
        self._dim = int(self._free.sum())
        self._metric = Metric(self._dim, None if stretch is None or not self._dim else stretch[self._free])
        self._weights: dict[str, Array] = {}
        self._flipped = np.zeros(self._dim, dtype=bool)

    def snapshot(self) -> State:
        return {"weights": self._weights, "flipped": self._flipped, "metric": self._metric.snapshot()}

    def restore(self, state: State) -> None:
        self._weights, self._flipped = state["weights"], state["flipped"]
        self._metric.restore(state["metric"])

    def fit(self, centre: int, rows: Array) -> Surrogate | None:
        """On the nearest of `rows`, in the likeliest of a few charts. None if there is no other design among them."""
        archive, stretch, point = self._archive, self._metric.stretch(), self._archive.points[centre]
        rows = rows[np.unique(archive.points[rows], axis=0, return_index=True)[1]]
        distances = np.linalg.norm((archive.points[rows] - point)[:, self._free] @ stretch, axis=1)
        rows = rows[distances > 0][np.argsort(distances[distances > 0], kind="stable")][: window_size(self._dim)]
        if not len(rows):
            return None
        # One model of all outputs is quick to fit, and tells most about the chart.
        count, fitted = tuning.CHARTS if OUTPUTS in self._weights else 2, list[Surrogate]()
        for flipped in self._charts(len(rows), count):
            chart = Chart(self._domain.space, point, flipped)
            if np.isfinite(chart.offsets(archive.points[rows])).all():
                fitted.append(
                    Surrogate(archive, centre, rows, chart, stretch, self._weights, "sample-model" in self._parts)
                )
            if len(fitted) == count or (fitted[:1] and fitted[0].is_large):
                break
        surrogate = min(fitted, key=lambda found: found.cost + (found is not fitted[0]))  # a change needs evidence
        self._weights, self._flipped = surrogate.weights, surrogate.chart.flipped
        return surrogate

    def learn(self, surrogate: Surrogate, hessian: Array) -> None:
        if "metric" in self._parts:
            self._metric.learn(surrogate.objective.model, hessian)

    def _charts(self, runs: int, count: int) -> Iterator[Array]:
        """The last one, and then others in turn. Known constraints are linearised in the normalised coordinates."""
        if "charts" in self._parts and not self._domain.constraints and runs > self._dim:
            changes = np.r_[np.eye(self._dim, dtype=bool), [~self._flipped]]
            yield self._flipped
            turn = (len(self._archive.ok) - self._dim - 2) * (count - 1)
            yield from self._flipped ^ np.roll(changes, 1 - turn, axis=0)
        yield np.zeros(self._dim, dtype=bool)
