"""Fitting a model to measurements: the problem, its data, and what a fit finds."""

from simwise.core.calibration.fit import Fit
from simwise.core.calibration.measurements import Measurements
from simwise.core.calibration.problem import Calibration

__all__ = ["Calibration", "Fit", "Measurements"]
