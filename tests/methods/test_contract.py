"""What every method owes the study. A method joins by having a name in the registry."""

import random
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import simwise as sw
from simwise.errors import ProblemError, SimulationError
from simwise.methods.auto.knowledge import Knowledge
from simwise.methods.protocol import Feature
from simwise.methods.registry import METHODS, as_settings
from simwise.models.decoder import Decoder
from simwise.models.surface import Surface
from simwise.study.earlier import EarlierRun

BOX = [(0, 1), (0, 1)]


def noisy_bowl(x, inputs, rng):
    return np.sum((x - 0.3) ** 2) + 0.01 * inputs[:, 0] + 0.003 * rng.normal(size=len(inputs))


def make(simulate=noisy_bowl, x0=(0.6, 0.7), bounds=BOX, **options):
    return sw.Problem(simulate, x0, bounds, inputs=lambda rng, n: rng.normal(size=(n, 1)), samples=64, **options)


def trace(result):
    return [(run.x.tolist(), run.seed, run.samples) for run in result.history if run.purpose == "search"]


def small_prior(case, space):
    """Made directly, because training takes seconds. The surface for `auto` is a line that misses the optimum."""
    if case == "meta-glis":
        latent = min(space.dim, 3)
        decoder = Decoder([(8 * np.eye(latent, space.dim), np.full(space.dim, -4.0))], np.full(latent, 0.55))
        return sw.Prior("meta-glis", space.describe(), {"decoder": decoder.to_state()})
    if case == "auto-with-prior":
        line = Surface(np.array([np.full(space.dim, 0.45), np.eye(space.dim)[0] / 10]), np.array([0.5]))
        return sw.Prior("auto", space.describe(), Knowledge(line, np.eye(space.dim), 0.1, 1).to_state())
    return None


@pytest.fixture(params=[*METHODS, "auto-with-prior"])
def case(request):
    return request.param


@pytest.fixture
def method(case):
    return case.removesuffix("-with-prior")


@pytest.fixture
def prior_for(case):
    return lambda problem: small_prior(case, problem.space)


@pytest.fixture
def solve(method, prior_for):
    return lambda problem, **options: sw.minimize(problem, method=method, prior=prior_for(problem), **options)


def test_improves_from_a_start_on_the_upper_bound(solve):
    result = solve(make(x0=(1, 1)), max_runs=120)
    assert np.sum((result.x - 0.3) ** 2) < 0.98 / 4
    assert all(((run.x >= 0) & (run.x <= 1)).all() for run in result.history)


def test_one_parameter_keeps_its_array_shape(solve):
    result = solve(make(x0=[0.9], bounds=[(0, 1)]), max_runs=60)
    assert result.x.shape == (1,)
    assert abs(result.x[0] - 0.3) < 0.45


def test_budget_smaller_than_the_first_round(solve):
    calls = []
    problem = make(lambda x, inputs, rng: calls.append(x) or noisy_bowl(x, inputs, rng), [0.5] * 10, [(0, 1)] * 10)
    assert solve(problem, max_runs=3).runs == len(calls) <= 3


def test_seed_zero_repeats_and_global_generators_are_untouched(solve):
    before = np.random.get_state()[1].copy(), random.getstate()  # noqa: NPY002
    assert trace(solve(make(), max_runs=14, seed=0)) == trace(solve(make(), max_runs=14, seed=0))
    assert (np.random.get_state()[1] == before[0]).all()  # noqa: NPY002
    assert random.getstate() == before[1]


def test_interrupted_and_resumed_equals_uninterrupted(solve, tmp_path):
    whole = solve(make(), max_runs=24, seed=1)
    with (tmp_path / "log").open("w") as log:
        for pause in (1, 7, 13):
            callback = lambda progress, pause=pause: log.write(".") and progress.runs >= pause  # noqa: E731
            solve(make(), max_runs=24, seed=1, study=tmp_path / "s.db", callback=callback)
    resumed = solve(make(), max_runs=24, seed=1, study=tmp_path / "s.db")
    assert trace(resumed) == trace(whole)
    assert (resumed.x.tolist(), resumed.interval) == (whole.x.tolist(), whole.interval)


def test_failures_are_never_ranked(solve):
    def fragile(x, inputs, rng):
        if x[1] > 0.75:
            raise RuntimeError("the mesh broke")
        return noisy_bowl(x, inputs, rng) * (np.nan if x[0] > 0.6 else 1) - (np.inf if x[0] < 0.1 else 0)

    result = solve(make(fragile, x0=(0.59, 0.7)), max_runs=60)
    assert np.isfinite(result.value)
    assert result.failures == sum(not run.ok for run in result.history) < 40
    assert 0.1 <= result.x[0] <= 0.6
    assert result.x[1] <= 0.75
    assert all("the mesh broke" in run.message for run in result.history if run.x[1] > 0.75)


def test_a_simulator_that_always_fails_stops_early_with_the_cause(solve):
    calls = []
    with pytest.raises(SimulationError, match="ZeroDivisionError"):
        solve(make(lambda x, inputs, rng: calls.append(x) or 1 / 0), max_runs=200)
    assert len(calls) <= 10


def test_the_simulator_never_sees_a_known_violation(solve):
    result = solve(make(known_constraints=[lambda x: 1.4 - x.sum()]), max_runs=20)
    assert min(run.x.sum() for run in result.history) >= 1.4
    assert result.x.sum() >= 1.4


def test_units_change_nothing(solve):
    # Powers of two rescale without round-off, which a chaotic search would amplify.
    scale = np.array([1024.0, 1 / 64])
    scaled = make(lambda x, *rest: 4096 * noisy_bowl(x / scale, *rest), scale * [0.6, 0.7], np.c_[[0, 0], scale])
    assert solve(scaled, max_runs=20).x / scale == pytest.approx(solve(make(), max_runs=20).x, abs=0.01)


def test_results_may_arrive_out_of_order(method, prior_for):
    problem = make()
    study = sw.Study(problem, method, prior=prior_for(problem))
    for _ in range(6):
        for request in reversed([study.ask() for _ in range(4)]):
            study.tell(request, noisy_bowl(request.x, request.inputs, np.random.default_rng(request.seed)))
    assert study.result().runs == 24
    assert np.isfinite(study.result().x).all()


def test_starts_from_any_history_and_never_recommends_outside_the_bounds(method, prior_for):
    problem = make(bounds=[(0.5, 1), (0.5, 1)])
    study = sw.Study(problem, method, prior=prior_for(problem), max_runs=15)
    points = np.random.default_rng(0).random((20, 2))
    study.engine.add_earlier([*(EarlierRun(x, np.sum((x - 0.3) ** 2)) for x in points), EarlierRun([0.9, 0.9])])
    while not study.done:
        request = study.ask()
        study.tell(request, noisy_bowl(request.x, request.inputs, np.random.default_rng(request.seed)))
    assert (study.result().x >= 0.5).all()


def test_honours_constraints_or_refuses_them_before_any_run(method, solve):
    calls = []
    problem = make(lambda x, *rest: calls.append(x) or noisy_bowl(x, *rest), constraints=[lambda y, inputs: y - 10])
    if Feature.CONSTRAINTS in as_settings(method).features:
        assert solve(problem, max_runs=12).feasible
    else:
        with pytest.raises(ProblemError, match="constraints"):
            solve(problem, max_runs=12)
        assert not calls


def test_the_budget_holds_with_more_workers_than_it_can_feed(solve):
    calls = []
    problem = make(lambda x, *rest: calls.append(x) or noisy_bowl(x, *rest), [0.5] * 10, [(0, 1)] * 10)
    with ThreadPoolExecutor(8) as executor:
        assert solve(problem, max_runs=10, executor=executor).runs == len(calls) <= 10


def test_a_fluke_from_a_noisy_region_is_not_the_reported_value(solve):
    def uneven(x, inputs, rng):
        return np.sum((x - 0.3) ** 2) + (0.01 + x[0]) * rng.normal(size=len(inputs))

    result = solve(make(uneven), max_runs=40)
    confirming = {run.seed for run in result.history if run.purpose == "confirm"}
    assert len(confirming) > 1
    assert not confirming & {run.seed for run in result.history if run.purpose == "search"}
    # Twice the width of a 95 % interval misses once in ten thousand times.
    assert abs(result.value - np.sum((result.x - 0.3) ** 2)) < np.ptp(result.interval) < np.inf


def test_a_flat_loss_is_no_error(solve):
    assert solve(make(lambda x, inputs, rng: np.zeros(len(inputs))), max_runs=16).value == 0


def test_exhausts_a_small_space_or_refuses_it_before_any_run(method, solve):
    calls = []

    def count(x, inputs, rng):
        calls.append((x["a"], x["b"]))
        return [(x["a"] - 3) ** 2 + (x["b"] - 1) ** 2 + 0.5]

    problem = sw.Problem(count, parameters={"a": sw.Integer(1, 3), "b": sw.Integer(1, 3)}, samples=1)
    if Feature.DISCRETE not in as_settings(method).features:
        with pytest.raises(ProblemError, match="integer"):
            solve(problem, max_runs=30)
        assert not calls
        return
    result = solve(problem, max_runs=30)
    assert (result.x, result.stop_reason) == ({"a": 3, "b": 1}, "exhausted")
    assert len(calls) <= len(set(calls)) + 1  # one repeat shows that there is no noise
