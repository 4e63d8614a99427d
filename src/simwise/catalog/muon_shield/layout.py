"""Where the iron is. Lengths are in cm; the beam runs along z from the target at z = 0, and y is up."""

from collections.abc import Mapping
from typing import NamedTuple

from simwise.core.parameters import Real

FIELD_TESLA = 1.7
DETECTOR_Z = 10_000.0
_IRON_KG_PER_CM3 = 7.87e-3
_SPACING = 1.0
_END_PIECE_LENGTH = 20.0
_COIL_AREA = 100.0  # gap times half-height: the coil has to fit

_BOUNDS = {
    "half_length": (170, 305),
    "core_in": (3, 100),
    "core_out": (3, 100),
    "height_in": (20, 250),
    "height_out": (20, 250),
    "gap_in": (2, 70),
    "gap_out": (2, 70),
}
_START = (
    (208, 72, 51, 29, 46, 10, 7),
    (207, 54, 38, 46, 192, 14, 9),
    (281, 10, 31, 35, 31, 51, 11),
    (248, 3, 32, 54, 24, 8, 8),
    (305, 22, 32, 209, 35, 8, 13),
    (242, 33, 77, 85, 241, 9, 26),
)
PARAMETERS = {
    f"m{number}_{name}": Real(*bounds, start=start)
    for number, row in enumerate(_START, 1)
    for (name, bounds), start in zip(_BOUNDS.items(), row, strict=True)
}


class Section(NamedTuple):
    """A magnet's cross-section: the core is |x| < core, the two coil gaps are |y| < height, and yokes close it."""

    core: float
    height: float
    gap: float

    @property
    def half_width(self) -> float:
        return 2 * self.core + self.gap

    @property
    def half_height(self) -> float:
        return self.height + self.core

    @property
    def iron_area(self) -> float:
        return 4 * self.half_width * self.half_height - 4 * self.gap * self.height


class Magnet(NamedTuple):
    """Its section changes linearly from `entry` at z = `start` to `exit`. `field` is the core's, in tesla along y."""

    start: float
    length: float
    entry: Section
    exit: Section
    field: float

    @property
    def end(self) -> float:
        return self.start + self.length

    @property
    def mass(self) -> float:
        # The area is quadratic in z, so Simpson's rule is exact.
        middle = Section(*((first + last) / 2 for first, last in zip(self.entry, self.exit, strict=True)))
        mean_area = (self.entry.iron_area + 4 * middle.iron_area + self.exit.iron_area) / 6
        return _IRON_KG_PER_CM3 * self.length * mean_area


_ABSORBER = ((140.0, Section(40, 150, 2)), (340.0, Section(80, 150, 2)))


def magnets(x: Mapping[str, float]) -> list[Magnet]:
    """The two fixed magnets of the hadron absorber, the six of the design, and the end piece."""
    pieces = [(length, section, section, FIELD_TESLA) for length, section in _ABSORBER]
    for number in range(1, len(_START) + 1):
        ends = [_section(x, number, side) for side in ("in", "out")]
        pieces.append((2 * x[f"m{number}_half_length"], ends[0], ends[1], FIELD_TESLA * (1 if number <= 3 else -1)))
    pieces.append((_END_PIECE_LENGTH, ends[1], ends[1], -FIELD_TESLA))
    placed: list[Magnet] = []
    for piece in pieces:
        placed.append(Magnet((placed[-1].end if placed else 0.0) + _SPACING, *piece))
    return placed


def iron_mass(x: Mapping[str, float]) -> float:
    """The mass of the whole shield, absorber included, in tonnes."""
    return sum(magnet.mass for magnet in magnets(x)) / 1000


def _section(x: Mapping[str, float], number: int, side: str) -> Section:
    core, height, gap = (x[f"m{number}_{name}_{side}"] for name in Section._fields)
    return Section(core, height, max(gap, _COIL_AREA / height))
