"""A loss recovered from a study file, which holds no code but many rows of outputs with their losses.

It need only bend as the true loss does: whatever it misses at the runs is interpolated on its own.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from simwise.core.calibration import Fit
from simwise.core.calibration.misfits import MISFITS
from simwise.types import Array

RowLoss = Callable[[Array, Array], Array]
"""From outputs of shape (designs, rows, columns) and the rows' inputs to signed losses of shape (designs, rows)."""
_Features = Callable[[Array, Array], Array]
"""From a matrix of outputs and one of inputs to a matrix with as many rows."""

_MOST_ROWS = 3000
_MOST_NUMBERS = 2_000_000
_MOST_FEATURES = 120
_ROWS_A_FEATURE = 3
_MOST_CROSSED = 12
_KNOTS = (0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 0.99)
_EXACT = 1e-9
_DECIDED_SHARE = 0.99  # an output that is the worst in a single row cannot be told from one that never is
_WORTH_MORE_FEATURES = 0.5  # the share of the miss that they must get below


def recovered_loss(outputs: Array, inputs: Array, losses: Array, fit: Fit | None) -> RowLoss | None:
    """The simplest form of those tried that predicts rows which it has not seen. None if there are too few rows."""
    count = min(_MOST_ROWS, max(_MOST_NUMBERS // outputs.shape[1], 20))
    rows = np.random.default_rng(0).permutation(len(losses))[:count]
    outputs, inputs, losses = outputs[rows], inputs[rows], losses[rows]
    if not np.ptp(losses):
        return None
    best, miss = _regressed(outputs, inputs, losses, fit)
    if miss < _EXACT:
        return best
    return _worst_case(outputs, losses) or _root(outputs, inputs, losses) or best


def _regressed(outputs: Array, inputs: Array, losses: Array, fit: Fit | None) -> tuple[RowLoss | None, float]:
    """A linear combination of features, and its relative miss."""
    gaps = losses - losses.min()
    # A miss matters in proportion to the loss, or the worst designs would decide the form.
    weights = 1 / (gaps + np.median(gaps[gaps > 0]))
    tested = np.arange(len(losses)) % 4 == 0
    best, least = None, np.inf
    for features in _forms(outputs, inputs, fit):
        width = features(outputs[:1], inputs[:1]).shape[1]
        if width > min(_MOST_FEATURES, len(losses) / _ROWS_A_FEATURE):
            continue
        matrix, wanted = features(outputs, inputs) * weights[:, None], losses * weights
        if not np.isfinite(matrix).all():
            continue
        miss = np.mean(np.abs(matrix[tested] @ _solve(matrix[~tested], wanted[~tested]) - wanted[tested]))
        if miss < _WORTH_MORE_FEATURES * least:
            best, least = partial(_combined, features, _solve(matrix, wanted)), miss
        if least < _EXACT:
            break
    return best, least


def _root(outputs: Array, inputs: Array, losses: Array) -> RowLoss | None:
    """A distance or a root mean square, if its square is exactly one of the forms."""
    with np.errstate(over="ignore"):
        squares = losses**2
    if losses.min() < 0 < losses.max() or not 0 < np.ptp(squares) < np.inf:
        return None
    square, miss = _regressed(outputs, inputs, squares, None)
    if square is None or miss >= _EXACT:
        return None
    sign = np.sign(losses.sum())
    return lambda predicted, given: sign * np.sqrt(np.maximum(square(predicted, given), 0))


def _worst_case(outputs: Array, losses: Array) -> RowLoss | None:
    """The largest excess of some outputs over limits of their own, on either side, if that is what the loss is."""

    def sides(predicted: Array) -> Array:
        return np.concatenate([predicted, -predicted, np.zeros_like(predicted[..., :1])], axis=-1)

    excess = sides(outputs) - losses[:, None]
    limits = excess.max(axis=0)
    decides = excess >= limits - _EXACT * np.median(np.abs(losses))
    # Any output touches its tightest limit in one row, and in that row's repeats.
    used = np.array([len(np.unique(outputs[rows], axis=0)) > 1 for rows in decides.T])
    if decides[losses > losses.min()][:, used].any(axis=1).mean() < _DECIDED_SHARE:
        return None
    return lambda predicted, _: np.max(sides(predicted)[..., used] - limits[used], axis=-1)


def recovered_distance(outputs: Array, losses: Array) -> RowLoss | None:
    """For runs on one seed: a quadratic loss about a target of each sample's own, if that is exactly what it is.

    `outputs` has shape (runs, rows, columns), and so have those that the result takes.
    """
    runs, _, count = outputs.shape
    if runs < count + 4 or count > _MOST_CROSSED:
        return None
    middle, (first, second) = np.median(outputs, axis=0), np.triu_indices(count)
    offsets = (outputs - middle).transpose(1, 0, 2)
    linear = np.concatenate([np.ones((*offsets.shape[:2], 1)), offsets / (offsets.std(axis=(0, 1)) + 1e-300)], axis=2)
    others = np.concatenate([offsets[..., first] * offsets[..., second], losses.T[..., None]], axis=2)
    lines = np.linalg.pinv(linear) @ others
    rest = (others - linear @ lines).reshape(-1, others.shape[2])
    bends = _solve(rest[:, :-1], rest[:, -1])
    if not np.linalg.norm(rest[:, :-1] @ bends - rest[:, -1]) < 1e-6 * np.linalg.norm(rest[:, -1]):
        return None
    own = lines[..., -1] - lines[..., :-1] @ bends
    levels, slopes = own[:, 0], own[:, 1:] / (offsets.std(axis=(0, 1)) + 1e-300)

    def loss(predicted: Array, inputs: Array) -> Array:
        moved = predicted - middle
        return levels + np.sum(slopes * moved, axis=-1) + (moved[..., first] * moved[..., second]) @ bends

    return loss


def _solve(matrix: Array, wanted: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=0)
    sizes[sizes == 0] = 1
    return np.linalg.lstsq(matrix / sizes, wanted, rcond=1e-11)[0] / sizes


def _combined(features: _Features, coefficients: Array, outputs: Array, inputs: Array) -> Array:
    rows = features(outputs.reshape(-1, outputs.shape[2]), np.tile(inputs, (len(outputs), 1)))
    return (rows @ coefficients).reshape(outputs.shape[:2])


def _forms(outputs: Array, inputs: Array, fit: Fit | None) -> Iterator[_Features]:
    """From the fewest features on."""
    if fit is not None:
        yield partial(_misfits, fit)
    middle, count = np.median(outputs, axis=0), outputs.shape[1]
    yield lambda y, _: _with_one(np.sum(y**2, axis=1))
    axes = np.linalg.svd(outputs[:200] - middle, full_matrices=False)[2][: len(outputs) // _ROWS_A_FEATURE - 2]
    yield lambda y, _: _with_one((y - middle) @ axes.T, np.sum((y - middle) ** 2, axis=1))
    if 2 * count > _MOST_FEATURES:
        return
    yield lambda y, _: _with_one(y - middle, (y - middle) ** 2)
    yield lambda y, _: _quadratic(y - middle)
    if 0 < inputs.shape[1] < _MOST_FEATURES:
        yield lambda y, given: _quadratic(np.hstack([y - middle, given - inputs[0]]))
    for levels in (_KNOTS[1::3], _KNOTS):
        yield partial(_bent, middle, np.quantile(outputs, levels, axis=0))


def _with_one(*parts: Array) -> Array:
    return np.column_stack([np.ones(len(parts[0])), *parts])


def _quadratic(variables: Array) -> Array:
    first, second = np.triu_indices(variables.shape[1])
    return _with_one(variables, variables[:, first] * variables[:, second])


def _bent(middle: Array, knots: Array, outputs: Array, inputs: Array) -> Array:
    """A sum of one spline in each output, which may have kinks."""
    hinges = np.maximum(outputs[:, None] - knots, 0).reshape(len(outputs), -1)
    return _with_one(outputs - middle, (outputs - middle) ** 2, hinges, hinges**2)


def _misfits(fit: Fit, outputs: Array, inputs: Array) -> Array:
    """One for each curve, since an estimated sigma weighs the curves otherwise than the search did."""
    parts, start = [], 0
    for curve in fit.curves:
        measured, sigma = curve.measured.ravel(), curve.sigma.ravel()
        present = np.flatnonzero(np.isfinite(measured))
        units = np.where(sigma[present] > 0, sigma[present], 1.0)
        parts.append(MISFITS[fit.misfit](measured[present], units).total(outputs[:, start + present]))
        start += len(measured)
    return np.column_stack(parts)
