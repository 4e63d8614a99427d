import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simwise.bench import race
from simwise.bench.effort import describe_effort, effort_to_target, median_effort
from simwise.bench.harness import Bench
from simwise.bench.peers import PEERS
from simwise.bench.peers.objective import Objective
from simwise.bench.suite.problem import SuiteProblem


def bowl(log, **options):
    def simulate(x, inputs, rng):
        log.append(np.array(x))
        return x - 0.3 + 0.01 * rng.normal(size=(len(inputs), 2))

    options = {"truth": lambda x: float(np.sum((x - 0.3) ** 2)), "target": 0.05, "samples": 5, **options}
    return SuiteProblem(simulate, [1.0, 1.0], [(-2, 2)] * 2, residuals=lambda outputs, inputs: outputs, **options)


@pytest.mark.parametrize("solver", [*PEERS, "auto"])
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


@given(st.lists(st.lists(st.integers(1, 450), min_size=5, max_size=5), min_size=4, max_size=4))
def test_cutting_peers_off_never_changes_the_best_median(tmp_path_factory, needs):
    peers = ("cobyla", "cma")

    def peer_solve(problem, variant, solver, common, seed, max_runs, max_seconds):
        need = needs[2 * peers.index(solver) + common][seed]
        solved = need <= max_runs
        return {"solved": solved, "runs": min(need, max_runs), "seconds": 0, "stopped": "target" if solved else "runs"}

    best, cache = min(np.median(needs, axis=1)), tmp_path_factory.mktemp("race")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(race, "peer_solve", peer_solve)
        for order in (peers, peers[::-1]):  # the second race meets cells that were cut off elsewhere
            found = race.race(Bench("x", cache=cache), "hump-2", peers=order)
            assert found["best"]["runs"] == (best if best <= 400 else math.inf)
