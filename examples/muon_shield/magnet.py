"""A stand-alone Geant4 program: muons through one block of magnetised iron. It knows nothing of simwise.

    python magnet.py HALF_WIDTH_M LENGTH_M MUONS.npy ENDS.npy

A row of MUONS is px, py, pz (GeV), the charge and a seed. A row of ENDS is x, y, z (m) and px, py, pz (GeV)
where that muon stops, or crosses the detector plane, or leaves the hall.
"""

import os
import sys
from pathlib import Path

import numpy as np

# Muons need none of Geant4's data sets, but it asks for this file before the import.
data = Path(sys.argv[4]).resolve().parent
(data / "ENSDFSTATE.dat").touch()
os.environ.update(dict.fromkeys(["GEANT4_DATA_DIR", "G4ENSDFSTATEDATA", "G4LEDATA", "G4LEVELGAMMADATA"], str(data)))

import geant4_pybind as g4  # noqa: E402

DETECTOR_M = 40
half_width, length = (float(word) * g4.m for word in sys.argv[1:3])
muons, ends = np.load(sys.argv[3]), []


class Hall(g4.G4VUserDetectorConstruction):
    def Construct(self):
        material = g4.G4NistManager.Instance().FindOrBuildMaterial
        hall = g4.G4LogicalVolume(g4.G4Box("hall", *[DETECTOR_M * g4.m] * 3), material("G4_Galactic"), "hall")
        iron = g4.G4LogicalVolume(g4.G4Box("iron", half_width, 0.5 * g4.m, length / 2), material("G4_Fe"), "iron")
        self.field = g4.G4UniformMagField(g4.G4ThreeVector(0, 1.7 * g4.tesla, 0))
        self.field_manager = g4.G4FieldManager(self.field)
        iron.SetFieldManager(self.field_manager, True)
        g4.G4PVPlacement(None, g4.G4ThreeVector(0, 0, g4.m + length / 2), iron, "iron", hall, False, 0)
        return g4.G4PVPlacement(None, g4.G4ThreeVector(), hall, "hall", None, False, 0)


class Beam(g4.G4VUserPrimaryGeneratorAction):
    def GeneratePrimaries(self, event):
        px, py, pz, charge, seed = muons[event.GetEventID()]
        g4.G4Random.setTheSeed(int(seed))  # each muon keeps its luck when the design changes
        gun = g4.G4ParticleGun((g4.G4MuonPlus if charge > 0 else g4.G4MuonMinus).Definition())
        gun.SetParticleMomentum(g4.G4ThreeVector(px, py, pz) * g4.GeV)
        gun.GeneratePrimaryVertex(event)


class NoShowers(g4.G4UserStackingAction):
    def ClassifyNewTrack(self, track):
        return g4.fKill if track.GetParentID() else g4.fUrgent


class Recorder(g4.G4UserTrackingAction):
    def PostUserTrackingAction(self, track):
        place, momentum = track.GetPosition() / g4.m, track.GetMomentum() / g4.GeV
        ends.append([place.x, place.y, place.z, momentum.x, momentum.y, momentum.z])


manager = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
hall, physics = Hall(), g4.G4VModularPhysicsList()
physics.RegisterPhysics(g4.G4EmStandardPhysics())
manager.SetUserInitialization(hall)
manager.SetUserInitialization(physics)
actions = [Beam(), NoShowers(), Recorder()]
for action in actions:
    manager.SetUserAction(action)
manager.Initialize()
g4.G4UImanager.GetUIpointer().ApplyCommand("/run/setCut 1 m")
for shower_particle in (g4.G4Gamma, g4.G4Electron, g4.G4Positron):  # their physics would need the data sets
    processes = shower_particle.Definition().GetProcessManager()
    while processes.GetProcessListLength() > 1:
        processes.RemoveProcess(1)
manager.BeamOn(len(muons))
np.save(sys.argv[4], ends)
os._exit(0)  # Geant4 crashes in a normal exit
