"""Track muons through magnets with Geant4. For the child process only."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.catalog.muon_shield.geant4 import g4
from simwise.catalog.muon_shield.geometry import Hall
from simwise.catalog.muon_shield.layout import Magnet
from simwise.errors import SimulationError
from simwise.types import Array

_PHYSICS = {
    # Option 3 scatters muons by the Urban model, which crosses a magnet in one step; the default list takes ten.
    "coarse": (g4.G4EmStandardPhysics_option3, "1 m"),
    "fine": (g4.G4EmStandardPhysics, "1 cm"),
}
_KILL, _TRACK = g4.G4ClassificationOfNewTrack.fKill, g4.G4ClassificationOfNewTrack.fUrgent


class Tracker:
    """One Geant4 kernel, which a process can make only once. `cuts` is "coarse" or "fine"."""

    def __init__(self, cuts: str) -> None:
        constructor, self._cut = _PHYSICS[cuts]
        self._manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
        self._hall, self._physics = Hall(), g4.G4VModularPhysicsList()
        self._physics.RegisterPhysics(constructor())
        self._manager.SetUserInitialization(self._hall)
        self._manager.SetUserInitialization(self._physics)
        self._gun, self._ends, self._stacking = _Gun(), _Ends(), _MuonsOnly()
        for action in (self._gun, self._ends, self._stacking):
            self._manager.SetUserAction(action)

    def __call__(self, magnets: Sequence[Magnet], muons: Array, seeds: Array) -> Array:
        """Each muon's momentum and position where it stops or leaves the hall. `muons` has them at the start."""
        started = bool(self._hall.magnets)
        self._hall.magnets, self._hall.reach = magnets, tuple(np.abs(muons[:, 3:6]).max(axis=0))
        if started:
            _command("/run/reinitializeGeometry true")
        else:
            self._start()
        self._gun.load(muons, seeds)
        self._ends.rows.clear()
        self._manager.BeamOn(len(muons))
        if len(self._ends.rows) != len(muons):
            raise SimulationError(f"Geant4 tracked {len(self._ends.rows)} of {len(muons)} muons. Check their starts.")
        return np.array(self._ends.rows) / np.repeat([g4.GeV, g4.cm], 3)

    def _start(self) -> None:
        _command("/process/em/fluo false")
        self._manager.Initialize()
        _command(f"/run/setCut {self._cut}")
        # Their processes would load data sets, and no shower is followed. Transportation is process 0.
        for particle in (g4.G4Gamma, g4.G4Electron, g4.G4Positron):
            processes = particle.Definition().GetProcessManager()
            for index in range(processes.GetProcessListLength() - 1, 0, -1):
                processes.RemoveProcess(index)


def _command(text: str) -> None:
    g4.G4UImanager.GetUIpointer().ApplyCommand(text)


class _Gun(g4.G4VUserPrimaryGeneratorAction):
    def __init__(self) -> None:
        super().__init__()
        self._gun = g4.G4ParticleGun(1)
        self._particles = {13: g4.G4MuonMinus.Definition(), -13: g4.G4MuonPlus.Definition()}

    def load(self, muons: Array, seeds: Array) -> None:
        mass, momenta = self._particles[13].GetPDGMass(), muons[:, :3] * g4.GeV
        kinetic = np.hypot(np.linalg.norm(momenta, axis=1), mass) - mass
        columns = seeds, muons[:, 6].astype(int), kinetic, momenta, muons[:, 3:6] * g4.cm
        self._shots = zip(*(column.tolist() for column in columns), strict=True)

    def GeneratePrimaries(self, event: Any) -> None:
        seed, code, kinetic, momentum, position = next(self._shots)
        # A seed for each muon: otherwise one muon's extra step would change the luck of all that follow.
        g4.G4Random.setTheSeed(seed)
        gun = self._gun
        gun.SetParticleDefinition(self._particles[code])
        gun.SetParticleEnergy(kinetic)
        gun.SetParticleMomentumDirection(g4.G4ThreeVector(*momentum))
        gun.SetParticlePosition(g4.G4ThreeVector(*position))
        gun.GeneratePrimaryVertex(event)


class _MuonsOnly(g4.G4UserStackingAction):
    def ClassifyNewTrack(self, track: Any) -> Any:
        return _KILL if track.GetParentID() else _TRACK


class _Ends(g4.G4UserTrackingAction):
    def __init__(self) -> None:
        super().__init__()
        self.rows: list[tuple[float, ...]] = []

    def PostUserTrackingAction(self, track: Any) -> None:
        momentum, position = track.GetMomentum(), track.GetPosition()
        self.rows.append((momentum.x, momentum.y, momentum.z, position.x, position.y, position.z))
