from pathlib import Path

import numpy as np
import pytest

from simwise.cli.project import load_project

CODE = """
def loads(rng, n):
    return rng.normal(size=(n, 1))

def stress(x, inputs, rng):
    return inputs[:, 0] * (1 + bowl(x))

def breaks(outputs, inputs):
    return outputs > 2.8
"""
PROBLEM = """"model.py:stress"
[problem]
inputs = "model.py:loads"
loss = "model.py:breaks"
samples = 300
reweight = true"""


def test_a_problem_file_asks_for_reweighting_and_the_export_has_the_weights(simwise, project):
    project('"model.py:bowl"', PROBLEM, CODE)
    assert load_project(Path()).problem.reweight
    result = simwise("run", "--workers", 1, "--max-runs", 3, "--json").json
    rows = [row for row in simwise("export", "--samples", "--json").json["rows"] if row.get("weight") is not None]
    assert len(rows) == 300
    assert np.mean([row["weight"] * row["loss"] for row in rows]) == pytest.approx(result["value"])


def test_reweighting_without_inputs_is_refused(simwise, project):
    project(new="[problem]\nreweight = true\n")
    assert "reweight chooses among random inputs" in simwise("check").err
