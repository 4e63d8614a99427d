"""The muons that enter the shield: a synthetic spectrum, or the user's table.

A muon is a row of px, py, pz (GeV), x, y, z (cm), its PDG code (13 is mu-, -13 is mu+) and its weight.
"""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import i0

from simwise.errors import ProblemError
from simwise.io.tables import read_numbers
from simwise.types import Array

_BEAM_GEV = 400.0
_LOWEST_GEV = 1.0
_WIDEST_ANGLE = 0.1
_BEAM_SPOT_CM = 3.0
_PLAIN_SHARE = 0.25  # drawn without bias, which keeps every weight at or below 4 whatever the design
_AZIMUTH_FOCUS = 3.0
_COLUMNS = "px, py, pz in GeV, x, y, z in cm, the PDG code, and optionally a weight"


@dataclass(frozen=True)
class Spectrum:
    """Flat in momentum, in azimuth, and in transverse momentum up to its limit at that momentum; either charge.

    Most draws favour the muons that are hard to sweep aside: fast, at a wide angle, and aimed against the bend.
    The weights undo that, so a weighted mean is the mean over the flat spectrum.
    """

    top_momentum: float = 350.0
    top_transverse: float = 6.0

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        favoured = rng.random(count) >= _PLAIN_SHARE
        speed = rng.random(count) ** np.where(favoured, 1 / 2, 1)
        width = rng.random(count) ** np.where(favoured, 1 / 3, 1)
        azimuth = rng.vonmises(0, _AZIMUTH_FOCUS * favoured)
        bias = 2 * speed * 3 * width**2 * np.exp(_AZIMUTH_FOCUS * np.cos(azimuth)) / i0(_AZIMUTH_FOCUS)
        weight = 1 / (_PLAIN_SHARE + (1 - _PLAIN_SHARE) * bias)

        momentum = _LOWEST_GEV + speed * (self.top_momentum - _LOWEST_GEV)
        limit = np.minimum(_WIDEST_ANGLE * momentum, self.top_transverse * np.sqrt(1 - (momentum / _BEAM_GEV) ** 2))
        transverse, bend = width * limit, rng.choice([-1.0, 1.0], count)
        px, py = -bend * transverse * np.cos(azimuth), transverse * np.sin(azimuth)
        spot = rng.normal(0, _BEAM_SPOT_CM, (count, 2))
        return np.column_stack([px, py, np.sqrt(momentum**2 - transverse**2), spot, np.zeros(count), 13 * bend, weight])


def as_muons(source: Any) -> Array:
    """Check a table or a table file, and give each muon a weight of 1 if it has none."""
    is_file = isinstance(source, str | os.PathLike)
    name, numbers = (os.fspath(source), read_numbers(Path(source))) if is_file else ("inputs", source)
    try:
        muons = np.array(numbers, dtype=float)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"{name} must be a table of muons ({_COLUMNS}): {error}.") from error
    if muons.ndim != 2 or muons.shape[1] not in (7, 8) or not len(muons):
        raise ProblemError(f"{name} has shape {muons.shape}. Give one row a muon: {_COLUMNS}.")
    if muons.shape[1] == 7:
        muons = np.column_stack([muons, np.ones(len(muons))])
    size = np.linalg.norm(muons[:, :3], axis=1)
    faults = {
        "has a value that is not finite. Fill it in, or remove the row": ~np.isfinite(muons).all(axis=1),
        "has a PDG code other than 13 (mu-) or -13 (mu+). Put the code in column 7": np.abs(muons[:, 6]) != 13,
        "has no momentum. Remove the row": size == 0,
        "has more than 10 TeV. Give momenta in GeV": size > 1e4,
        "starts more than 20 m from the target. Give positions in cm, with the absorber's face at z = 0": (
            np.abs(muons[:, 3:6]).max(axis=1) > 2000
        ),
        "has a negative weight. Remove the row": muons[:, 7] < 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise ProblemError(f"{name}: muon {np.argmax(rows) + 1} {fault}.")
    return muons
