"""From a design and muons to where they cross the detector plane, and what that costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simwise.catalog.isolated import call_isolated
from simwise.catalog.muon_shield.layout import DETECTOR_Z, Magnet, magnets
from simwise.types import Array, Point

SENSITIVE_X = (-300.0, 260.0)
"""For a mu-, which the shield bends to +x; mirrored for a mu+. The papers' a1 = 560 is its width, and a2 = 300."""
SENSITIVE_HALF_HEIGHT = 500.0
_FAR = 2000.0  # a slow muon can cross the plane a kilometre away, which would swamp any model of the rest
_SLOWEST_GEV = 1.0


def track(pieces: Sequence[Magnet], muons: Array, rng: np.random.Generator, cuts: str) -> Array:
    """Each muon's (px, py, pz, x, y, z) where it stops or has left the magnets behind."""
    seeds = rng.integers(1, 2**62, size=len(muons))
    return call_isolated("simwise.catalog.muon_shield.tracking:Tracker", (cuts,), pieces, muons, seeds)


@dataclass(frozen=True)
class ShieldSimulator:
    """Gives (x, y) in cm at the detector plane, for misses too. NaN is a muon that stopped or turned back."""

    cuts: str

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        assert isinstance(x, dict)
        ends = track(magnets(x), inputs, rng, self.cuts)
        momentum, position = ends[:, :3], ends[:, 3:]
        arrives = (momentum[:, 2] > 0) & (np.linalg.norm(momentum, axis=1) > _SLOWEST_GEV)
        slopes = momentum[:, :2] / np.where(arrives, momentum[:, 2], np.nan)[:, None]
        return np.clip(position[:, :2] + slopes * (DETECTOR_Z - position[:, 2:]), -_FAR, _FAR)

    def fingerprint(self) -> str:
        return repr(self)


def hit_loss(outputs: Array, inputs: Array) -> Array:
    """The weighted score of each muon: 1 at the edge that it is bent away from, 0 at the other and for a miss."""
    low, high = SENSITIVE_X
    along_bend = np.sign(inputs[:, 6]) * outputs[:, 0]
    hit = (along_bend >= low) & (along_bend <= high) & (np.abs(outputs[:, 1]) < SENSITIVE_HALF_HEIGHT)
    return inputs[:, 7] * np.sqrt(np.where(hit, (high - along_bend) / (high - low), 0.0))
