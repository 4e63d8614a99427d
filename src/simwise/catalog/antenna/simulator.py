"""From the antenna's place to the power at each receiver."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simwise.catalog.antenna.rooms import Region
from simwise.catalog.isolated import call_isolated
from simwise.types import Array, Point

TRANSMIT_DBM = 20.0
FLOOR_DBM = -100.0


@dataclass(frozen=True)
class AntennaSimulator:
    """Gives the received power in dBm, and NaN where no path leads. Only the receivers vary by chance."""

    scene: str
    frequency: float
    rays: int

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        assert isinstance(x, dict)
        setup, antenna = (self.scene, self.frequency, self.rays), np.array([x["x"], x["y"], x["z"]], dtype=float)
        gains = call_isolated("simwise.catalog.antenna.tracing:Tracer", setup, antenna, inputs)
        return TRANSMIT_DBM + 10 * np.log10(np.where(gains > 0, gains, np.nan))

    def fingerprint(self) -> str:
        scene = Path(self.scene).read_bytes() if os.path.isfile(self.scene) else self.scene.encode()
        return f"{hashlib.sha256(scene).hexdigest()} {self.frequency} {self.rays}"


def received_power(outputs: Array, inputs: Array) -> Array:
    """A receiver that no path reaches hears the noise floor."""
    return np.fmax(outputs, FLOOR_DBM)


@dataclass(frozen=True)
class UniformReceivers:
    region: Region

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        low, high = np.transpose(self.region)
        return rng.uniform(low, high, (count, 3))
