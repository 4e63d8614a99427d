"""Magnets as Geant4 volumes. For the child process only."""

from collections.abc import Iterator, Sequence
from typing import Any

from simwise.catalog.muon_shield.geant4 import g4
from simwise.catalog.muon_shield.layout import Magnet, Section

Outline = list[tuple[float, float]]
Direction = tuple[int, int]

_MARGIN_CM = 1.0
_MIN_STEP_MM = 0.01


class Hall(g4.G4VUserDetectorConstruction):
    """An empty box around `magnets` and every muon's start. Beyond it muons fly straight, and need no tracking."""

    def __init__(self) -> None:
        super().__init__()
        self.magnets: Sequence[Magnet] = ()
        self.reach = (0.0, 0.0, 0.0)
        # Geant4 holds bare pointers to these, so they are made once and kept through every rebuild.
        self._fields: dict[tuple[float, float], tuple[Any, ...]] = {(0.0, 0.0): (g4.G4FieldManager(),)}

    def Construct(self) -> Any:
        sections = [section for magnet in self.magnets for section in (magnet.entry, magnet.exit)]
        corners = [(section.half_width, section.half_height, self.magnets[-1].end) for section in sections]
        half_sizes = [(max(sizes) + _MARGIN_CM) * g4.cm for sizes in zip(self.reach, *corners, strict=True)]
        hall = self._volume(g4.G4Box("hall", *half_sizes), "G4_Galactic")
        for magnet in self.magnets:
            _place(self._magnet(magnet), hall, magnet.start + magnet.length / 2)
        return _place(hall, None)

    def _magnet(self, magnet: Magnet) -> Any:
        """The core is what the other pieces leave of the block, so that no boundary runs along the beam."""
        entry, exit_, half_length = magnet.entry, magnet.exit, magnet.length / 2 * g4.cm
        sizes = entry.half_width, exit_.half_width, entry.half_height, exit_.half_height
        block = g4.G4Trd("magnet", *(size * g4.cm for size in sizes), half_length)
        volume = self._volume(block, "G4_Fe", (0, magnet.field))
        for (first, (along_x, along_y)), (last, _) in zip(_pieces(entry), _pieces(exit_), strict=True):
            corners = g4.G4TwoVectorVector([g4.G4TwoVector(x * g4.cm, y * g4.cm) for x, y in first + last])
            material = "G4_Fe" if along_x or along_y else "G4_Galactic"
            field = along_x * magnet.field, along_y * magnet.field
            _place(self._volume(g4.G4GenericTrap("piece", half_length, corners), material, field), volume)
        return volume

    def _volume(self, solid: Any, material: str, tesla: tuple[float, float] = (0.0, 0.0)) -> Any:
        if tesla not in self._fields:
            field = g4.G4UniformMagField(g4.G4ThreeVector(*tesla, 0) * g4.tesla)
            equation = g4.G4Mag_UsualEqRhs(field)
            stepper = g4.G4ExactHelixStepper(equation)  # exact in a uniform field, and the fastest
            finder = g4.G4ChordFinder(field, _MIN_STEP_MM, stepper)
            self._fields[tesla] = g4.G4FieldManager(field, finder, False), finder, stepper, equation, field
        volume = g4.G4LogicalVolume(solid, g4.G4NistManager.Instance().FindOrBuildMaterial(material), solid.GetName())
        volume.SetFieldManager(self._fields[tesla][0], False)
        return volume


def _place(volume: Any, mother: Any, z: float = 0.0) -> Any:
    return g4.G4PVPlacement(None, g4.G4ThreeVector(0, 0, z * g4.cm), volume, volume.GetName(), mother, False, 0)


def _pieces(section: Section) -> Iterator[tuple[Outline, Direction]]:
    """The coil gaps, return yokes and mitred bars, clockwise, with their field for a core field along +y."""
    core, height = section.core, section.height
    yoke, side, top = core + section.gap, section.half_width, section.half_height
    for right in (1, -1):
        yield _mirror([(core, -height), (core, height), (yoke, height), (yoke, -height)], right, 1), (0, 0)
        yield _mirror([(yoke, -height), (yoke, height), (side, top), (side, -top)], right, 1), (0, -1)
        for up in (1, -1):
            yield _mirror([(core, height), (0, top), (side, top), (yoke, height)], right, up), (right * up, 0)


def _mirror(outline: Outline, right: int, up: int) -> Outline:
    return [(right * x, up * y) for x, y in outline][:: right * up]
