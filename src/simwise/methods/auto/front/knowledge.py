"""What the search has learned from the runs: its models, which of them to trust, and the front."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from simwise.core.run import Run
from simwise.methods.auto.archive import TRUE, Archive
from simwise.methods.auto.front import hypervolume, tuning
from simwise.methods.auto.front.candidates import Box
from simwise.methods.auto.front.forecast import Forecast
from simwise.methods.auto.front.leaders import Standings, reference
from simwise.methods.auto.front.stages import window_size
from simwise.methods.protocol import Context
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.hyperparameters import Beliefs, fit
from simwise.models.kernel import Hyperparameters, Observations
from simwise.types import Array, State

_LEAST_ROOM = 0.05  # around the runs of a model that covers only a part of the box
_NEAR_A_LIMIT = 5  # the runs whose margins stand for that of a new design
_OPEN_ROOM = 0.5  # around all runs, where a parameter has no bound


class Knowledge:
    def __init__(self, context: Context, archive: Archive) -> None:
        self._context, self._archive, self._responses = context, archive, archive.responses
        self.space = context.problem.space
        self.worst = np.array([objective.worst for objective in self._responses.objectives])
        self.leaders = Standings.empty(len(self.worst))
        self.estimates = self.leaders
        """Of the runs that the models were last fitted to."""
        self.margins = np.zeros(len(self._responses.sides[0]))
        """How far inside each side of a constraint a new design should lie."""
        self.forecast: Forecast | None = None
        self.trust = np.full(len(self._responses), tuning.FIRST_TRUST)
        """For each response, by how much the outputs have lately predicted it better than its own model."""
        self._window, self._near = np.empty(0, dtype=int), False
        self._deterministic: bool | None = None
        self._hyper: dict[str, Hyperparameters] = {}

    @property
    def spread(self) -> Array:
        """How far each objective varies."""
        return np.ones(len(self.worst)) if self.forecast is None else self.forecast.spread[: len(self.worst)]

    @property
    def box(self) -> Box:
        """Where the models may be asked."""
        space, points = self.space, self._archive.points[self._window]
        points = np.vstack([np.clip(points, space.lower, space.upper), *([] if self._near else [space.start])])
        room = _LEAST_ROOM if self._near else np.where(np.isfinite(space.upper - space.lower), 1.0, _OPEN_ROOM)
        lower, upper = points.min(axis=0) - room, points.max(axis=0) + room
        return Box(np.maximum(lower, space.lower), np.minimum(upper, space.upper))

    def learn(self, runs: Sequence[Run], level: int) -> None:
        """From the archive's last `runs`. The front is that of the runs on this `level` and on the true one."""
        archive = self._archive
        new = np.arange(len(archive.ok) - len(runs), len(archive.ok))
        if self.forecast is not None and len(runs) == 1 and runs[0].ok:
            edge = self.forecast.edge_of_outputs(runs[0])
            self.trust = self.trust + tuning.FORGETTING * (edge - self.trust) * (edge != 0)
        counted = archive.eligible & np.isin(archive.levels, [level, TRUE])
        if counted.any():
            self.leaders = self.leaders[counted[self.leaders.rows]]
        known = self.leaders.updated(self._as_measured(new[counted[new]]))
        self._choose_window(known.leaders(self.worst, self.spread).rows, new[-1:])
        self._deterministic = self._context.deterministic
        self._fit(tuning.FIT_ITERATIONS)
        news = self.estimates[counted[self.estimates.rows]]
        if not self._near and len(self._window) < len(archive.ok):  # thinned runs estimate worse than near ones did
            news = news[np.isin(news.rows, new)]
        self.leaders = known.updated(news).leaders(self.worst, self.spread)

    def is_borne_out_by(self, run: Run) -> bool:
        """Whether a run that has not been learned yet adds a fair share of the volume that was predicted for it."""
        if self.forecast is None or not self.leaders.feasible or not run.ok:
            return run.ok
        predicted = self.forecast.predictor(self.trust > 0, np.empty((0, len(run.u))))(run.u[None])[0][0]
        front = self.leaders.objectives
        corner = reference(front, self.worst, self.spread)
        hoped, got = (
            hypervolume.volume(np.vstack([front, values[: len(corner)]]), corner) - hypervolume.volume(front, corner)
            for values in (predicted, self._responses.of_run(run))
        )
        return got >= tuning.BORNE_OUT * hoped

    def snapshot(self) -> State:
        return {
            "leaders": vars(self.leaders),
            "trust": self.trust,
            "window": self._window,
            "near": self._near,
            "deterministic": self._deterministic,
            "hyper": self._hyper,
            "margins": self.margins,
            "estimates": vars(self.estimates),
        }

    def restore(self, state: State) -> None:
        self.trust, self._hyper, self._deterministic = state["trust"], state["hyper"], state["deterministic"]
        self._window, self._near = state["window"], state["near"]
        self._fit(0)
        self.margins = state["margins"]
        self.leaders, self.estimates = Standings(**state["leaders"]), Standings(**state["estimates"])

    def _choose_window(self, leaders: Array, latest: Array) -> None:
        archive, size = self._archive, window_size(self._context)
        count = len(archive.ok)
        self._near = count > size and count % tuning.WIDE_TURN > 0 and len(leaders) > 0
        if count <= size:
            self._window = np.arange(count)
            return
        wanted = leaders[np.all(archive.values[leaders, : len(self.worst)] < self.worst, axis=1)]
        pool = next(rows for rows in (wanted, leaders, np.flatnonzero(archive.ok), latest) if len(rows))
        focus = np.random.default_rng(count).choice(pool, 1)
        if self._near:
            distances = np.sum((archive.points - archive.points[focus]) ** 2, axis=1)
            rows = count - 1 - np.argsort(distances[::-1], kind="stable")[:size]  # of repeats, the latest
        else:
            rows = hypervolume.spread_out(archive.points, focus, size)
        self._window = np.unique(np.r_[rows, focus, latest])

    def _fit(self, iterations: int) -> None:
        """With no `iterations` it gives again the models of the last fit."""
        runs, problem = self._archive.select(self._window), self._context.problem
        if not any(run.ok for run in runs):
            return
        relevance = np.zeros(self.space.dim)
        for block in self.space.blocks.values():
            relevance[block] = tuning.CHOICE_RELEVANCE
        beliefs = Beliefs(relevance, noisy=True)  # for its short length scales: a front spans much of the box

        def process(name: str, data: Observations, warped: bool) -> GaussianProcess:
            name += " near" * self._near
            if iterations:
                start, try_noise = self._hyper.get(name), not self._deterministic and len(self._archive.ok) % 3 == 0
                steps = iterations if start else 3 * iterations
                self._hyper[name] = fit(data, start, replace(beliefs, warped=warped), steps, try_noise)
            return GaussianProcess(data, self._hyper[name])

        self.forecast = forecast = Forecast(problem, runs, self._deterministic, process)
        rows = self._window[self._archive.ok[self._window]]
        samples = np.array([[run.samples if problem.rows_are_random else 1] for run in runs if run.ok])
        fresh = np.maximum(samples, self._context.confirming_samples / tuning.USUAL_DESIGNS)
        final = forecast.errors * np.sqrt(samples / fresh)
        columns, _, tolerances = self._responses.sides
        margins = tuning.SAFETY * np.hypot(final, final * (samples > 1))[:, columns]
        margins = np.where(tolerances > 0, np.minimum(margins, tolerances / 2), margins)
        excess = self._responses.excess(forecast.values) + margins
        self.margins = np.median(
            np.take_along_axis(margins, np.argsort(np.abs(excess), axis=0)[:_NEAR_A_LIMIT], axis=0), axis=0
        )
        self.estimates = self._standings(rows, forecast.values, final, excess / forecast.spread[columns])

    def _as_measured(self, rows: Array) -> Standings:
        """For runs that no model has seen."""
        values = self._archive.values[rows]
        scales = 1.0 if self.forecast is None else self.forecast.spread[self._responses.sides[0]]
        return self._standings(rows, values, np.zeros_like(values), self._responses.excess(values) / scales)

    def _standings(self, rows: Array, values: Array, errors: Array, excess: Array) -> Standings:
        count = len(self.worst)
        return Standings(rows, values[:, :count], errors[:, :count], np.maximum(excess, 0).sum(axis=1))
