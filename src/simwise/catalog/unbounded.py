"""The parameter space that the L-GSO benchmarks share."""

from collections.abc import Iterable

from simwise.core.parameters import Real
from simwise.core.space import Space

SCALE = 5.0
"""One normalised unit, the same for every parameter: the papers' step of 0.1 is a step of 0.02."""


def unbounded_space(start: Iterable[float]) -> Space:
    """Parameters without bounds that arrive as an array."""
    return Space({f"x{i}": Real(start=float(value), scale=SCALE) for i, value in enumerate(start)}, named=False)
