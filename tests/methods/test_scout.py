import numpy as np
import pytest

import simwise as sw
from simwise.catalog.sphere import sphere
from simwise.errors import ProblemError
from simwise.methods import Scout


def constrained(objective, constraint, x0, noise=0.0, **options):
    def simulate(x, inputs, rng):
        return np.c_[np.full(len(inputs), objective(x)), constraint(x) + noise * rng.normal(size=len(inputs))]

    loss, limit = (lambda y, inputs: y[:, 0]), (lambda y, inputs: y[:, 1])
    return sw.Problem(simulate, x0, [(-3, 3)] * len(x0), loss=loss, constraints=[limit], **{"samples": 1, **options})


def cost_to_solve(problem, method="scout"):
    result = sw.minimize(problem, method=method, max_samples=3000, callback=lambda now: problem.solved_by(now.x))
    assert problem.solved_by(result.x)
    return sum(run.samples * problem.weight(run.fidelity) for run in result.history)


def test_a_cheap_fidelity_lowers_the_cost_of_the_papers_sphere():
    assert cost_to_solve(sphere(8, cheap=True)) < 0.7 * cost_to_solve(sphere(8))


def test_the_papers_plain_adam_with_a_fixed_sample_size_solves_it_too():
    assert cost_to_solve(sphere(2, "inactive"), Scout(natural_gradient=False, points=16, learning_rate=0.2)) < 1000


def test_bounds_the_mean_of_a_noisy_constraint_from_an_infeasible_start():
    # With a deviation of 1, a penalty on each sample would hold x0 + x1 near 2 or beyond.
    problem = constrained(lambda x: x @ x, lambda x: 1 - x.sum(), [-1, -1], noise=1.0, samples=2000)
    result = sw.minimize(problem, method="scout", max_runs=500)
    assert result.feasible
    assert 1 < result.x.sum() < 1.2
    assert result.value < 0.75


def test_reaches_a_curved_boundary_from_inside_it():
    result = sw.minimize(constrained(np.sum, lambda x: x @ x - 1, [2, 2]), method="scout", max_runs=700)
    assert result.feasible
    assert result.value == pytest.approx(-np.sqrt(2), abs=0.02)


def test_reports_a_problem_without_a_feasible_design():
    problem = constrained(lambda x: x @ x, lambda x: 1 + (x[0] - 1) ** 2, [2, 2])
    result = sw.minimize(problem, method="scout", max_runs=3000)
    assert (result.stop_reason, result.feasible) == ("infeasible", False)


def test_a_biased_cheap_level_does_not_move_the_answer():
    def bowl(centre):
        return lambda x, inputs, rng: np.full(len(inputs), np.sum((x - centre) ** 2))

    levels = [sw.Fidelity(bowl(0.4), 0.3), sw.Fidelity(bowl(0.5), 0.05)]
    problem = sw.Problem(bowl(0.3), [0.8, 0.8], [(0, 1)] * 2, samples=1, fidelities=levels)
    result = sw.minimize(problem, method="scout", max_runs=350)
    assert result.x == pytest.approx([0.3, 0.3], abs=0.04)
    assert {run.fidelity for run in result.history} == {None, 0, 1}


def test_converges_on_a_deterministic_function_with_its_optimum_on_a_bound():
    result = sw.minimize(lambda x: (x[0] - 0.3) ** 2 + x[1], [0.8, 0.8], [(0, 1)] * 2, method=Scout(), max_runs=500)
    assert result.x == pytest.approx([0.3, 0], abs=0.01)
    result = sw.minimize(lambda x: (x[0] - 0.3) ** 2, [0.8], [(0, 1)], method=Scout(tolerance=0.04), max_runs=900)
    assert (result.stop_reason, result.x[0]) == ("converged", pytest.approx(0.3, abs=0.01))


def test_rounds_grow_when_noise_hides_the_gradient():
    problem = sw.Problem(lambda x, inputs, rng: rng.normal(size=len(inputs)), [0.5] * 4, [(0, 1)] * 4, samples=1)
    sizes = np.bincount([run.round for run in sw.minimize(problem, method="scout", max_runs=500).history])
    assert sizes[1] == 9
    assert sizes.max() > 32


@pytest.mark.heavy
def test_resumes_exactly_with_constraints_and_fidelities(tmp_path):
    def solve(**options):
        return sw.minimize(sphere(2, cheap=True), method="scout", max_samples=24, **options)

    for pause in (13, 30):
        solve(study=tmp_path / "s.db", callback=lambda now, pause=pause: now.runs >= pause)
    resumed, whole = solve(study=tmp_path / "s.db"), solve()
    assert [run.x.tolist() for run in resumed.history] == [run.x.tolist() for run in whole.history]


@pytest.mark.parametrize(
    "options", [{"points": 1}, {"points": (9, 8)}, {"points": "many"}, {"spread": 0}, {"tolerance": 1.0}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(ProblemError, match=next(iter(options))):
        Scout(**options)
