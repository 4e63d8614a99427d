"""Wrap a ray tracer as a simwise problem: where does an antenna give the best median power?

    python examples/antenna/place.py [RUNS]

To use another simulator, replace `simulate`. The study is kept in antenna.db: the same command resumes it,
and a larger RUNS extends it.
"""

import sys
from functools import cache
from pathlib import Path

import drjit as dr
import mitsuba as mi
import numpy as np
import sionna.rt as rt

import simwise as sw

RECEIVERS = 100  # Sionna loses paths when it traces many more than 200 at once
TRANSMIT_DBM = 20
NOISE_FLOOR_DBM = -100


@cache  # the slow set-up happens once, not in every run
def load_scene():
    scene = rt.load_scene(str(Path(__file__).with_name("hall.xml")))
    scene.frequency = 5.8e9
    scene.tx_array = scene.rx_array = rt.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    scene.add(rt.Transmitter("antenna", position=[0, 0, 0]))
    for index in range(RECEIVERS):
        scene.add(rt.Receiver(f"receiver-{index}", position=[0, 0, 0]))
    return scene, rt.PathSolver()


def move(device, place):
    position = mi.Point3f(*map(float, place))
    dr.make_opaque(position)  # or every new position compiles a new kernel
    device.position = position


def simulate(x, receivers, rng):
    """One number for each receiver, not their median: simwise learns from every one."""
    scene, solver = load_scene()
    move(scene.get("antenna"), (x["x"], x["y"], x["z"]))
    for device, place in zip(scene.receivers.values(), receivers, strict=True):
        move(device, place)
    paths = solver(scene, max_depth=2, samples_per_src=2000, refraction=False)
    amplitudes, _ = paths.cir(normalize_delays=False, out_type="numpy")
    gain = np.abs(amplitudes.reshape(RECEIVERS, -1).sum(axis=1)) ** 2
    return TRANSMIT_DBM + 10 * np.log10(np.where(gain > 0, gain, np.nan))  # NaN says that no path arrives


problem = sw.Problem(
    simulate,
    parameters={"x": sw.Real(0.1, 9.9, start=1), "y": sw.Real(0.1, 5.9, start=1), "z": sw.Real(2.4, 2.9)},
    inputs=lambda rng, n: rng.uniform([0.1, 0.1, 1.3], [9.9, 5.9, 1.5], (n, 3)),
    loss=lambda power, receivers: np.fmax(power, NOISE_FLOOR_DBM),  # the loss makes a number of NaN
    statistic="median",
    samples=RECEIVERS,
    maximize=True,
)

if __name__ == "__main__":
    print(sw.minimize(problem, max_runs=int(sys.argv[1]) if sys.argv[1:] else 60, study="antenna.db"))
