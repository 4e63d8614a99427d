"""How many muons does each tonne of iron keep from the detector?

    python examples/muon_shield/trade_off.py [RUNS]

It uses the Geant4 program of design.py, without that study's limit on the iron. The study is kept in iron.db.
"""

import sys

import numpy as np
from design import draw_muons, hits, simulate

import simwise as sw


def simulate_and_weigh(x, muons, rng):
    """An objective sees only outputs and inputs, so what follows from the design alone is an output too."""
    tonnes = 7.87 * 2 * x["half_width"] * x["length"]
    return {"crossings": simulate(x, muons, rng), "tonnes": np.full(len(muons), tonnes)}


problem = sw.Problem(
    simulate_and_weigh,
    parameters={"half_width": sw.Real(0.05, 1, start=0.3, log=True), "length": sw.Real(1, 20, start=6, log=True)},
    inputs=draw_muons,
    objectives={
        "hits": sw.Objective(lambda outputs, muons: hits(outputs["crossings"], muons), worst=0.5),
        "tonnes": sw.Objective(lambda outputs, muons: outputs["tonnes"], worst=60),
    },
    samples=1000,
)

if __name__ == "__main__":
    result = sw.minimize(problem, max_runs=int(sys.argv[1]) if sys.argv[1:] else 32, study="iron.db", workers=2)
    print(result)
    for entry in result.front:
        width, length = 2 * entry.x["half_width"], entry.x["length"]
        print(f"{entry.values['tonnes']:5.1f} t: {width:.2f} m wide, {length:.1f} m long")
