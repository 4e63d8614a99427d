"""The score-function gradient of a Gaussian-smoothed objective.

Equations are those of "Multi-fidelity Constrained Optimization for Stochastic Black-Box Simulators". A point is
`mean + spread * noise`. Gradients are whitened: the first half is with respect to `mean / spread`, and the second
to `log(spread)`.
"""

import math

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from simwise.types import Array

FEWEST_SOBOL_POINTS = 8
SAMPLES_TO_SHARE_A_SEED = 100
"""From here on one seed's samples are a fair average, so sharing it removes more noise than it hides."""
_EDGE = 1e-10


def draw_noise(rng: np.random.Generator, count: int, dim: int, *, sobol: bool) -> Array:
    if not sobol:
        return rng.normal(size=(count, dim))
    # SciPy would spawn from the generator's seed sequence, which a snapshot does not hold: give it a number.
    engine = qmc.Sobol(dim, rng=int(rng.integers(2**63)))
    return ndtri(np.clip(engine.random_base2(math.ceil(math.log2(count)))[:count], _EDGE, 1 - _EDGE))


def scores(noise: Array) -> Array:
    """The gradient of the log density at each point, shape (points, 2 dim)."""
    return np.hstack([noise, noise**2 - 1])


def advantages(values: Array, *, sobol: bool) -> Array:
    """Each point's values less the mean of the other points' (Eq. 7). A lone point has no advantage."""
    count = len(values)
    if count < 2:
        return np.zeros_like(values)
    left_out = values - (values.sum(axis=0) - values) / (count - 1)
    # Eq. 7 is unbiased for independent points. Sobol points balance one another, so the others' mean mirrors the
    # point that is left out and inflates the estimate by S / (S - 1). Unequal levels of Eq. 8 would not telescope.
    return left_out * (count - 1) / count if sobol else left_out


def score_gradient(noise: Array, values: Array, *, sobol: bool) -> Array:
    """Eq. 7 for values of shape (points,) or (points, functions): shape (2 dim,) or (2 dim, functions)."""
    return scores(noise).T @ advantages(values, sobol=sobol) / len(values)


def allot(variances: Array, costs: Array, target: float) -> Array:
    """The cheapest sample sizes at which the levels of Eq. 8 have `target` as their total variance (Giles, 2015)."""
    return np.sqrt(variances / costs) * np.sum(np.sqrt(variances * costs)) / target
