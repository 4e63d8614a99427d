"""The experiments that rerun the figures of L-GSO and Scout-Nd, at their quick size."""

import numpy as np
import pytest

from simwise.bench.discovery import run_experiment
from simwise.bench.experiments._curves import summarise, values_at


@pytest.fixture
def quick(tmp_path):
    def run(name, *only):
        summary, bench = run_experiment(name, size="quick", cache=tmp_path, only=only)
        assert (bench.output / f"{name}.svg").stat().st_size
        return summary

    return run


def test_variance_reduction(quick):
    assert quick("scout-variance")["reduction"]["both"].min() > 2


def test_spheres_weigh_cheap_samples_by_their_cost(quick):
    summary = quick("scout-spheres", "solver=scout,cobyla", "samples=8")["independent_noise"]
    assert summary["solved"]["scout"] == summary["solved"]["scout, two fidelities"] == "2/2"
    assert summary["two_fidelities_over_one"]["scout, two fidelities"] < 1
    assert "auto" not in summary["solved"]


def test_curves_spend_the_whole_budget_on_the_search(quick):
    row = quick("lgso-baselines", "solver=lts")["rosenbrock"]["lts"]
    assert row["runs"] == 20
    assert row["last_value"] < 45


def test_the_comparison_with_finite_differences_stops_at_the_papers_cap(quick):
    assert quick("lazy-baselines", "solver=finite-difference")["three-hump"]["finite-difference"]["runs"] == 20


def test_the_ensembles_gradient_points_the_right_way(quick):
    assert quick("surrogates", "surrogate=ensemble")["rosenbrock"]["ensemble"]["cosine"] > 0.95


def test_curves_are_read_as_steps_and_unsolved_seeds_count():
    curve = {"spent": [0, 5, 9], "truths": [3.0, 1.0, 2.0], "solved_at": None, "runs": 12}
    assert values_at([curve], np.array([4, 5, 12])).tolist() == [[3, 1, 2]]
    assert values_at([curve], np.array([12]), lowest=True).tolist() == [[1]]
    assert summarise({"a": [curve, curve, curve | {"solved_at": 5}]})["a"]["runs_to_target"] == np.inf
