"""How a fit ends: a check that the answer is a minimum, and its errors."""

from simwise.core.calibration import Fit
from simwise.study.fit.conclusion import FitConclusion

conclude = FitConclusion
restore = Fit.from_state
