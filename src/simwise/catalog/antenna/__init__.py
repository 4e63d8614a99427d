"""Indoor antenna placement, by ray tracing with Sionna RT."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from simwise.catalog.antenna.rooms import RECEIVER_HEIGHTS, ROOMS, Room, Span
from simwise.catalog.antenna.simulator import AntennaSimulator, UniformReceivers, received_power
from simwise.catalog.isolated import require
from simwise.checks import positive_number, unknown_name, whole_number
from simwise.core.problem import Problem
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.learning.family import Family

__all__ = ["antenna", "antenna_family", "antenna_in_scene"]

_FREQUENCY = 5.8e9
_RECEIVERS = 200
_ROOM_RAYS = 1000
_START_FROM_WALLS = 0.3
_SMALLEST_SHARE = 0.4


def antenna(
    room: str = "office",
    inputs: Any = None,
    *,
    frequency: float = _FREQUENCY,
    samples: int | tuple[int, int] = _RECEIVERS,
) -> Problem:
    """Place an antenna under the ceiling for the best median power, in dBm. Lengths are in metres.

    Args:
        room: "office" or "conference".
        inputs: the receivers' x, y, z, as a table, a table file or `(rng, n) -> table`. By default, the whole room.
        frequency: in Hz.
        samples: receivers in a run. They are traced 200 at a time, so a multiple of that wastes nothing.
    """
    chosen = _room(room)
    start = (_START_FROM_WALLS, _START_FROM_WALLS, sum(chosen.antenna_heights) / 2)
    receivers = UniformReceivers(chosen.region(RECEIVER_HEIGHTS)) if inputs is None else inputs
    return _problem(
        chosen.xml(), chosen.region(chosen.antenna_heights), start, receivers, frequency, _ROOM_RAYS, samples
    )


def antenna_in_scene(
    scene: str | os.PathLike[str],
    bounds: Any,
    inputs: Any,
    *,
    start: Any = None,
    frequency: float = _FREQUENCY,
    rays: int = 10_000,
    samples: int | tuple[int, int] = _RECEIVERS,
) -> Problem:
    """The same problem in your own scene, a Mitsuba XML file with radio materials.

    Args:
        bounds: the antenna's (low, high) in x, y and z.
        start: its first place; by default, the middle.
        rays: how many rays search for reflecting surfaces. Raise it until the powers stop changing.
    """
    if not isinstance(scene, str | os.PathLike) or not os.path.isfile(scene):
        raise ProblemError(f"There is no scene file {str(scene)!r}. Give the path of a Mitsuba XML file.")
    return _problem(str(Path(scene).resolve()), bounds, start, inputs, frequency, rays, samples)


def antenna_family(room: str = "office", **options: Any) -> Family:
    """The same room with its receivers in a random rectangle of the floor. `options` go to `antenna`."""
    antenna(room, **options)
    x, y, z = _room(room).region(RECEIVER_HEIGHTS)
    return Family(lambda rng: antenna(room, UniformReceivers((_part(rng, x), _part(rng, y), z)), **options))


def _room(name: str) -> Room:
    if not isinstance(name, str) or name not in ROOMS:
        raise unknown_name("room", name, ROOMS)
    return ROOMS[name]


def _part(rng: np.random.Generator, span: Span) -> Span:
    length = (span[1] - span[0]) * rng.uniform(_SMALLEST_SHARE, 1)
    low = rng.uniform(span[0], span[1] - length)
    return low, low + length


def _problem(scene: str, bounds: Any, start: Any, inputs: Any, frequency: float, rays: int, samples: Any) -> Problem:
    if positive_number("frequency", frequency) < 1e6:
        raise ProblemError(f"frequency is in Hz, and {frequency!r} is no radio frequency. For 2.4 GHz, write 2.4e9.")
    require("sionna", "Sionna RT", "antenna")
    axes = list(Space.from_arrays(start, bounds).parameters.values())
    if len(axes) != 3:
        raise ProblemError(f"bounds has {len(axes)} pairs. Give one (low, high) for each of x, y and z.")
    problem = Problem(
        AntennaSimulator(scene, float(frequency), whole_number("rays", rays, 1)),
        parameters=dict(zip("xyz", axes, strict=True)),
        inputs=inputs,
        loss=received_power,
        statistic="median",
        samples=samples,
        maximize=True,
    )
    if (columns := problem.draw_inputs(np.random.default_rng(0), 1).shape[1]) != 3:
        raise ProblemError(f"The receivers have {columns} columns. Give one row a receiver: x, y and z in metres.")
    return problem
