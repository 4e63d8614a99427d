"""All that the default method remembers beside the runs."""

from dataclasses import dataclass, field
from typing import Any

from simwise.core.types import Array
from simwise.models.kernel import Hyperparameters


@dataclass
class Memory:
    """Runs are named by their row in the archive."""

    radius: float
    samples: int
    level: int
    """The fidelity being searched."""
    penalties: Array
    """The price of violating each constraint."""
    trust: Array
    """For each target, how much better the sample model has lately predicted than the mean model, in logarithm."""
    stream: int = 0
    centre: int | None = None
    pivot: int | None = None
    """The run around which the models were fitted."""
    fitted_stream: int = 0
    fitted_samples: int = 0
    deterministic: bool = False
    window: list[int] = field(default_factory=list)
    hyper: dict[str, Hyperparameters] = field(default_factory=dict)

    mark: int | None = None
    """The centre at the last significant gain."""
    stall: int = 0
    """Runs since then."""
    quiet: int = 0
    """Steps in a row that promised nothing."""
    first_value: float | None = None

    first_row: int = 0
    """Where the current descent began."""
    champion: dict[str, Any] | None = None
    """The best end of an earlier descent."""
    fruitless: int = 0
    opening: Array | None = None
    """Where the next descent starts."""

    checked: int | None = None
    """The last true run that checked the cheap level."""
    checked_cheap: int | None = None
    checks_passed: int = 0
    unchecked_cost: float = 0.0
    helpful_levels: list[int] = field(default_factory=list)

    embedded: bool = False
    """Whether the search keeps to the prior's embedding."""
