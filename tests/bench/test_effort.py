import math

import numpy as np
import pytest

from simwise.bench.effort import describe_effort, effort_to_target, median_effort
from simwise.bench.peers import PEERS
from simwise.bench.peers.objective import Objective
from simwise.bench.suite.problem import SuiteProblem
from simwise.errors import ProblemError


def bowl(log, **options):
    def simulate(x, inputs, rng):
        log.append(np.array(x))
        return x - 0.3 + 0.01 * rng.normal(size=(len(inputs), 2))

    options = {"truth": lambda x: float(np.sum((x - 0.3) ** 2)), "target": 0.05, "samples": 5, **options}
    return SuiteProblem(simulate, [1.0, 1.0], [(-2, 2)] * 2, residuals=lambda outputs, inputs: outputs, **options)


SOLVERS = [pytest.param(name, marks=[pytest.mark.heavy] * peer.slow) for name, peer in PEERS.items()]


@pytest.mark.parametrize("solver", [*SOLVERS, "auto"])
def test_every_solver_reaches_an_easy_target_and_pays_for_every_run(solver):
    log, before = [], np.random.get_state()[1].copy()  # noqa: NPY002
    effort = effort_to_target(bowl(log), solver, 0, max_runs=80)
    assert (effort["solved"], effort["stopped"]) == (True, "target")
    assert effort["truth"] <= 0.05
    assert (effort["runs"], effort["samples"]) == (len(log), 5 * len(log))
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


@pytest.mark.parametrize(
    ("limit", "reason", "runs"),
    [
        ({"max_runs": 150}, "max_runs", 150),
        ({"max_samples": 22}, "max_samples", 4),
        ({"max_seconds": 1e-9}, "seconds", 1),
    ],
)
def test_a_peer_that_gives_up_restarts_until_a_limit(limit, reason, runs):
    effort = effort_to_target(bowl([], target=-1), "cobyla", 0, common=False, **limit)
    assert (effort["solved"], effort["stopped"], effort["runs"]) == (False, reason, runs)


def test_a_method_is_given_up_on(random_search):
    assert effort_to_target(bowl([], target=-1), random_search, 0, max_runs=99, give_up=7)["runs"] == 7


@pytest.mark.parametrize("common", [True, False])
def test_only_common_random_numbers_repeat_and_a_repeat_is_free(common):
    f = Objective(bowl([]), 0, common, lambda x: False)
    assert (f(f.start) == f(f.start)) == common
    assert f.runs == (1 if common else 2)


def test_a_constrained_peer_recommends_a_feasible_run():
    seen = []
    f = Objective(bowl([], constraints=[lambda outputs, inputs: 0.5 - outputs[:, 0]]), 0, True, seen.append)
    for x in ([1.0, 1.0], [0.3, 0.3], [0.9, 0.3]):
        f(f.problem.space.encode(x))
    assert np.allclose(seen, [[1, 1], [1, 1], [0.9, 0.3]])


def test_an_unsolved_seed_counts_as_infinite():
    efforts = [{"solved": solved, "runs": runs} for solved, runs in [(True, 10), (False, 5), (True, 30)]]
    assert (median_effort(efforts), describe_effort(efforts)) == (30, "30")
    assert (median_effort(efforts[:2]), describe_effort(efforts[1:2])) == (math.inf, ">5")
    assert math.isnan(median_effort([None]))


def test_a_peer_refuses_a_problem_that_it_is_not_set_up_for():
    with pytest.raises(ProblemError, match=r"CMA-ES.*cobyqa"):
        effort_to_target(bowl([], constraints=[lambda outputs, inputs: outputs[:, 0]]), "cma", 0)


@pytest.mark.parametrize(("step", "length"), [("tenth", 0.1), ("wide", 0.13 * 2**0.25)])
def test_a_peer_takes_the_first_step_that_it_is_given(step, length):
    log = []
    effort_to_target(bowl(log, target=-1), "cobyla", 0, max_runs=2, step=step)
    assert np.linalg.norm(log[1] - log[0]) == pytest.approx(4 * length)


@pytest.mark.parametrize(("common", "answer"), [(True, [1, 1]), (False, [0, 0])])
def test_only_under_fresh_noise_does_a_peer_answer_with_its_own_estimate(common, answer):
    seen = []
    f = Objective(bowl([]), 0, common, seen.append)
    f.recommend(f.problem.space.encode([0.0, 0.0]))
    f(f.start)
    assert np.allclose(seen[-1], answer)


def test_without_noise_any_run_of_a_method_may_meet_the_target(random_search):
    log = []
    problem = bowl(log, deterministic=True, truth=lambda x: float(x[0]), target=0.8)
    effort = effort_to_target(problem, random_search, 0, max_runs=200)
    assert effort["runs"] == len(log) == 1 + [x[0] <= 0.8 for x in log].index(True)
