"""The active muon shield of the SHiP experiment, on Geant4."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.catalog.isolated import require
from simwise.catalog.muon_shield.layout import PARAMETERS, iron_mass
from simwise.catalog.muon_shield.simulator import ShieldSimulator, hit_loss
from simwise.catalog.muon_shield.spectrum import Spectrum, as_muons
from simwise.checks import positive_number, unknown_name
from simwise.core.problem import Draw, Fidelity, Problem
from simwise.errors import ProblemError
from simwise.learning.family import Family
from simwise.types import Array, Point

__all__ = ["iron_mass", "muon_shield", "muon_shield_family"]

_CUTS = ("coarse", "fine", "both")
_COARSE_COST = 0.1
_REBUILD_IN_MUONS = {"coarse": 60, "fine": 6, "both": 6}


def muon_shield(
    inputs: Any = None,
    *,
    max_mass: float | None = None,
    cuts: str = "coarse",
    samples: int | tuple[int, int] = (400, 4000),
    reweight: bool = True,
) -> Problem:
    """Shape six magnets so that few muons reach the detector. Lengths are in cm.

    Args:
        inputs: your own muons, as a table, a table file or `(rng, n) -> table`. The columns are px, py, pz in GeV,
            x, y, z in cm, the PDG code, and optionally a weight. By default, a synthetic spectrum.
        max_mass: a limit on `iron_mass`, in tonnes.
        cuts: Geant4's production cuts, "coarse" or "fine"; "both" takes the coarse as a cheap fidelity of the fine.
        samples: muons in a run, or the fewest and the most.
        reweight: whether to favour the muons that the runs so far show to matter. Runs of a few muons do not.
    """
    require("geant4_pybind", "Geant4", "muon-shield")
    if cuts not in _CUTS:
        raise unknown_name("cuts", cuts, _CUTS)
    problem = Problem(
        ShieldSimulator("coarse" if cuts == "coarse" else "fine"),
        parameters=PARAMETERS,
        inputs=Spectrum() if inputs is None else _Checked(inputs) if callable(inputs) else as_muons(inputs),
        loss=hit_loss,
        samples=samples,
        run_cost=_REBUILD_IN_MUONS[cuts],
        known_constraints=[] if max_mass is None else [_MassLimit(positive_number("max_mass", max_mass))],
        fidelities=[Fidelity(ShieldSimulator("coarse"), _COARSE_COST)] if cuts == "both" else [],
    )
    problem.reweight = bool(reweight) and problem.obstacle_to_reweighting is None
    return problem


def muon_shield_family(**options: Any) -> Family:
    """Shields for harder and softer spectra. `options` go to `muon_shield`."""
    muon_shield(**options)
    return Family(lambda rng: muon_shield(Spectrum(rng.uniform(300, 380), rng.uniform(5, 7)), **options))


@dataclass(frozen=True)
class _Checked:
    draw: Draw

    def __call__(self, rng: np.random.Generator, count: int) -> Array:
        return as_muons(self.draw(rng, count))


@dataclass(frozen=True)
class _MassLimit:
    tonnes: float

    def __post_init__(self) -> None:
        lightest = iron_mass({name: parameter.limits[0] for name, parameter in PARAMETERS.items()})
        if self.tonnes < lightest:
            raise ProblemError(
                f"max_mass is {self.tonnes:g}, but the lightest shield has {lightest:.0f} tonnes. Raise it."
            )

    def __call__(self, x: Point) -> float:
        assert isinstance(x, dict)
        return iron_mass(x) / self.tonnes - 1

    def fingerprint(self) -> str:
        return repr(self)
