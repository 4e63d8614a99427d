import numpy as np
import pytest

from simwise.bench import suite
from simwise.bench.discovery import run_experiment
from simwise.bench.experiments.bbob_constrained import constrained_problem
from simwise.bench.experiments.fidelities import with_cheap_level
from simwise.bench.suite.problem import exact_function, ignoring_seed, without_inputs
from simwise.bench.suite.simopt import library_problem
from simwise.core.statistics import standard_error
from simwise.methods.auto import PARTS

EVERY = [*suite.names("simulator"), *suite.names("simulator", held_out=True), "chain-10", "ions-12"]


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


@pytest.mark.parametrize(
    ("name", "x"),
    [
        ("san-13", np.linspace(0.5, 3, 13)),
        ("sscont-2", [450.0, 200.0]),
        ("mm1-1", [2.5]),
        ("dynamnews-10", np.linspace(0.2, 3.9, 10)),
        ("dynamnews-10", np.linspace(2.2, 6, 10)),
        ("cntnews-1", [0.25]),
        ("paramesti-2", [1.5, 4.0]),
        ("ironore-3", [95.0, 90.0, 105.0]),
        ("dualsourcing-2", [45, 100]),
        ("rmitd-3", [80, 40, 20]),
        ("facsize-3", [140.0, 170.0, 150.0]),
        ("ambulance-4", [15.0, 8.0, 12.0, 17.0]),
    ],
)
@pytest.mark.heavy
def test_the_simopt_problems_agree_with_the_library(name, x):
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.base import Solution

    ours, theirs = suite.load(name), library_problem(name)
    if name == "rmitd-3":  # the library takes the seats bought for the first reservation, against its own description
        theirs.vector_to_factor_dict = lambda x: {"initial_inventory": x[0], "reservation_qtys": list(x[1:])}
    solution = Solution(tuple(x), theirs)
    solution.attach_rngs([MRG32k3a(s_ss_sss_index=[0, i, 0]) for i in range(theirs.model.n_rngs)])
    theirs.simulate(solution, {"dynamnews-10": 3, "dualsourcing-2": 30, "ironore-3": 60}.get(name, 150))
    design = ours.space.present(np.array(x, dtype=float))
    assert ours.truth(design) == pytest.approx(
        solution.objectives_mean[0], abs=3 * solution.objectives_stderr[0] + 1e-9
    )
    spread = np.std(losses(ours, design, count=300))
    assert spread == pytest.approx(solution.objectives_var[0] ** 0.5, rel=0.3, abs=1e-9)
    assert tuple(ours.space.to_values(ours.space.start)) == tuple(theirs.factors["initial_solution"])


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


@pytest.mark.parametrize(
    ("name", "only", "expected"),
    [
        ("ablation", [f"without=nothing,{next(iter(PARTS))}"], next(iter(PARTS))),
        ("adaptive-samples", [], "hump-2"),
        ("bbob-constrained", [], "f1"),
        ("coverage", ["case=median"], "median"),
        ("fidelities", ["level=none,faithful"], "kinetics-5"),
        pytest.param("false-convergence", ["problem=kinetics-5"], "simulator", marks=pytest.mark.heavy),
        ("fits", [], "sw.Calibration"),
        ("overhead", ["solver=auto"], "auto"),
        ("robustness", ["variant=ignored-seed"], "ignored seed"),
    ],
)
def test_a_quick_experiment_writes_its_table(tmp_path, name, only, expected):
    _, bench = run_experiment(name, size="quick", cache=tmp_path, only=only)
    assert expected in (bench.output / f"{name}.md").read_text().split("\n", 2)[2]
