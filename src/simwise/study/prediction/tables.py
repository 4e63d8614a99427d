"""Three ways to lay runs side by side so that a weighted sum of them means something."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simwise.core.run import Purpose, Run, Samples
from simwise.models.kernel import Term
from simwise.models.outputs import excerpt_rows
from simwise.models.run_noise import FEW_SAMPLES
from simwise.models.smoother import Smoother, windows_about
from simwise.types import Array

FEWEST_DESIGNS = 4
_MOST_RUNS = 100  # in a window
_FEWEST_RUNS = 12
_MOST_SEPARATE = 4
_MOST_NUMBERS = 10_000_000  # of a window's outputs


@dataclass(frozen=True, eq=False)
class Setting:
    """What all tables of a study have in common."""

    centre: Array
    noisy: bool
    """Some run is known to err by chance."""
    random_rows: bool


@dataclass(frozen=True, eq=False)
class Table:
    runs: list[Run]
    windows: list[Array]
    setting: Setting
    means: Array | None = None
    """Each run's outputs as a prediction reports them."""
    outputs: Array | None = None
    """Shape (runs, rows, columns): what the loss is applied to. An absent output is filled in."""
    absent: Array | None = None
    """In the same shape: NaN or an infinity where a run had one, and else zero. None if none had any."""
    rows: Samples | None = None
    """Those of one run, for their inputs, weights and names."""
    paired: list[Samples] | None = None
    """The runs' own rows, if all are on one seed."""

    @cached_property
    def points(self) -> Array:
        return _points(self.runs)

    @cached_property
    def smoothers(self) -> list[Smoother]:
        """One for all the outputs; or if they are few, one for each, so that a rough one cannot blur a smooth one."""
        if (outputs := self.outputs) is None:
            return []
        columns = outputs.transpose(2, 0, 1) if outputs.shape[2] <= _MOST_SEPARATE else [outputs]
        return [self.smoother_of(column.reshape(len(self.runs), -1)) for column in columns]

    def smoother_of(self, values: Array, *, fading: bool = True) -> Smoother:
        """`values` has a row a run. If they are the loss itself, the bad runs show its walls and must not fade."""
        noisy = self.setting.noisy and self.paired is None
        counts = np.array([max(run.samples, 1) if noisy else 1 for run in self.runs])
        terms = {"white": Term(counts.max() / counts, 1e-3 if noisy else 1e-7, 7.0)}
        if noisy and len(seeds := shared_seeds(self.runs)):
            same = seeds.T @ seeds
            np.fill_diagonal(same, 1)
            terms["seed"] = Term(same * counts.max() / np.sqrt(np.outer(counts, counts)), 1e-3, smooth=True)
        losses = np.array([run.objective for run in self.runs])
        badness = (losses - losses.min()) / (np.ptp(losses) or 1) if fading else None
        return Smoother(
            self.points, values, terms, badness, self.setting.centre, self.windows, rough=not self.setting.noisy
        )


def weighted(weights: Array, outputs: Array) -> Array:
    """Shape (points, rows, columns), from weights of shape (a table's smoothers, points, runs)."""
    if len(weights) == 1:
        return np.tensordot(weights[0], outputs, 1)
    return np.stack([own @ outputs[..., column] for column, own in enumerate(weights)], axis=-1)


def of_values(runs: Sequence[Run], setting: Setting) -> Table:
    """No outputs: it takes every run."""
    kept, windows = _chosen(runs, setting, 1)
    return Table([runs[index] for index in kept], windows, setting)


def on_one_seed(runs: Sequence[Run], setting: Setting) -> Table | None:
    """Every output of every sample, of the runs on the seed that knows most about the answer."""
    groups = defaultdict(list)
    for run in runs:
        if setting.random_rows and run.samples >= FEW_SAMPLES and run.purpose is not Purpose.IMPORT:
            groups[run.seed, run.samples].append(run)
    enough = max(FEWEST_DESIGNS, min(len(setting.centre) + 2, len(runs) // 2))
    large = [group for group in groups.values() if count_designs(group) >= enough]
    if not large:
        return None
    group = max(large, key=lambda group: len(group) * np.sqrt(group[0].samples))
    kept, windows = _chosen(group, setting, 1)
    runs, rows, means = [group[index] for index in kept], [], []
    for run in runs:
        if (data := run.data()) is None:
            return None
        rows.append(_excerpt(data))
        means.append(_mean(data))
    if not all(np.array_equal(data.inputs, rows[0].inputs, equal_nan=True) for data in rows):
        return None
    outputs, absent = _filled(np.array([data.matrix for data in rows]))
    return Table(runs, windows, setting, np.array(means), outputs, absent, rows[0], rows)


def on_any_seed(runs: Sequence[Run], setting: Setting) -> Table | None:
    """Each run's outputs as they are; or if its rows are random, matched to those of the run nearest the answer."""
    nearest = sorted(runs, key=lambda run: (run.purpose is Purpose.IMPORT, np.linalg.norm(run.u - setting.centre)))
    if (model := next(filter(None, (run.data() for run in nearest)), None)) is None:
        return None
    is_random = setting.random_rows and len(model.losses) > 1
    model = _excerpt(model) if is_random else model

    def alike(run: Run) -> Samples | None:
        data = run.data()
        fits = data and data.layout == model.layout and (is_random or data.matrix.shape == model.matrix.shape)
        return data if fits else None

    # Imported runs may lack outputs, which only reading them shows.
    own = [run for run in runs if run.purpose is not Purpose.IMPORT]
    if imported := [run for run in runs if run.purpose is Purpose.IMPORT]:
        own += [imported[at] for at in _chosen(imported, setting, 1)[0] if alike(imported[at])]
    kept, windows = _chosen(own, setting, model.matrix.size)
    runs, means, rows = [own[index] for index in kept], [], []
    for run in runs:
        if (data := alike(run)) is None:
            return None
        means.append(_mean(data) if is_random else data.matrix)
        rows.append(_matched(data, model) if is_random else data.matrix)
    if count_designs(runs) < FEWEST_DESIGNS:
        return None
    return Table(runs, windows, setting, np.array(means), *_filled(np.array(rows)), model)


def _matched(data: Samples, model: Samples) -> Array:
    """Rows like the model's in which each output keeps its rank, and takes this run's distribution.

    Few, weighted or partly absent samples say too little about that, so the model's rows only move to their mean.
    """
    plain = all(each.weights is None and np.isfinite(each.matrix).all() for each in (data, model))
    if not plain or min(len(data.losses), len(model.losses)) < FEW_SAMPLES:
        return model.matrix + np.nan_to_num(_mean(data) - _mean(model))
    ranks = np.argsort(np.argsort(model.matrix, axis=0), axis=0)
    places = ((ranks + 0.5) * len(data.losses) / len(ranks)).astype(int)
    rows = np.take_along_axis(np.sort(data.matrix, axis=0), places, axis=0)
    return rows + (_mean(data) - rows.mean(axis=0))


def count_designs(runs: Sequence[Run]) -> int:
    return len({run.values.tobytes() for run in runs})


def shared_seeds(runs: Sequence[Run]) -> Array:
    """A row for each seed that several runs have, with a one for each of them."""
    seeds = [None if run.purpose is Purpose.IMPORT else run.seed for run in runs]
    shared = [seed for seed, count in Counter(seeds).items() if count > 1 and seed is not None]
    return np.array([[seed == own for own in seeds] for seed in shared], dtype=float).reshape(-1, len(runs))


def _points(runs: Sequence[Run]) -> Array:
    return np.array([run.u for run in runs])


def _chosen(runs: Sequence[Run], setting: Setting, numbers_a_run: int) -> tuple[Array, list[Array]]:
    """The indices of the runs to keep, and the windows as indices into those."""
    most = int(np.clip(_MOST_NUMBERS // numbers_a_run, _FEWEST_RUNS, _MOST_RUNS))
    windows = windows_about(setting.centre, _points(runs), most, setting.noisy)
    kept = np.unique(np.concatenate(windows))
    return kept, [np.searchsorted(kept, window) for window in windows]


def _excerpt(data: Samples) -> Samples:
    """The first rows of a large run stand for the rest."""
    return data.take(np.arange(min(excerpt_rows(data), len(data.losses))))


def _mean(data: Samples) -> Array:
    """One row: each output over the samples that have it."""
    present = np.isfinite(data.matrix)
    weights = present * (1.0 if data.weights is None else data.weights[:, None])
    with np.errstate(invalid="ignore"):
        return (np.sum(np.where(present, data.matrix, 0) * weights, axis=0) / weights.sum(axis=0))[None]


def _filled(outputs: Array) -> tuple[Array, Array | None]:
    present = np.isfinite(outputs)
    if present.all():
        return outputs, None
    means = np.where(present, outputs, 0).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    return np.where(present, outputs, means), np.where(present, 0, outputs)
