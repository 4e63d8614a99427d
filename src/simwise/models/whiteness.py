"""Whether residuals look like noise, so that no other parameters could explain much more of the data."""

import numpy as np
from scipy.special import chdtrc, ndtr

from simwise.types import Array

_LAGS = 5
_FEWEST = 20
_LEVEL = 0.02


def looks_like_noise(residuals: Array) -> bool:
    """No correlation between neighbours, and no point that stands out as a missed narrow peak would.

    Ljung and Box, "On a measure of lack of fit in time series models".
    """
    count, energy = len(residuals), float(residuals @ residuals)
    if count < _FEWEST or not 0 < energy < np.inf:
        return False
    lags = np.arange(1, _LAGS + 1)
    correlations = np.array([residuals[lag:] @ residuals[:-lag] for lag in lags]) / energy
    uncorrelated = chdtrc(_LAGS, count * (count + 2) * np.sum(correlations**2 / (count - lags)))
    unremarkable = 2 * count * ndtr(-np.abs(residuals).max() / np.sqrt(energy / count))
    return bool(min(uncorrelated, unremarkable) > _LEVEL)
