"""All that the default method remembers beside the runs, which it names by their row in the archive."""

from dataclasses import dataclass, field
from typing import Any

from simwise.models.kernel import Hyperparameters
from simwise.types import Array


@dataclass(frozen=True, eq=False)
class Hints:
    """What related problems suggest, in normalised coordinates."""

    start: Array | None = None
    radius: float | None = None
    stretch: Array | None = None
    """S, up to scale, such that S S' is the expected curvature."""
    samples: int | None = None


@dataclass
class Memory:
    # The trust region.
    radius: float
    penalties: Array
    """The price of violating each constraint."""
    centre: int | None = None
    mark: int | None = None
    """The centre at the last significant gain."""
    stall: int = 0
    """Runs since then."""
    first_current: int = 0
    """The id of the first run proposed from this centre."""
    in_flight: int = 1
    """How many runs were last under way together."""
    short_steps: int = 0
    quiet: int = 0
    """Steps in a row that promised nothing."""
    first_value: float | None = None

    # What the next run uses.
    samples: int = 1
    stream: int = 0
    level: int = -1
    doubts: int = 0
    """Steps whose outcome could not be told from noise."""
    repeated: bool = False
    idle_redraws: int = 0
    """New streams since the last significant gain."""

    # What the models were last fitted to, and with.
    window: list[int] = field(default_factory=list)
    pivot: int = 0
    paired: list[int] = field(default_factory=list)
    """The runs of the window that share the stream."""
    deterministic: bool = False
    on_plateau: bool = False
    hyper: dict[str, Hyperparameters] = field(default_factory=dict)
    trust: list[float] = field(default_factory=list)
    """For each target, by how much the sample model has lately predicted better than the mean model: -1 to 1."""

    # Descents from new starts.
    first_row: int = 0
    champion: dict[str, Any] | None = None
    """The best end of an earlier descent, as the fields of a `Recommendation`."""
    disappointment: int = 0
    tried_choices: list[list[int]] = field(default_factory=list)
    """The combinations of choices that have had a descent."""
    keeps_choices: bool = False
    ending: str = ""

    # Checks of a cheap level against the true simulator.
    checks: list[list[int]] = field(default_factory=list)
    """Pairs of a cheap run and the true run of the same design."""
    unchecked_cost: float = 0.0
    helpful_levels: list[int] = field(default_factory=list)
