"""Find the best design for a slow, noisy, gradient-free simulator with the least simulation."""

from simwise import methods
from simwise.core.calibration import Calibration, Measurements
from simwise.core.equal import Equal
from simwise.core.objective import Objective
from simwise.core.parameters import Choice, Integer, Real
from simwise.core.prior import Prior, load_prior
from simwise.core.problem import Fidelity, Problem
from simwise.core.result import Result
from simwise.core.scenarios import Scenarios
from simwise.core.statistics import CVaR, Quantile
from simwise.errors import SimwiseError
from simwise.learning.family import Family
from simwise.learning.train import train
from simwise.study.minimize import minimize
from simwise.study.study import Study

__version__ = "0.2.0"
__all__ = [
    "CVaR",
    "Calibration",
    "Choice",
    "Equal",
    "Family",
    "Fidelity",
    "Integer",
    "Measurements",
    "Objective",
    "Prior",
    "Problem",
    "Quantile",
    "Real",
    "Result",
    "Scenarios",
    "SimwiseError",
    "Study",
    "load_prior",
    "methods",
    "minimize",
    "train",
]
