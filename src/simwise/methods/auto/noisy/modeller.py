"""Which runs the models see, their hyperparameters, and which model of each response leads."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import NamedTuple

import numpy as np

from simwise.methods.auto import tuning
from simwise.methods.auto.archive import Archive, RunSetting
from simwise.methods.auto.hints import Hints
from simwise.methods.auto.noisy.local_models import OUTPUTS, LocalModels, Window
from simwise.methods.protocol import Context
from simwise.models.gaussian_process import GaussianProcess
from simwise.models.hyperparameters import Beliefs, fit
from simwise.models.kernel import Hyperparameters, Observations
from simwise.models.run_noise import FEW_SAMPLES
from simwise.types import State

_SLOW_WINDOW = 70  # runs; one more then changes the fit little


class Focus(NamedTuple):
    """Runs are named by their rows in the archive."""

    pivot: int
    """The models are of the runs around this one."""
    kept: Sequence[int]
    """And of these."""
    stall: int
    rough_from: int | None
    """If roughness counts as noise: the descent's first run. Earlier descents crowd where they see only ripple."""
    horizon: float
    """Runs further than this from the pivot are left out."""


class Modeller:
    def __init__(self, context: Context, archive: Archive, parts: frozenset[str], hints: Hints) -> None:
        self._context, self._archive, self._parts = context, archive, parts
        self._beliefs = _expectations(context, hints, parts)
        self._names = [response.name for response in archive.responses]
        self._objective = archive.responses.objectives[0].name
        self._window: Window | None = None
        self._hyper: dict[str, Hyperparameters] = {}
        self._records = [0.1] * len(self._names)
        """For each response, by how much the model through the outputs has lately predicted better: -1 to 1."""

    def snapshot(self) -> State:
        return {"window": self._window and asdict(self._window), "hyper": self._hyper, "records": self._records}

    def restore(self, state: State) -> None:
        self._window = state["window"] and Window(**state["window"])
        self._hyper, self._records = state["hyper"], state["records"]

    def forget(self) -> None:
        self._hyper = {}

    def rebuild(self) -> LocalModels:
        """The models of the last fit: a pure function of the state and the runs, so a resumed study gets the same."""
        assert self._window is not None
        return LocalModels(
            self._context,
            self._archive,
            self._window,
            self._parts,
            lambda name, data: GaussianProcess(data, self._hyper[name]),
        )

    def refit(self, before: LocalModels | None, focus: Focus, setting: RunSetting) -> LocalModels:
        self._window = self._choose_window(before, focus, setting)
        iterations = tuning.FIT_ITERATIONS * 3 if before is None else tuning.FIT_ITERATIONS
        iterations //= 3 if before is not None and len(self._window.rows) >= _SLOW_WINDOW else 1
        return LocalModels(
            self._context,
            self._archive,
            self._window,
            self._parts,
            lambda name, data: self._fit(name, data, iterations, setting),
        )

    def settle(self, models: LocalModels, centre: int) -> None:
        models.settle(centre, self._records)

    def score(self, models: LocalModels, row: int) -> None:
        """Credit the model that better predicted a run that neither has seen."""
        if models.is_flat:  # the model through the outputs then predicts a stand-in for the loss
            return
        point, values = self._archive.points[row], self._archive.values
        for index, pair in enumerate(zip(models.direct, models.through_outputs, strict=False)):
            actual = values[row, index] - values[models.centre_row, index]
            misses = np.abs([model.expected_change(point) - actual for model in pair])
            edge = float(misses[0] - misses[1]) / float(misses.sum() or 1.0)
            self._records[index] += tuning.FORGETTING * (edge - self._records[index])

    def _choose_window(self, before: LocalModels | None, focus: Focus, setting: RunSetting) -> Window:
        pivot, kept, stall, rough_from, horizon = focus
        archive, dim = self._archive, self._context.problem.space.dim
        size = int(min(tuning.WINDOW_BASE + tuning.WINDOW_SLOPE * dim, max(tuning.LARGEST_WINDOW, 1.3 * dim)))
        if before is not None and stall > dim and before.sample_noise.any():
            size = max(size, tuning.NOISY_WINDOW)  # only more runs average the noise away
        shape = np.eye(dim) if before is None else before.shape
        own, point = archive.levels == setting.level, archive.points[pivot]
        cheap = np.isin(archive.levels, setting.helpful_levels) & ~own & archive.ok
        seen = own if rough_from is None else own & (archive.scattered | (np.arange(len(own)) >= rough_from))
        if np.isfinite(horizon):
            seen = seen & (np.linalg.norm(archive.points - point, axis=1) <= horizon)
        nearest = np.r_[archive.nearest(point, shape, seen, size), archive.nearest(point, shape, cheap, size)]
        rows = np.union1d(nearest, [row for row in (pivot, *kept) if own[row]]).astype(int).tolist()
        paired = [
            row
            for row, run in zip(rows, archive.select(rows), strict=True)
            if own[row] and run.ok and (run.stream, run.samples) == (setting.stream, setting.samples)
        ]
        return Window(
            rows,
            paired,
            bool(self._context.deterministic),
            self._is_on_plateau(before, rows, pivot, stall),
            rough_from is not None,
        )

    def _is_on_plateau(self, before: LocalModels | None, rows: list[int], pivot: int, stall: int) -> bool:
        """Whether the runs all agree; or, for a while longer, whether only a few samples do better than the rest."""
        archive = self._archive
        if not np.ptp(archive.values[[row for row in rows if archive.ok[row]]], axis=0).any():
            return True
        data = archive.runs[pivot].data()
        if data is None or data.constraints.size or stall > tuning.FLAT_RUNS / 2 or before is None:
            return False
        few = np.count_nonzero(data.losses < data.losses.max()) < min(tuning.FEW_EVENTS, 0.05 * len(data.losses) - 1)
        return bool(few and before.is_flat and before.follows_outputs)

    def _fit(self, name: str, data: Observations, iterations: int, setting: RunSetting) -> GaussianProcess:
        is_objective = name == self._objective
        noisy = is_objective and self._is_loud(data, setting)
        beliefs = replace(self._beliefs, warped=is_objective and "warp" in self._parts and not noisy, noisy=noisy)
        # A model that is far behind only has to notice when its time comes.
        if name == OUTPUTS:
            behind = max(self._records) < -tuning.FAR_BEHIND
        else:
            behind = name in self._names and self._records[self._names.index(name)] > tuning.FAR_BEHIND
        try_noise = len(self._archive.runs) % 3 == 0 and not behind
        self._hyper[name] = fit(data, self._hyper.get(name), beliefs, 2 if behind else iterations, try_noise)
        return GaussianProcess(data, self._hyper[name])

    def _is_loud(self, objective: Observations, setting: RunSetting) -> bool:
        """Whether the objective's noise, measured or learned, is a fair part of all that varies."""
        noise = objective.noise
        if noise is not None and len(noise) > 3 and np.median(noise) > tuning.LOUD_MEASURED * np.var(objective.values):
            return True
        few = setting.samples < FEW_SAMPLES or not self._context.problem.rows_are_random
        unmeasured = (few and not self._context.deterministic) or (self._window is not None and self._window.rough)
        return bool(unmeasured and self._hyper.get(self._objective, {}).get("white", -np.inf) > np.log(tuning.LOUD))


def _expectations(context: Context, hints: Hints, parts: frozenset[str]) -> Beliefs:
    space = context.problem.space
    relevance, tilt = np.zeros(space.dim), None
    for block in space.blocks.values():
        relevance[block] = tuning.CHOICE_RELEVANCE
    if hints.stretch is not None:
        directions, lengths, _ = np.linalg.svd(hints.stretch)
        ratios = lengths / (max(lengths[-1], tuning.HINTED_FLATTEST * lengths[0]) or 1.0)
        tilt = (directions * np.sqrt(np.maximum(ratios**2 - 1, 0)))[:, : tuning.MOST_HINTED_DIRECTIONS]
    return Beliefs(relevance, tilt, anisotropic="metric" in parts)
