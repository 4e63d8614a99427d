"""L-GSO: gradient descent through a neural surrogate that is fitted near the current design."""

from simwise.methods.lgso.settings import LGSO, LazyLGSO
from simwise.models.ensemble import Ensemble

__all__ = ["LGSO", "Ensemble", "LazyLGSO"]
