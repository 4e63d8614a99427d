"""The options of L-GSO and of its lazy form."""

import math
from dataclasses import dataclass

from simwise.checks import is_number, positive_number
from simwise.methods.lgso.descent import SurrogateDescent
from simwise.methods.lgso.options import DescentSettings
from simwise.methods.lgso.rules import TrustRegion
from simwise.methods.protocol import Context, Method


@dataclass(frozen=True, kw_only=True, repr=False)
class LGSO(DescentSettings):
    """Algorithm 1 of "Black-Box Optimization with Local Generative Surrogates": a round before every step."""

    name = "lgso"

    def start(self, context: Context) -> Method:
        return SurrogateDescent(self, context, TrustRegion())


@dataclass(frozen=True, kw_only=True, repr=False)
class LazyLGSO(DescentSettings):
    """The TrustRegion heuristic: a round only when the design leaves the box of the last one."""

    patience: int = 30
    """The most steps on one surrogate."""
    reach: float = 1.0
    """How many radii the design may move from the last round. With infinity, a round comes every `patience` steps."""

    name = "lgso-lazy"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._whole("patience", 1)
        if not (is_number(self.reach) and self.reach == math.inf):
            positive_number("reach", self.reach)

    def start(self, context: Context) -> Method:
        return SurrogateDescent(self, context, TrustRegion(self.patience, self.reach))
