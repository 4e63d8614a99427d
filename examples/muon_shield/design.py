"""Wrap a Geant4 program as a simwise problem: which 40 tonnes of magnetised iron best protect a detector?

    python examples/muon_shield/design.py [RUNS]

To use another simulator, replace magnet.py. The study is kept in magnet.db: the same command resumes it,
and a larger RUNS extends it.
"""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import simwise as sw

PROGRAM = Path(__file__).with_name("magnet.py")


def draw_muons(rng, n):
    """px, py, pz in GeV, and the charge. For a file of muons, pass its path as `inputs` instead."""
    return np.column_stack([rng.normal(0, 1, (n, 2)), rng.uniform(5, 150, n), rng.choice([-1, 1], n)])


def simulate(x, muons, rng):
    """Where each muon crosses the detector plane. A miss says how far off it is, which a 0 or 1 would not."""
    seeds = rng.integers(1, 2**31, len(muons))
    with tempfile.TemporaryDirectory() as folder:  # a folder for each run, so that runs can go side by side
        given, written = Path(folder, "muons.npy"), Path(folder, "ends.npy")
        np.save(given, np.column_stack([muons, seeds]))
        command = [sys.executable, PROGRAM, str(x["half_width"]), str(x["length"]), given, written]
        done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
        if done.returncode:
            raise RuntimeError(done.stderr[-500:])  # simwise records the failure and goes on
        ends = np.load(written)
    arrives = ends[:, 2] > 39.9
    return np.where(arrives[:, None], ends[:, :2], np.nan)  # a muon that stops keeps its row


def hits(crossings, muons):
    """1 inside the 3 x 3 m detector. NaN compares as false, so a stopped muon scores 0."""
    return (np.abs(crossings) < 1.5).all(axis=1)


def tonnes_over_limit(x):
    return 7.87 * 2 * x["half_width"] * x["length"] - 40


problem = sw.Problem(
    simulate,
    parameters={"half_width": sw.Real(0.05, 1, start=0.6), "length": sw.Real(1, 20, start=4)},
    inputs=draw_muons,
    loss=hits,
    samples=1000,
    known_constraints=[tonnes_over_limit],
)

if __name__ == "__main__":
    print(sw.minimize(problem, max_runs=int(sys.argv[1]) if sys.argv[1:] else 30, study="magnet.db", workers=2))
