import json
from pathlib import Path

import numpy as np
import pytest

from simwise.bench import suite
from simwise.bench.discovery import run_experiment
from simwise.bench.experiments.bbob_constrained import constrained_problem
from simwise.bench.experiments.fidelities import with_cheap_level
from simwise.bench.suite.problem import exact_function, ignoring_seed, without_inputs
from simwise.bench.suite.simopt import library_problem
from simwise.core.statistics import standard_error
from simwise.errors import ProblemError
from simwise.methods.auto import PARTS

ROOT = Path(__file__).parents[2]
EVERY = suite.TUNING + suite.HELD_OUT


def losses(problem, x=None, count=2000, seed=1, fidelity=None):
    rng = np.random.default_rng(seed)
    inputs = problem.draw_inputs(rng, count)
    x = problem.space.decode(problem.space.start) if x is None else x
    return problem.signed_losses(problem.simulator(fidelity)(x, inputs, rng), inputs)


@pytest.mark.parametrize("name", EVERY)
def test_the_truth_is_what_the_simulator_gives_and_the_start_is_unsolved(name):
    problem = suite.load(name)
    found = losses(problem)
    error = standard_error(problem.objective, found)
    assert problem.sign * problem.objective(found) == pytest.approx(problem.start_value, abs=6 * error, rel=1e-12)
    assert not problem.solved_by(problem.space.decode(problem.space.start))
    assert name.endswith(f"-{len(problem.space.names)}")


@pytest.mark.parametrize("name", EVERY)
def test_the_corners_give_finite_losses(name):
    problem = suite.load(name)
    for corner in np.random.default_rng(0).integers(2, size=(8, problem.space.dim)):
        assert np.isfinite(losses(problem, problem.space.decode(corner.astype(float)), count=20)).all()


def test_a_target_closes_the_stated_share_of_the_gap():
    assert exact_function(lambda x: float(x @ x) + 5, [10.0], best=[0]).target == pytest.approx(5.1)
    assert 3 * len(suite.HELD_OUT) == len(set(EVERY))


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("san-13", np.linspace(0.5, 3, 13)),
        ("sscont-2", [450.0, 200.0]),
        ("mm1-1", [2.5]),
        ("dynamnews-10", np.linspace(0.2, 3.9, 10)),
        ("dynamnews-10", np.linspace(2.2, 6, 10)),
    ],
)
def test_the_simopt_problems_agree_with_the_library(name, x):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    ours, theirs = suite.load(name), library_problem(name)
    solution = Solution(tuple(x), theirs)
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=[0, i, 0]) for i in range(theirs.model.n_rngs)])
    theirs.simulate(solution, 3 if ours.deterministic else 150)
    assert ours.truth(np.array(x)) == pytest.approx(
        solution.objectives_mean[0], abs=3 * solution.objectives_stderr[0] + 1e-9
    )
    assert np.std(losses(ours, np.array(x))) == pytest.approx(solution.objectives_var[0] ** 0.5, rel=0.25, abs=1e-9)
    assert tuple(ours.space.decode(ours.space.start)) == tuple(theirs.factors["initial_solution"])


def test_variants_keep_the_problem_and_change_what_they_say():
    plain = suite.load("kinetics-5")
    hidden, unseeded = without_inputs(plain), ignoring_seed(plain, 0)
    assert hidden.draw_inputs(np.random.default_rng(), 3).shape == (3, 0)
    assert np.array_equal(losses(hidden), losses(plain))
    assert not np.array_equal(losses(unseeded), losses(unseeded))
    assert (unseeded.target, plain.honours_seed, unseeded.honours_seed) == (plain.target, True, False)


def test_only_the_useless_level_is_unrelated_to_the_truth():
    plain = suite.load("rosenbrock-10")
    designs = [plain.space.decode(u) for u in np.random.default_rng(0).random((60, 10))]

    def agreement(level):
        cheap = [losses(with_cheap_level(plain, level), x, 20, fidelity=0).mean() for x in designs]
        return np.corrcoef(cheap, [plain.truth(x) for x in designs])[0, 1]

    assert agreement("faithful") > 0.999 > 0.95 > agreement("biased") > 0.4 > abs(agreement("useless"))


def test_a_violation_counts_against_a_constrained_design():
    problem = constrained_problem(1, 2)
    for x in np.random.default_rng(0).uniform(-5, 5, (50, 2)):
        violation = problem.simulate(x, np.empty((1, 0)), None)[0, 1]
        assert violation < problem.start_value - problem.target or not problem.solved_by(x)


def test_the_published_peers_cover_the_suite():
    races = json.loads((ROOT / "docs/results/peers.json").read_text())["problems"]
    assert {name: race["budget"] for name, race in races.items()} == {name: suite.load(name).budget for name in EVERY}


def test_auto_alone_remakes_its_table_and_plot_from_the_peers_summary(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ProblemError, match="simwise bench peers"):
        run_experiment("auto", size="quick")
    monkeypatch.chdir(ROOT)
    summary, bench = run_experiment("auto", size="quick", cache=tmp_path)
    rows = summary["trial"]["rows"]
    assert summary["trial"]["ratio"] == pytest.approx(np.sqrt(np.prod([r["peer_runs"] / r["runs"] for r in rows])))
    assert "kinetics-5" in (bench.output / "auto.svg").read_text()


@pytest.mark.parametrize(
    ("name", "only", "expected"),
    [
        ("ablation", [f"without=nothing,{next(iter(PARTS))}"], next(iter(PARTS))),
        ("adaptive-samples", [], "hump-2"),
        ("bbob-constrained", [], "f1"),
        ("coverage", ["case=median"], "median"),
        ("fidelities", ["level=none,faithful"], "kinetics-5"),
        ("overhead", ["solver=auto"], "auto"),
        ("robustness", ["solver=auto,cobyla"], "ignored seed"),
    ],
)
def test_a_quick_experiment_writes_its_table(tmp_path, monkeypatch, name, only, expected):
    monkeypatch.chdir(ROOT)
    _, bench = run_experiment(name, size="quick", cache=tmp_path, only=only)
    assert expected in (bench.output / f"{name}.md").read_text().split("\n", 2)[2]
