"""The experiments on priors, at their quick size."""

import pytest

from simwise.bench.discovery import run_experiment

pytestmark = pytest.mark.heavy


def test_meta_glis_beats_glis_where_optima_move(tmp_path):
    gaps = run_experiment("meta-glis", size="quick", cache=tmp_path)[0]["moving-valley"]["median_gap_percent"]
    assert gaps["meta-glis, nonlinear"][-1] < gaps["glis"][-1]


def test_auto_priors_keeps_to_its_training_budget(tmp_path):
    found = run_experiment("auto-priors", size="quick", cache=tmp_path)[0]["rosenbrock"]
    assert set(found["runs"]) == {"cold", "right", "wrong"}
    assert 1 <= found["training"]["problems"] <= 3
