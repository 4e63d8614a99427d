"""The designs that a problem allows: its bounds, the kinds of its parameters, and its known constraints."""

from simwise.core.domain.domain import Domain, Linearisation, NothingAllowedError
from simwise.core.domain.functions import KnownConstraint

__all__ = ["Domain", "KnownConstraint", "Linearisation", "NothingAllowedError"]
