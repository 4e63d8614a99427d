"""Predictions as weighted sums of runs, with errors that are measured by leaving runs out.

A search leaves its runs on many scales: far apart at first, and crowded at the answer. One Gaussian process would
serve only one of them, and lose its digits in the crowd. So each of a few nested windows about the answer has its own,
and a point is predicted by those that know it best.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from simwise.models.gaussian_process import GaussianProcess
from simwise.models.hyperparameters import fit
from simwise.models.kernel import Hyperparameters, Observations, Term
from simwise.types import Array

PROBES = 12
_SHRINKS = (3.0, 4.0, 8.0)  # of the radius, from each window to the next
_FEWEST_DROPPED = 3  # a window with more of the last one's runs would repeat it
_FINEST = 1e-3  # of a window's radius: exact runs that lie closer add only round-off
_MOST_COLUMNS = 3000
_FOLDS = 3
_ITERATIONS = 25
_TINY = 1e-150


def windows_about(centre: Array, points: Array, most: int, noisy: bool) -> list[Array]:
    """The indices of at most `most` points for each window, from the widest on."""
    distances = np.linalg.norm(points - centre, axis=1)
    order = np.argsort(distances, kind="stable")

    def window(count: int) -> Array:
        inside = order[:count]
        return inside[_spaced(points[inside], most, -1.0 if noisy else _FINEST * distances[inside[-1]])]

    windows, count = [window(len(points))], len(points)
    fewest = 2 * len(centre) + 3
    while len(windows) <= len(_SHRINKS):
        radius = distances[order[count - 1]] / _SHRINKS[len(windows) - 1]
        count = min(int(np.sum(distances <= radius)), count - _FEWEST_DROPPED)
        if count < fewest:
            break
        # A search that closes in fast leaves some scales nearly empty, and its crowd on a finer one.
        if len(np.unique(points[narrower := window(count)], axis=0)) >= fewest:
            windows.append(narrower)
        elif len(np.unique(points[order[:count]], axis=0)) < fewest:
            break
    return windows


def _spaced(points: Array, most: int, least_gap: float) -> Array:
    """From the first on, each as far as can be from those before it."""
    chosen, gaps = [0], np.full(len(points), np.inf)
    while len(chosen) < most:
        gaps = np.minimum(gaps, cdist(points[chosen[-1:]], points)[0])
        gaps[chosen[-1]] = -np.inf
        if gaps.max() <= (least_gap if len(chosen) >= 2 * _FOLDS else -np.inf):
            break
        chosen.append(int(np.argmax(gaps)))
    return np.sort(chosen)


class _Window:
    """It has a process for each fold, whose length scales have not seen that fold: they would flatter its test.

    Together the processes also show how much a prediction depends on length scales that the runs leave in doubt.
    """

    def __init__(self, rows: Array, whole: Observations, badness: Array | None, centre: Array, rough: bool) -> None:
        self.rows, self.points, self._centre, self._rough = rows, whole.points[rows], centre, rough
        self._radius = np.linalg.norm(self.points - centre, axis=1).max() or 1.0
        data = _part(whole, rows)
        data = replace(data, values=_condensed(data.values))
        if badness is not None and badness[rows].any():
            fading = Term((badness[rows] / badness[rows].max()) ** 2, 1e-2, 6.0)
            data = replace(data, terms={**data.terms, "fading": fading})
        self._values = data.values.reshape(len(rows), -1)
        self._processes = [GaussianProcess(data, _fit(data))]
        self.misses, self.tested = np.empty((len(rows),) * 2), np.empty(len(rows))
        """The weights that give each run's miss when it is left out, and the deviation that was expected of it."""
        for left in (np.arange(len(rows)) % _FOLDS == fold for fold in range(_FOLDS)):
            blind = GaussianProcess(data, _fit(_part(data, np.flatnonzero(~left))))
            precision = blind.root.T @ blind.root
            self.misses[left] = precision[left] / precision.diagonal()[left, None]
            self.tested[left] = np.sqrt(blind.variance * blind.warp.knee**2 / precision.diagonal()[left]) + _TINY
            self._processes.append(blind)
        self._size = np.sqrt(np.mean((self.misses / self.tested[:, None] @ whole.values[rows]) ** 2)) + _TINY

    def at(self, points: Array) -> tuple[Array, Array]:
        """The weight of each run at each point, and the deviation that is expected there."""
        weights, variances = map(np.array, zip(*(self._by(each, points) for each in self._processes), strict=True))
        shares = variances.min(axis=0) / variances
        shares /= shares.sum(axis=0)
        mean = np.sum(shares[..., None] * weights, axis=0)
        apart = np.sum(((weights - mean) @ self._values) ** 2, axis=2)
        return mean, np.sqrt(np.sum(shares * (variances + apart), axis=0))

    def _by(self, process: GaussianProcess, points: Array) -> tuple[Array, Array]:
        less_one = process.correlations(points)
        weights = process.mean_weights + less_one @ process.root.T @ process.root
        errors = np.sum(weights * (weights @ (process.kernel - 1 + process.nuisance) - 2 * less_one), axis=1)
        errors = np.maximum(errors, 0) + self._rough * np.exp(process.hyper["white"])
        return weights, process.variance * process.warp.knee**2 * errors + _TINY**2

    def ignorance(self, points: Array, deviations: Array) -> Array:
        """In units that all windows share. Beyond its runs, a window cannot know how wrong it is."""
        beyond = np.linalg.norm(points - self._centre, axis=1) / self._radius
        return np.maximum(self._size * deviations, _TINY) * (1 + beyond**4)

    def probes(self, point: Array, deviation: float) -> Array:
        """The misses of the runs that lie nearest and were about as hard to predict, scaled to this point."""
        distances = np.linalg.norm(self.points - point, axis=1)
        unlikeness = np.abs(np.log(self.tested / deviation)) + 2 * distances / (np.median(distances) or 1)
        alike = np.argsort(unlikeness, kind="stable")[:PROBES]
        return self.misses[alike] * (deviation / self.tested[alike, None])


class Smoother:
    """`values` has a row a run. `windows` come from `windows_about`.

    The worst designs are often in another regime, as when a circuit saturates. With a `badness` for each run, its gap
    to the best, they fade as far as the data ask.

    If the runs are `rough`, what no smooth function explains is part of the truth, and not noise.
    """

    def __init__(
        self,
        points: Array,
        values: Array,
        terms: Mapping[str, Term],
        badness: Array | None,
        centre: Array,
        windows: Sequence[Array],
        rough: bool,
    ) -> None:
        self.points = points
        whole = Observations(points, _standardised(values), terms=terms)
        self._windows = [_Window(rows, whole, badness, centre, rough) for rows in windows]
        self._values = _few_columns(whole.values) / np.sqrt(whole.values.shape[1])

    def weights(self, points: Array) -> Array:
        """Shape (points, runs). Each row sums to one."""
        return _blended(*self._opinions(points, [window.at(points) for window in self._windows]))

    def left_out(self) -> Array:
        """The weights that predict each run from the others."""
        found = [window.at(self.points) for window in self._windows]
        for window, (weights, deviations) in zip(self._windows, found, strict=True):
            weights[window.rows], deviations[window.rows] = np.eye(len(window.rows)) - window.misses, window.tested
        return _blended(*self._opinions(self.points, found))

    def probes(self, point: Array) -> Array:
        """Changes of the weights, one a row, each of which moves a prediction by a typical error of it."""
        window, deviation = self._best(point)
        narrow = window.probes(point, deviation)
        probes = np.zeros((len(narrow), len(self.points)))
        probes[:, window.rows] = narrow
        return probes

    def strain(self, point: Array) -> float:
        """How hard the point is to predict, in units of the hardest run that was left out."""
        window, deviation = self._best(point)
        return float(deviation / window.tested.max())

    def _best(self, point: Array) -> tuple[_Window, float]:
        found = [window.at(point[None]) for window in self._windows]
        best = int(np.argmin(self._opinions(point[None], found)[1]))
        return self._windows[best], float(found[best][1][0])

    def _opinions(self, points: Array, found: list[tuple[Array, Array]]) -> tuple[Array, Array]:
        """Each window's weights of all the runs, and its ignorance.

        The runs of a narrow window may all lie in a valley, and show nothing of its walls. So what it differs from a
        wider window by, beyond that one's error, counts against it.
        """
        weights = np.zeros((len(found), len(points), len(self.points)))
        ignorance = np.zeros((len(found), len(points)))
        for index, (window, (own, deviations)) in enumerate(zip(self._windows, found, strict=True)):
            weights[index][:, window.rows], ignorance[index] = own, window.ignorance(points, deviations)
            if index:
                apart = np.sum(((weights[index] - weights[:index]) @ self._values) ** 2, axis=2)
                unexplained = np.maximum(apart - ignorance[:index] ** 2, 0).max(axis=0)
                ignorance[index] = np.hypot(ignorance[index], np.sqrt(unexplained))
        return weights, ignorance


def _blended(weights: Array, ignorance: Array) -> Array:
    shares = (ignorance.min(axis=0) / ignorance) ** 4
    return np.sum(weights * (shares / shares.sum(axis=0))[..., None], axis=0)


def _fit(data: Observations) -> Hyperparameters:
    """Fading starts loud, since no slope leads there from a term that is too quiet to matter."""
    return fit(data, {"fading": np.zeros(())}, iterations=_ITERATIONS)


def _part(data: Observations, rows: Array) -> Observations:
    terms = {
        name: replace(term, matrix=term.matrix[np.ix_(*[rows] * term.matrix.ndim)]) for name, term in data.terms.items()
    }
    return Observations(data.points[rows], data.values[rows], terms=terms)


def _standardised(values: Array) -> Array:
    """The columns that vary, at unit spread, so that no output's units decide the kernel."""
    changes = values - values[0]
    varying = np.flatnonzero(changes.any(axis=0))
    if not len(varying):
        return changes[:, :1]
    changes = changes[:, varying[:: 1 + len(varying) // _MOST_COLUMNS]]
    changes = changes / np.abs(changes).max(axis=0)
    return changes / changes.std(axis=0)


def _condensed(values: Array) -> Array:
    values = _standardised(values)
    return values[:, 0] if values.shape[1] == 1 else _few_columns(values)


def _few_columns(values: Array) -> Array:
    """No more columns than rows, with the same products between rows."""
    return np.asarray(np.linalg.qr(values.T, mode="r")).T if values.shape[1] > len(values) else values
