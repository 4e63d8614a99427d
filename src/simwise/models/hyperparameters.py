"""Fit a Gaussian process's hyperparameters: the mode of their posterior."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from simwise.models.kernel import Hyperparameters, Observations, contrasts, kernel_matrix, nuisance, stretch
from simwise.models.likelihood import likelihood
from simwise.models.warp import Warp
from simwise.types import Array

_LENGTH = 8.0  # times the points' distance from their middle: long, so that few points give a nearly linear model
_NOISY_LENGTH = 1.5  # noise hides curvature, and a linear model would then send the search to a corner
_POWER = 0.8  # of the warp
_RANK = 4  # oblique directions in the metric
_LENGTH_SPREAD = 1.4
_RELEVANCE_SPREAD = 0.5
_TILT_SPREAD = 0.8
_LIMITS = {"length": 4.0, "relevance": 5.0, "tilt": 300.0, "warp": 1.1}  # from the prior's centre
_WEIGHT_LIMIT = 25.0
_TILT_CHARGE = 0.8  # for each coordinate
_MOST_WITNESSES = 8.0
_LOUD = np.log(3e-3)


@dataclass(frozen=True, eq=False)
class Beliefs:
    """What is expected before the data."""

    relevance: Array | None = None
    """The logarithm of each coordinate's inverse length scale, up to a constant."""
    tilt: Array | None = None
    """Columns along which the function is expected to change faster."""
    anisotropic: bool = True
    warped: bool = False
    noisy: bool = False


class Posterior:
    """The negative log posterior, as a function of one vector in which a step of one is moderate everywhere."""

    def __init__(self, data: Observations, beliefs: Beliefs) -> None:
        self.data = replace(data, points=data.points - data.points.mean(axis=0), values=_condensed(data.values))
        dim = data.points.shape[1]
        rank = min(_RANK, dim) if beliefs.anisotropic and dim > 1 else 0
        self.centre: Hyperparameters = {
            "length": np.zeros(()),
            "relevance": np.zeros(dim) if beliefs.relevance is None else beliefs.relevance,
            "tilt": np.zeros((dim, rank)) if beliefs.tilt is None else beliefs.tilt,
            **{name: np.array(np.log(term.typical)) for name, term in data.terms.items()},
        }
        reach = np.sqrt(np.mean(np.sum((self.data.points @ stretch(self.centre)) ** 2, axis=1)))
        self.centre["length"] = np.array(np.log((_NOISY_LENGTH if beliefs.noisy else _LENGTH) * max(reach, 1e-12)))
        spreads = {name: term.spread for name, term in data.terms.items()}
        spreads |= {
            "length": _LENGTH_SPREAD,
            "relevance": _RELEVANCE_SPREAD if beliefs.anisotropic else 1e-6,
            "tilt": _TILT_SPREAD,
        }
        if beliefs.warped:
            self.centre["warp"], spreads["warp"] = np.array(_POWER), 0.5
        if data.noise is not None:
            self.centre["measured"], spreads["measured"] = np.zeros(()), 6.0
        sizes = [value.size for value in self.centre.values()]
        spread = np.repeat([spreads[name] for name in self.centre], sizes)
        self._units = np.minimum(spread, 1.0)
        self._precisions = (self._units / spread) ** 2
        self._limits = np.repeat([_LIMITS.get(name, _WEIGHT_LIMIT) for name in self.centre], sizes) / self._units
        self.witnesses = 1.0

    def __call__(self, free: Array) -> tuple[float, Array]:
        """Beyond the limits it goes on as a bowl: SciPy's handling of bounds costs more than the likelihood does."""
        vector = np.clip(free, -self._limits, self._limits)
        hyper = self.unflatten(vector)
        value, by_name, _ = likelihood(self.data, hyper)
        if self.data.values.ndim == 1:
            # A point estimate gets a direction for free, though it is fitted in every coordinate: charge for that.
            sizes, charge = 1 + np.sum(hyper["tilt"] ** 2, axis=0), _TILT_CHARGE * len(hyper["tilt"])
            value += charge / 2 * np.log(sizes).sum()
            by_name["tilt"] += charge * hyper["tilt"] / sizes
        gradient = self.witnesses * np.concatenate([np.ravel(by_name[name]) for name in self.centre]) * self._units
        value = self.witnesses * value + 0.5 * self._precisions @ vector**2 + 0.5 * np.sum((free - vector) ** 2)
        return float(value), np.where(free == vector, gradient + self._precisions * vector, free - vector)

    def unflatten(self, vector: Array) -> Hyperparameters:
        offsets, hyper, at = vector * self._units, {}, 0
        for name, centre in self.centre.items():
            hyper[name] = np.asarray(centre + offsets[at : at + centre.size].reshape(centre.shape))
            at += centre.size
        return hyper

    def flatten(self, hyper: Hyperparameters) -> Array:
        offsets = np.concatenate([np.ravel(hyper[name] - centre) for name, centre in self.centre.items()])
        return np.clip(offsets / self._units, -self._limits, self._limits)

    def completed(self, earlier: Hyperparameters) -> Hyperparameters:
        """What still applies of an earlier fit, made ready to descend from."""
        hyper = {
            k: earlier[k] if k in earlier and np.shape(earlier[k]) == v.shape else v for k, v in self.centre.items()
        }
        # A tilt of zero is a saddle point, so nudge it, the same way every time.
        tilt = hyper["tilt"]
        nudge = 0.3 / np.sqrt(len(tilt)) * np.sin(np.arange(1.0, tilt.size + 1) ** 2).reshape(tilt.shape)
        hyper["tilt"] = np.where(np.linalg.norm(tilt, axis=0) < 0.2, nudge, tilt)
        hyper = self.unflatten(self.flatten(hyper))
        if "measured" in hyper:  # the values' range, which is its unit, may have changed
            hyper["measured"] = hyper["measured"] - np.log(likelihood(self.data, hyper).excess)
        return hyper

    def count_witnesses(self, hyper: Hyperparameters) -> None:
        """Many functions say more about the kernel than one, but only as far as they differ: their effective rank."""
        kernel = kernel_matrix(self.data.points @ stretch(hyper))
        whitened = contrasts(kernel + nuisance(hyper, self.data.terms, kernel))[0] @ self.data.values
        gram = whitened @ whitened.T
        self.witnesses = float(np.clip(np.trace(gram) ** 2 / max(np.sum(gram**2), 1e-300), 1, _MOST_WITNESSES))

    def descend(self, start: Hyperparameters, iterations: int) -> tuple[float, Hyperparameters]:
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxls": 6, "gtol": 0.05, "ftol": 1e-5}
        found = minimize(self, self.flatten(start), jac=True, method="L-BFGS-B", options=options)
        if not np.isfinite(np.r_[found.x, found.fun]).all():
            return np.inf, start
        return found.fun, self.unflatten(np.clip(found.x, -self._limits, self._limits))


def fit(
    data: Observations,
    start: Hyperparameters | None = None,
    beliefs: Beliefs | None = None,
    iterations: int = 40,
    try_noise: bool = True,
) -> Hyperparameters:
    """A few iterations from the last fit are enough when the data have hardly changed.

    Noise and a short length scale explain rough data alike, and no slope leads from the second to the first.
    So `try_noise` also descends from a loud "white" term, unless the noise has been measured.
    """
    posterior = Posterior(data, beliefs or Beliefs())
    if len(data.points) < 3 or not np.ptp(data.values, axis=0).any():
        return posterior.centre
    first = posterior.completed(start or {})
    if data.values.ndim == 2:
        posterior.count_witnesses(first)
    best = posterior.descend(first, iterations)
    if (
        try_noise
        and data.noise is None
        and best[1].get("white", 0.0) < _LOUD - 2
        and best[1]["length"] < posterior.centre["length"]
    ):
        loud = {"white": np.array(_LOUD), "length": posterior.centre["length"] - 1}
        kept = {name: best[1][name] for name in ("measured", "warp") if name in best[1]}
        other = posterior.descend(posterior.completed(loud | kept), iterations)
        best = other if other[0] < best[0] - 1 else best
    return best[1]


def _condensed(values: Array) -> Array:
    """Many functions, standardised, and at most as many as there are points: only their Gram matrix matters."""
    if values.ndim == 1:
        return values
    values = Warp.of(values, None).forward(values)
    if values.shape[1] <= len(values):
        return values
    energies, directions = np.linalg.eigh(values @ values.T)
    return directions * np.sqrt(np.maximum(energies, 0))
