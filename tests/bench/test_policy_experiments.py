import pytest

from simwise.bench.discovery import run_experiment
from simwise.bench.experiments.policies import metrics
from simwise.core.prior import load_prior
from simwise.methods.policy.settings import general_policy


def test_the_papers_metrics_by_hand():
    histories = [[20, 12, 7, 5, 3, 1], [18, 6, 1], [15, 5, 4]]
    outcomes = [{"solved": h[-1] <= 1, "rounds": len(h), "runs": 0, "samples": 0, "lowest": h} for h in histories]
    found = metrics(outcomes)
    assert (found["rounds"][0], found["rounds_if_solved"]) == (pytest.approx((6 + 3 + 50) / 3, abs=1e-3), [4.5, 1.5])
    assert [found[name][0] for name in ("solved", "minimum_3", "minimum_10")] == pytest.approx([2 / 3, 4, 2], abs=1e-3)


def test_one_solver_reruns_alone_and_the_other_rows_stay(tmp_path):
    first, _ = run_experiment("policies", size="quick", cache=tmp_path)
    again, _ = run_experiment("policies", size="quick", cache=tmp_path, only=["solver=lazy"], redo=["solver=lazy"])
    assert [row["solver"] for row in again["rows"]] == ["lazy", "when"]
    assert [row["rounds"][0] for row in again["rows"]] == [row["rounds"][0] for row in first["rows"]]


def test_the_fit_benchmark_finds_the_gradient(tmp_path):
    assert run_experiment("lgso", size="quick", cache=tmp_path)[0]["hump default"]["cosine"] > 0.5


def test_the_rebuild_writes_a_policy_like_the_shipped_one(tmp_path):
    _, bench = run_experiment("general-policy", size="quick", cache=tmp_path)
    rebuilt, shipped = load_prior(bench.output / "general.prior").data, general_policy().data
    assert {**rebuilt, "actor": None} == {**shipped, "actor": None}
    assert rebuilt["actor"]["w0"].shape == shipped["actor"]["w0"].shape


def test_the_unaided_comparison_counts_a_miss_with_its_whole_budget(tmp_path):
    summary, bench = run_experiment("lgso-unaided", size="quick", cache=tmp_path)
    assert summary["the target"]["lazy / lgso"][0] == pytest.approx(1)
    assert "20 (0/1)" in (bench.output / "lgso-unaided.md").read_text()


def test_later_steps_of_a_walk_rise_more_often(tmp_path):
    summary, _ = run_experiment("policy-uncertainty", size="quick", cache=tmp_path)
    assert summary["default"]["steps since the round"][0] > 0.55


@pytest.mark.heavy
def test_a_policy_trains_on_spectra_and_meets_a_new_one(tmp_path):
    summary, _ = run_experiment("policy-applications", size="quick", cache=tmp_path)
    assert summary["training"][0]["runs"] > 50
    assert 1 <= summary["rows"]["muon-shield when"]["rounds"][0] <= 5
