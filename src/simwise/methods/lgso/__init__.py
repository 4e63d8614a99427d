"""L-GSO: gradient descent through a neural surrogate that is fitted near the current design."""

from simwise.methods.lgso.settings import LGSO, LazyLGSO
from simwise.models.ensemble import Ensemble
from simwise.models.flow import FFJORD
from simwise.models.gan import CramerGAN

__all__ = ["FFJORD", "LGSO", "CramerGAN", "Ensemble", "LazyLGSO"]
