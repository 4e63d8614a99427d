"""The examples find the parameters that their data were made with."""

import json
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import simwise as sw

EXAMPLES = Path(__file__).parents[3] / "examples"

pytestmark = pytest.mark.heavy


@pytest.mark.parametrize(
    ("example", "truth", "precision"),
    [
        ("fit_ringing", {"resistance": 1.5, "inductance": 120e-9, "capacitance": 680e-12}, 0.05),
        ("fit_spectrometer", {"absorber": 0.6, "field": 0.8}, 0.05),
    ],
)
def test_a_problem_file(tmp_path, example, truth, precision):
    folder = shutil.copytree(EXAMPLES / example, tmp_path / example, ignore=shutil.ignore_patterns("*.db*", "runs"))
    command = [sys.executable, "-m", "simwise", "run", "--json", "--workers", "1"]  # one worker repeats exactly
    ran = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    result = json.loads(ran.stdout)
    assert result["stop_reason"] == "converged", result
    for name, value in truth.items():
        assert abs(result["x"][name] - value) < 3 * result["fit"]["errors"][name] < 3 * precision * value


def test_copper_has_about_its_known_debye_temperature():
    result = sw.minimize(runpy.run_path(str(EXAMPLES / "fit_copper/expansion.py"))["problem"])
    assert 300 < result.x["debye_kelvin"] < 345
    assert np.isfinite(result.fit.covariance).all()
    assert "residuals are correlated" in result.advice
