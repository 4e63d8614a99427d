"""Antenna placement by ray tracing: each solver's median power at equal runs, against a dense grid's."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.bench.experiments._application_pictures import draw_coverage
from simwise.bench.experiments._applications import SOLVERS, Cell, fresh_run, label, race, solve, summarise, typical
from simwise.bench.harness import Bench
from simwise.catalog.antenna import antenna
from simwise.catalog.antenna.rooms import ROOMS
from simwise.types import Array

_GRID_METRES = {"office": 0.5, "conference": 0.375}
_PLACES_A_CELL = 20


def run(bench: Bench) -> dict[str, Any]:
    runs, receivers = bench.pick((12, 200), (40, 2000))
    races: dict[str, Sequence[str]] = bench.pick({"office": ["auto"]}, {"office": SOLVERS, "conference": ["auto"]})
    summary: dict[str, Any] = {"runs": runs, "judging_receivers": receivers}
    rows = []
    for room, solvers in races.items():
        if not bench.selects(room=room):
            continue
        start = antenna(room).space.to_values(antenna(room).space.start).tolist()
        best = _grid_optimum(bench, room)
        ends = bench.cell(median_powers, room=room, places=[start, best], receivers=receivers, stream=0)
        cells = race(bench, placement, solvers, room=room, runs=runs, receivers=receivers)
        found = summarise(cells)
        summary[room] = {"start": ends[0], "grid": ends[1], "grid_place": best, "solvers": found}
        rows += [[room, "start", f"{ends[0]:.2f}", f"{ends[1] - ends[0]:.2f}", None, None]]
        rows += [[room, "dense grid", f"{ends[1]:.2f}", None, None, None]]
        for solver, result in found.items():
            gaps = (f"{ends[1] - value:.2f}" for value in (result["mean"], min(result["values"])))
            rows.append([room, label(solver), f"{result['mean']:.2f}", *gaps, result["seconds"]])
        if room == "office" and "auto" in cells:
            path = typical(cells["auto"])["path"]
            pixel = bench.pick(0.5, 0.08)
            maps = [bench.cell(coverage, room=room, place=place, pixel=pixel) for place in (start, path[-1])]
            draw_coverage(bench.path("antenna.png"), ROOMS[room], maps, path, best)
    bench.write_table(["room", "solver", "dBm, mean of seeds", "dB below the grid", "worst seed", "CPU s"], rows)
    return summary


def placement(solver: str, seed: int, room: str, runs: int, receivers: int) -> Cell:
    cell = solve(antenna(room), solver, seed, runs)
    return {"value": median_powers(room, cell["path"][-1:], receivers, 0)[0], **cell}


def median_powers(room: str, places: Sequence[Sequence[float]], receivers: int, stream: int) -> list[float]:
    problem = antenna(room)
    losses = (problem.signed_losses(*fresh_run(problem, place, receivers, stream)) for place in places)
    return [round(-float(np.median(signed)), 3) for signed in losses]


def coverage(room: str, place: Sequence[float], pixel: float) -> list[list[float]]:
    """The power at the receivers' middle height, one row for each y."""
    problem, (width, depth, _) = antenna(room), ROOMS[room].size
    x, y = np.meshgrid(*(_centres(length, pixel) for length in (width, depth)))
    receivers = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, 1.4)])
    outputs = problem.simulator(None)(problem.space.present(np.array(place)), receivers, np.random.default_rng(0))
    return [row.tolist() for row in np.round(-problem.signed_losses(outputs, receivers), 1).reshape(x.shape)]


def _grid_optimum(bench: Bench, room: str) -> list[float]:
    """Trace every point of the grid, then ever fewer of the best with ever more receivers."""
    (width, depth, _), spacing = ROOMS[room].size, bench.pick(3, _GRID_METRES[room])
    axes = _centres(width, spacing).tolist(), _centres(depth, spacing).tolist(), ROOMS[room].antenna_heights
    places = [list(place) for place in itertools.product(*axes)]
    for stream, (receivers, kept) in enumerate(bench.pick([(200, 1)], [(200, 30), (800, 6), (3000, 1)]), 1):
        groups = (places[first : first + _PLACES_A_CELL] for first in range(0, len(places), _PLACES_A_CELL))
        keys = [{"room": room, "places": group, "receivers": receivers, "stream": stream} for group in groups]
        powers = np.concatenate(bench.cells(median_powers, keys))
        places = [places[index] for index in np.argsort(-powers)[:kept]]
    return places[0]


def _centres(length: float, spacing: float) -> Array:
    count = math.ceil(length / spacing - 1e-9)
    return np.round((np.arange(count) + 0.5) * length / count, 3)
