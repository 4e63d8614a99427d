"""A stand-alone Geant4 program: 3 GeV muons cross an iron absorber and a magnet. It knows nothing of simwise.

    python spectrometer.py ABSORBER_M FIELD_TESLA SEED MUONS

It writes hits.csv: the muons in each 4 cm strip of a detector 2 m behind the magnet. The field moves the peak. The
absorber widens it by scattering, and moves it too, because a slower muon bends more.
"""

import os
import sys
from pathlib import Path

import numpy as np

# Muons need none of Geant4's data sets, but it asks for this file before the import.
Path("ENSDFSTATE.dat").touch()
os.environ.update(dict.fromkeys(["GEANT4_DATA_DIR", "G4ENSDFSTATEDATA", "G4LEDATA", "G4LEVELGAMMADATA"], os.getcwd()))

import geant4_pybind as g4  # noqa: E402

DETECTOR_M, STRIPS_M = 3.0, np.linspace(-0.8, 0.4, 31)
thickness, strength = float(sys.argv[1]) * g4.m, float(sys.argv[2]) * g4.tesla
seed, muons = int(sys.argv[3]), int(sys.argv[4])
crossings = []


class Beamline(g4.G4VUserDetectorConstruction):
    """The absorber ends at z = 0, the magnet spans the next metre, and the world ends at the detector."""

    def Construct(self):
        def volume(name, material, length, mother=None, z=0.0):
            box = g4.G4Box(name, 2 * g4.m, 2 * g4.m, length / 2)
            logical = g4.G4LogicalVolume(box, g4.G4NistManager.Instance().FindOrBuildMaterial(material), name)
            return logical, g4.G4PVPlacement(None, g4.G4ThreeVector(0, 0, z), logical, name, mother, False, 0)

        world, placed = volume("world", "G4_Galactic", 2 * DETECTOR_M * g4.m)
        volume("absorber", "G4_Fe", thickness, world, -thickness / 2)
        magnet, _ = volume("magnet", "G4_Galactic", g4.m, world, g4.m / 2)
        self.field = g4.G4UniformMagField(g4.G4ThreeVector(0, strength, 0))
        self.bending = g4.G4FieldManager(self.field)
        magnet.SetFieldManager(self.bending, True)
        return placed


class Source(g4.G4VUserPrimaryGeneratorAction):
    def __init__(self):
        super().__init__()
        self.gun = g4.G4ParticleGun(g4.G4MuonPlus.Definition())
        self.gun.SetParticleMomentum(g4.G4ThreeVector(0, 0, 3 * g4.GeV))
        self.gun.SetParticlePosition(g4.G4ThreeVector(0, 0, -2 * g4.m))

    def GeneratePrimaries(self, event):
        self.gun.GeneratePrimaryVertex(event)


class PrimariesOnly(g4.G4UserStackingAction):
    def ClassifyNewTrack(self, track):
        return g4.fUrgent if track.GetParentID() == 0 else g4.fKill


class Detector(g4.G4UserTrackingAction):
    def PostUserTrackingAction(self, track):
        if (end := track.GetPosition() / g4.m).z > 0.999 * DETECTOR_M:
            crossings.append(end.x)


kernel = g4.G4RunManagerFactory.CreateRunManager(g4.G4RunManagerType.Serial)
parts = [Beamline(), g4.G4VModularPhysicsList()]
parts[1].RegisterPhysics(g4.G4EmStandardPhysics())
for part in parts:
    kernel.SetUserInitialization(part)
parts += [Source(), PrimariesOnly(), Detector()]
for part in parts[2:]:
    kernel.SetUserAction(part)
kernel.Initialize()
g4.G4UImanager.GetUIpointer().ApplyCommand("/run/setCut 1 m")
for particle in (g4.G4Gamma, g4.G4Electron, g4.G4Positron):  # no shower is followed, and that would need data sets
    processes = particle.Definition().GetProcessManager()
    for index in range(processes.GetProcessListLength() - 1, 0, -1):
        processes.RemoveProcess(index)
g4.G4Random.setTheSeed(seed)
kernel.BeamOn(muons)
table = np.c_[(STRIPS_M[1:] + STRIPS_M[:-1]) / 2, np.histogram(crossings, STRIPS_M)[0]]
np.savetxt("hits.csv", table, "%.2f,%d", header="position,hits", comments="")
os._exit(0)  # Geant4 crashes in a normal exit
