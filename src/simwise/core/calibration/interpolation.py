"""A model's curve at the places where the data were measured."""

import numpy as np
import scipy  # its submodules load on first use

from simwise.types import Array

_CURVATURE_MARGIN = 3.0


def interpolate(axis: Array, curve: Array, at: Array) -> Array:
    """A cubic spline where the curve is smooth, and straight lines beside a corner or a jump. `axis` rises strictly.

    Straight lines alone would flatten every peak, and bias the fit. A spline alone would ring after a switching edge.
    So the spline may leave each chord only as far as the smaller curvature at the chord's two ends explains.
    """
    straight = np.interp(at, axis, curve)
    if len(axis) < 5 or not np.isfinite(curve).all():
        return straight
    at, widths = np.clip(at, axis[0], axis[-1]), np.diff(axis)
    curvature = np.abs(np.diff(np.diff(curve) / widths)) / (widths[1:] + widths[:-1])
    curvature = np.r_[curvature[1:3].max(), curvature, curvature[-3:-1].max()]
    # At a point of inflection it is zero, but not on both sides of it, as it would be on one side beside a corner.
    curvature[1:-1] = np.maximum(curvature[1:-1], np.minimum(curvature[:-2], curvature[2:]))
    left = np.clip(np.searchsorted(axis, at) - 1, 0, len(widths) - 1)
    sag = np.minimum(curvature[left], curvature[left + 1]) * (at - axis[left]) * (axis[left + 1] - at)
    bend = scipy.interpolate.CubicSpline(axis, curve)(at) - straight
    return straight + np.clip(bend, -_CURVATURE_MARGIN * sag, _CURVATURE_MARGIN * sag)
