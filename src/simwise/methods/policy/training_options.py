"""Which policy `train` makes, and how."""

import math
from dataclasses import dataclass

from simwise.checks import is_number, unknown_name, whole_number
from simwise.errors import ProblemError

KINDS = ("when", "width", "warm")
STATES = ("general", "papers")


@dataclass(frozen=True, kw_only=True)
class PolicyTraining:
    kind: str = "width"
    """ "when" to simulate; also how wide, "width"; or both with a surrogate that is never reset, "warm"."""
    state: str = "general"
    """What the policy sees: "general" features without dimension or units, or the "papers"' design and counters."""
    uncertainty: bool = True
    """Whether it sees the ensemble's disagreement."""
    from_scratch: bool = False
    """With the general state, training otherwise goes on from the shipped policy."""
    target: float | None = None
    """The value that solves a problem. By default, 90 % of what lazy L-GSO gains on it, which takes runs to find."""
    free_check: bool = False
    """The papers' unpaid test after every step. Only the catalog's problems have a truth for it to look at."""
    iterations: int = 100
    episodes: int = 8
    """For each iteration."""
    validation_episodes: int = 8
    validate_every: int = 4
    max_rounds: int = 50
    max_steps: int = 1000

    def __post_init__(self) -> None:
        for name, known in (("kind", KINDS), ("state", STATES)):
            if getattr(self, name) not in known:
                raise unknown_name(f"policy {name}", getattr(self, name), known)
        for name in ("iterations", "episodes", "validation_episodes", "validate_every", "max_rounds", "max_steps"):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), 1))
        if self.target is not None and not (is_number(self.target) and math.isfinite(self.target)):
            raise ProblemError(f"target must be a finite number, not {self.target!r}.")
