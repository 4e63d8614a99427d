"""When and how wide to simulate."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simwise.methods.lgso.local_model import Reading
from simwise.types import Array


@dataclass(frozen=True, eq=False)
class Situation:
    """What a rule knows before a step."""

    u: Array
    step: int
    rounds: int
    spent: float
    reading: Reading | None
    """The surrogate's view of `u`. None if there is no usable one: a round follows, and a rule only sizes it."""
    idle: int
    """Steps since the last round."""
    offset: Array
    """From where the walk began, in units of the last round's radius, or of the usual one if that adapts."""
    radius: float
    """Of the last round."""
    usual_radius: float
    """What the settings give, or what adaptation has made of it."""
    momentum: Array
    first_gradient: Array
    """What the surrogate gave at the centre of the last round."""
    surprise: float
    """How wrong the previous surrogate was about that centre: from 0, not at all, to 1, even in the sign."""
    stalled: int
    """Rounds since the recommendation last improved."""


class Rule(Protocol):
    def decide(self, situation: Situation, rng: np.random.Generator) -> float | None:
        """The width of a round to run now, in usual radii, or None to step on the surrogate as it is."""


@dataclass(frozen=True)
class TrustRegion:
    """Simulate on leaving the box of the last round, or after `patience` steps, since a path can loop inside it.

    A patience of 1 is plain L-GSO, and an infinite `reach` simulates every so many steps.
    """

    patience: int = 1
    reach: float = math.inf

    def decide(self, situation: Situation, rng: np.random.Generator) -> float | None:
        left = np.abs(situation.offset).max() > self.reach + 1e-9  # five steps of a fifth are still inside
        return 1.0 if situation.reading is None or left or situation.idle >= self.patience else None
