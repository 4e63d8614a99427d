"""Fit the Debye temperature of copper to real measurements of its thermal expansion.

    python examples/fit_copper/expansion.py [PICTURE.png]

The 236 measurements in copper.csv are from T. Hahn's copper thermal expansion study at NIST. They are the data set
Hahn1 of NIST's Statistical Reference Datasets, as the package optiprofiler carries it (CUTEst's HAHN1).

By Grüneisen's law the expansion follows the heat capacity, for which Debye's model is used, with a term that grows with
temperature for the lattice's anharmonicity. The measurements are better than this model, and the result says so.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.integrate import quad

import simwise as sw

TEMPERATURES = np.geomspace(10, 900, 80)  # the model's own; simwise interpolates to the measured ones


def heat_capacity(ratio):
    """Debye's, over its classical limit, at a temperature of `ratio` times the Debye temperature."""
    return 3 * ratio**3 * quad(lambda u: u**4 / (2 * np.sinh(u / 2)) ** 2, 0, 1 / ratio)[0]


def model(x):
    capacity = np.array([heat_capacity(kelvin / x["debye_kelvin"]) for kelvin in TEMPERATURES])
    return {"temperature": TEMPERATURES, "expansion": capacity * (x["classical"] + x["growth"] * TEMPERATURES / 1000)}


problem = sw.Calibration(
    model,
    Path(__file__).with_name("copper.csv"),
    parameters={"debye_kelvin": sw.Real(100, 800), "classical": sw.Real(5, 30), "growth": sw.Real(-10, 20)},
    at="temperature",
)


def draw(fit, path):
    import matplotlib.pyplot as plt

    (curve,), order = fit.curves, np.argsort(fit.axis)
    figure, (top, bottom) = plt.subplots(2, sharex=True, height_ratios=[3, 1])
    top.plot(fit.axis, curve.measured, ".", fit.axis[order], curve.predicted[order])
    top.set_ylabel("expansion, 1e-6 / K")
    bottom.plot(fit.axis, curve.residuals, ".")
    bottom.set(xlabel="temperature, K", ylabel="residual")
    figure.savefig(path)


if __name__ == "__main__":
    result = sw.minimize(problem)
    print(result)
    if sys.argv[1:]:
        draw(result.fit, sys.argv[1])
