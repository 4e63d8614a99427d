"""Fit a Gaussian process's hyperparameters by restricted likelihood, with the mean and the variance profiled out."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from simwise.core.types import Array
from simwise.models.kernel import Hyperparameters, Observations, Term, correlation, nuisance, squared_distances, stretch
from simwise.models.warp import Warp

OCCAM = 0.8
BOWL = 3.0
BOWL_SPREAD = 2.0
_MOST_WITNESSES = 8.0
LENGTH = 4.0
LENGTH_SPREAD = 1.0
RELEVANCE_SPREAD = 0.5
TILT_SPREAD = 0.8
RANK = 4
WARP_SPREAD = 0.5
WARP_MID = 0.8


@dataclass(frozen=True, eq=False)
class Beliefs:
    """What is expected before the data."""

    relevance: Array | None = None
    """The logarithm of each coordinate's inverse length scale, up to a constant."""
    tilt: Array | None = None
    anisotropic: bool = True
    warped: bool = False


def contrasts(covariance: Array) -> tuple[Array, Array, float]:
    """R with R'R = K^-1 projected off the constants; the weights of the mean; and the restricted log determinant."""
    factor, failed = lapack.dpotrf(covariance, lower=True, clean=True)
    lift = 1e-13 * covariance.diagonal()
    while failed and np.isfinite(lift).all() and lift.max() < 1e200:
        lift = lift * 30
        factor, failed = lapack.dpotrf(covariance + np.diag(lift), lower=True, clean=True)
    inverse = lapack.dtrtri(factor, lower=True)[0]
    ones = inverse.sum(axis=1)
    precision = ones @ ones
    mean_weights = ones @ inverse / precision
    return inverse - np.outer(ones, mean_weights), mean_weights, 2 * np.log(factor.diagonal()).sum() + np.log(precision)


def prepare(data: Observations, hyper: Hyperparameters) -> tuple[Observations, Warp]:
    """Warp and standardise the values, and turn their measured noise into a term."""
    warp = Warp.of(data.values, hyper.get("warp"))
    terms = dict(data.terms)
    if data.noise is not None:
        slope = warp.slope(data.values)
        terms["measured"] = Term(data.noise * np.outer(slope, slope), 1.0)
    return Observations(data.points, warp.forward(data.values), None, terms, data.bottom), warp


class _Posterior:
    """The negative log posterior of the hyperparameters, in units of their prior spreads."""

    def __init__(self, data: Observations, beliefs: Beliefs, start: Hyperparameters) -> None:
        self.data = replace(data, points=data.points - data.origin)
        count, dim = data.points.shape
        rank = min(RANK, dim) if beliefs.anisotropic and dim > 1 else 0
        self.centre: Hyperparameters = {
            "length": np.zeros(()),
            "relevance": np.zeros(dim) if beliefs.relevance is None else beliefs.relevance,
            "tilt": np.zeros((dim, rank)) if beliefs.tilt is None else beliefs.tilt,
            **{name: np.log(np.array(term.typical)) for name, term in data.terms.items()},
        }
        reach = np.sqrt(np.mean(np.sum(((data.points - data.points.mean(axis=0)) @ stretch(self.centre)) ** 2, axis=1)))
        self.centre["length"] = np.log(np.array(LENGTH * 2 * max(reach, 1e-12)))
        spreads = {name: term.spread for name, term in data.terms.items()}
        spreads |= {"length": LENGTH_SPREAD, "relevance": RELEVANCE_SPREAD * beliefs.anisotropic, "tilt": TILT_SPREAD}
        if beliefs.warped:
            self.centre["warp"], spreads["warp"] = np.array(WARP_MID), WARP_SPREAD
        if data.noise is not None:
            self.centre["measured"], spreads["measured"] = np.array(0.0), 10.0
        if data.bottom is not None:
            self.centre["bowl"], spreads["bowl"] = np.log(np.array(BOWL)), BOWL_SPREAD
        self.spreads = spreads
        # Steps in these units suit the optimiser better than the prior's own.
        self.units = np.concatenate([np.full(v.size, min(spreads[k], 1.0)) for k, v in self.centre.items()])
        self.prior = np.concatenate([np.full(v.size, max(spreads[k], 1.0) ** -2) for k, v in self.centre.items()])
        self.start = {k: start[k] if k in start and np.shape(start[k]) == v.shape else v for k, v in self.centre.items()}
        # A tilt of zero is a saddle point, so nudge it, the same way every time.
        nudge = np.sin(np.arange(1.0, self.centre["tilt"].size + 1) ** 2).reshape(self.centre["tilt"].shape)
        weak = np.linalg.norm(self.start["tilt"], axis=0) < 0.2
        self.start["tilt"] = np.where(weak, 0.3 * nudge / np.sqrt(dim), self.start["tilt"])
        self.witnesses = 1.0
        if data.values.ndim == 2:
            values = Warp.of(data.values, None).forward(data.values)
            if values.shape[1] > count:  # only the Gram matrix matters
                energy, directions = np.linalg.eigh(values @ values.T)
                values = directions * np.sqrt(np.maximum(energy, 0))
            self.data = replace(self.data, values=values)

    def flatten(self, hyper: Hyperparameters) -> Array:
        offsets = np.concatenate([np.ravel(hyper[name] - centre) for name, centre in self.centre.items()])
        return offsets / np.maximum(self.units, 1e-300) * (self.units > 0)

    def unflatten(self, vector: Array) -> Hyperparameters:
        offsets, hyper, at = vector * self.units, {}, 0
        for name, centre in self.centre.items():
            hyper[name] = np.asarray(centre + offsets[at : at + centre.size].reshape(centre.shape))
            at += centre.size
        return hyper

    def count_witnesses(self) -> None:
        """Many functions say more about the kernel than one, but only as far as they differ: their effective rank."""
        data, hyper = self.data, self.start
        stretched = data.points @ stretch(hyper)
        kernel = correlation(squared_distances(stretched, stretched))[0] + 1
        whitened = contrasts(kernel + nuisance(hyper, data.terms, kernel))[0] @ data.values
        gram = whitened @ whitened.T
        self.witnesses = float(np.clip(np.trace(gram) ** 2 / max(np.sum(gram**2), 1e-300), 1, _MOST_WITNESSES))

    def __call__(self, vector: Array) -> tuple[float, Array]:
        hyper, raw = self.unflatten(vector), self.data
        data, warp = prepare(raw, hyper) if raw.values.ndim == 1 else (raw, None)
        freedom, matrix = len(data.points) - 1, stretch(hyper)
        stretched = data.points @ matrix
        less_one, slope = correlation(squared_distances(stretched, stretched))
        kernel = less_one + 1
        covariance = kernel + nuisance(hyper, data.terms, kernel)
        if "bowl" in hyper:
            squares = (data.points * matrix.diagonal()) ** 2
            covariance += np.exp(hyper["bowl"]) * squares @ squares.T
        root, _, log_determinant = contrasts(covariance)
        whitened = root @ data.values.reshape(freedom + 1, -1)
        misfit = max(np.sum(whitened**2), 1e-100)
        # Measured noise has an absolute size, so its weight fixes the variance; otherwise the best one is known.
        variance = np.exp(-hyper["measured"]) if "measured" in hyper else misfit / freedom
        self.excess = misfit / (variance * freedom)
        value = self.witnesses / 2 * (log_determinant + freedom * (np.log(variance) + self.excess))
        weights, gradient = root.T @ whitened, {}
        by_covariance = self.witnesses / 2 * (root.T @ root - weights @ weights.T / variance)
        by_kernel = by_covariance.copy()
        for name, term in data.terms.items():
            by_term = (by_covariance.diagonal() if term.matrix.ndim == 1 else by_covariance) * term.matrix
            by_term = by_term * np.exp(hyper[name])
            gradient[name] = np.sum(by_term * kernel if term.smooth else by_term)
            if term.smooth:
                by_kernel += by_term
            if name == "measured":
                gradient[name] += freedom / 2 * (self.excess - 1)
                by_log_slope = 2 * by_term.sum(axis=1)
        by_squared = by_kernel * slope
        pull = by_squared.sum(axis=1)
        by_matrix = 4 * data.points.T @ (pull[:, None] * stretched - by_squared @ stretched)
        gradient["relevance"] = np.sum(by_matrix * matrix, axis=1)
        if "bowl" in hyper:
            by_axis = np.exp(hyper["bowl"]) * np.sum(by_covariance @ squares * squares, axis=0)
            gradient["bowl"], gradient["relevance"] = by_axis.sum(), gradient["relevance"] + 4 * by_axis
        gradient["length"] = -gradient["relevance"].sum()
        gradient["tilt"] = by_matrix[:, len(matrix) :] * matrix.diagonal()[:, None]
        if warp is not None and "warp" in hyper:
            value_change, log_slope_change = warp.sensitivity(raw.values)
            gradient["warp"] = weights[:, 0] @ value_change / variance
            if "measured" in hyper:
                gradient["warp"] += by_log_slope @ log_slope_change
        # A point estimate gets a direction for free, though it is fitted in every coordinate: charge for that.
        sizes, charge = 1 + np.sum(hyper["tilt"] ** 2, axis=0), OCCAM * len(matrix) * (data.values.ndim == 1)
        value += charge / 2 * np.log(sizes).sum()
        gradient["tilt"] += charge * hyper["tilt"] / sizes
        flat = np.concatenate([np.ravel(gradient[name]) for name in self.centre]) * self.units
        return float(value + 0.5 * self.prior @ vector**2), flat + self.prior * vector


def fit(
    data: Observations, start: Hyperparameters | None = None, beliefs: Beliefs | None = None, iterations: int = 40
) -> Hyperparameters:
    """A few iterations from the last fit are enough when the data have hardly changed."""
    posterior = _Posterior(data, beliefs or Beliefs(), start or {})
    if len(data.points) < 3 or not np.ptp(data.values, axis=0).any():
        return posterior.centre
    vector = posterior.flatten(posterior.start)
    if iterations:
        if "measured" in posterior.centre:  # the values' range, which is its unit, may have changed since the last fit
            posterior(vector)
            posterior.start["measured"] = np.clip(posterior.start["measured"] - np.log(posterior.excess), -25, 25)
            vector = posterior.flatten(posterior.start)
        if data.values.ndim == 2:
            posterior.count_witnesses()
        limits = np.concatenate([np.full(v.size, _limit(k)) for k, v in posterior.centre.items()])
        vector = _descend(posterior, np.clip(vector, -limits, limits), limits, iterations)
    return posterior.unflatten(vector)


def _limit(name: str) -> float:
    return {"length": 4.0, "relevance": 10.0, "tilt": 300.0, "warp": 1.1 / WARP_SPREAD}.get(name, 25.0)


def _descend(posterior: _Posterior, start: Array, limits: Array, iterations: int) -> Array:
    """L-BFGS on a smooth box: SciPy's handling of bounds costs more than the likelihood does."""

    def boxed(free: Array) -> tuple[float, Array]:
        inside = np.clip(free, -limits, limits)
        value, gradient = posterior(inside)
        return value + 0.5 * np.sum((free - inside) ** 2), np.where(free == inside, gradient, free - inside)

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxls": 6, "gtol": 0.05, "ftol": 1e-5}
    found = minimize(boxed, start, jac=True, method="L-BFGS-B", options=options).x
    return np.clip(found, -limits, limits) if np.isfinite(found).all() else start
