"""The two furnished rooms, as Sionna scenes. Lengths are in metres, z is up, and a corner is the origin."""

from typing import NamedTuple

Span = tuple[float, float]
Region = tuple[Span, Span, Span]

RECEIVER_HEIGHTS = (1.3, 1.5)
_CLEARANCE = 0.05  # an antenna has a size, and one inside a wall has no paths
_THICKNESS = {
    "concrete": 0.2,
    "plasterboard": 0.025,
    "ceiling_board": 0.02,
    "glass": 0.01,
    "wood": 0.03,
    "metal": 0.002,
}


class Box(NamedTuple):
    """A box of an ITU-R P.2040 material, or a sheet when one span has no length."""

    material: str
    x: Span
    y: Span
    z: Span


class Room(NamedTuple):
    size: tuple[float, float, float]
    antenna_heights: Span
    furniture: tuple[Box, ...]

    def region(self, heights: Span) -> Region:
        width, depth, _ = self.size
        return (_CLEARANCE, width - _CLEARANCE), (_CLEARANCE, depth - _CLEARANCE), heights

    def xml(self) -> str:
        x, y, z = ((0.0, length) for length in self.size)
        shell = [Box("concrete", x, y, (0, 0)), Box("ceiling_board", x, y, (z[1], z[1]))]
        shell += [Box("concrete", (0, 0), y, z), Box("plasterboard", (x[1], x[1]), y, z)]
        shell += [Box("plasterboard", x, (0, 0), z), Box("glass", x, (y[1], y[1]), z)]
        return scene_xml([*shell, *self.furniture])


def _table(x: Span, y: Span) -> Box:
    return Box("wood", x, y, (0.75, 0.75))


def _chair(x: float, y: float, facing: int) -> tuple[Box, Box]:
    """`facing` is +1 or -1 along y."""
    width, back = (x - 0.22, x + 0.22), y - 0.22 * facing
    return Box("wood", width, (y - 0.22, y + 0.22), (0.45, 0.45)), Box("wood", width, (back, back), (0.45, 0.95))


def _desk(x: float, y: float, facing: int) -> tuple[Box, ...]:
    screen = Box("metal", (x - 0.3, x + 0.3), (y + 0.2 * facing,) * 2, (0.85, 1.25))
    return _table((x - 0.7, x + 0.7), (y - 0.35, y + 0.35)), screen, *_chair(x, y - 0.65 * facing, facing)


ROOMS = {
    "conference": Room(
        (3.0, 3.0, 2.6),
        (2.2, 2.5),
        (
            _table((0.7, 2.3), (1.05, 1.95)),
            *(part for x in (1.1, 1.9) for y, facing in ((0.75, 1), (2.25, -1)) for part in _chair(x, y, facing)),
            Box("metal", (0.03, 0.03), (0.9, 2.1), (1.0, 1.7)),  # a display
            Box("wood", (2.6, 2.98), (0.02, 0.8), (0.0, 1.2)),  # a cupboard
        ),
    ),
    "office": Room(
        (8.0, 5.0, 3.3),
        (3.0, 3.2),
        (
            *(part for x in (1.2, 3.2) for y, facing in ((1.4, -1), (3.6, 1)) for part in _desk(x, y, facing)),
            *_desk(6.8, 3.9, 1),
            _table((5.9, 7.3), (0.7, 1.6)),
            Box("plasterboard", (5.2, 5.2), (2.4, 5.0), (0.0, 2.4)),  # partitions
            Box("plasterboard", (6.2, 8.0), (2.4, 2.4), (0.0, 2.4)),
            Box("wood", (2.2, 2.2), (0.0, 1.9), (0.0, 1.8)),
            Box("wood", (2.2, 2.2), (3.1, 5.0), (0.0, 1.8)),
            Box("metal", (4.3, 5.2), (0.02, 0.47), (0.0, 1.25)),  # filing cabinets
        ),
    ),
}


def scene_xml(boxes: list[Box]) -> str:
    """A Mitsuba scene, which is what Sionna loads."""
    lines = [
        f'<bsdf type="itu-radio-material" id="{material}"><string name="type" value="{material}"/>'
        f'<float name="thickness" value="{_THICKNESS[material]}"/></bsdf>'
        for material in sorted({box.material for box in boxes})
    ]
    lines += [_shape(f"box-{index}", box) for index, box in enumerate(boxes)]
    return "\n".join(['<scene version="2.1.0">', *lines, "</scene>"])


def _shape(name: str, box: Box) -> str:
    """Stretch Mitsuba's cube, or its rectangle with the flat axis turned into place. Both span -1 to 1."""
    spans = box.x, box.y, box.z
    flat = [axis for axis, (low, high) in enumerate(spans) if low == high]
    normal = flat[0] if flat else 2
    rows = [[0.0, 0.0, 0.0, (low + high) / 2] for low, high in spans] + [[0, 0, 0, 1]]
    for axis, (low, high) in enumerate(spans):
        rows[axis][(axis - normal + 2) % 3] = (high - low) / 2 or 1.0
    matrix = " ".join(f"{entry:g}" for row in rows for entry in row)
    return (
        f'<shape type="{"rectangle" if flat else "cube"}" id="{name}"><ref id="{box.material}" name="bsdf"/>'
        f'<transform name="to_world"><matrix value="{matrix}"/></transform></shape>'
    )
