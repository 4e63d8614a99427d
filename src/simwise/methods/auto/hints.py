"""What a search may be told before its first run."""

from dataclasses import dataclass

from simwise.types import Array


@dataclass(frozen=True, eq=False)
class Hints:
    """What related problems suggest, in normalised coordinates."""

    start: Array | None = None
    radius: float | None = None
    stretch: Array | None = None
    """S, up to scale, such that S S' is the expected curvature."""
    samples: int | None = None
