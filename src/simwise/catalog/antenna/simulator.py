"""From the antenna's place to the power at each receiver."""

import hashlib
import html
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simwise.catalog.antenna.rooms import Region
from simwise.catalog.isolated import call_isolated
from simwise.execution.digests import digests
from simwise.types import Array, Point

TRANSMIT_DBM = 20.0
FLOOR_DBM = -100.0

_FILE_NAME = re.compile(
    r"""filename\s*=\s*(["'])(.*?)\1|<string\b(?=[^>]*["']filename["'])[^>]*value\s*=\s*(["'])(.*?)\3"""
)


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
        parts = "".join(f" {digest}" for digest in self._parts().values())
        return f"{hashlib.sha256(scene).hexdigest()} {self.frequency} {self.rays}{parts}"

    def former_fingerprints(self) -> list[str]:
        """Release 0.1.0 left out the meshes."""
        return [" ".join(self.fingerprint().split()[:3])]

    def _parts(self) -> dict[str, str]:
        """The digests of the meshes, and of the XML files that the scene includes."""
        if not os.path.isfile(self.scene):
            return {}
        folder, files = Path(self.scene).parent, [Path(self.scene)]
        for file in files:  # the list grows
            if file.suffix.lower() == ".xml" or file == files[0]:
                names = (match[2] or match[4] or "" for match in _FILE_NAME.finditer(file.read_text(errors="replace")))
                found = (home / html.unescape(name) for name in names for home in (file.parent, folder))
                known = set(files)
                files += [
                    path for path in dict.fromkeys(map(Path.resolve, found)) if path not in known and path.is_file()
                ]
        return digests(files[1:], folder)


def received_power(outputs: Array, inputs: Array) -> Array:
    """A receiver that no path reaches hears the noise floor."""
    return np.fmax(outputs, FLOOR_DBM)


@dataclass(frozen=True)
class UniformReceivers:
    region: Region

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        low, high = np.transpose(self.region)
        return rng.uniform(low, high, (count, 3))
