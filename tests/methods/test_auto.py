"""The default method on problems whose answer is known in closed form."""

import numpy as np
import pytest

import simwise as sw
from simwise.methods.auto import Auto

BOX = [(0, 1), (0, 1)]


def normal(columns):
    return lambda rng, n: rng.normal(size=(n, columns))


def test_it_stops_with_a_reason_once_converged(bowl):
    result = sw.minimize(bowl, [1, 1], BOX, max_runs=1000)
    assert result.x == pytest.approx([0.3, 0.3], abs=1e-3)
    assert (result.stop_reason, result.interval) == ("converged", (result.value, result.value))
    assert result.runs < 120
    assert result.value == min(run.value for run in result.history)


def test_an_optimum_far_from_an_unbounded_start():
    result = sw.minimize(lambda x: (x[0] - 500) ** 2 + 10 * (x[1] + 40) ** 2, [0, 0], max_runs=70)
    assert result.x == pytest.approx([500, -40], abs=1)


def test_an_optimum_on_a_bound_is_reached_exactly():
    assert sw.minimize(lambda x: x[0] + (x[1] - 0.3) ** 2, [0.9, 0.9], BOX, max_runs=30).x[0] == 0


@pytest.mark.parametrize(
    "bent", [lambda y, x: np.exp(60 * y), lambda y, x: 1e30 if x[0] < 0.25 else y, lambda y, x: 1e-150 * y]
)
def test_values_of_any_size(bowl, bent):
    result = sw.minimize(lambda x: bent(bowl(x), x), [0.9, 0.8], BOX, max_runs=50)
    assert result.x == pytest.approx([0.3, 0.3], abs=0.005)


def test_a_yield_of_zero_at_the_start_is_no_dead_end():
    problem = sw.Problem(
        lambda x, inputs, rng: x + 0.01 * inputs,
        [0.9] * 4,
        BOX * 2,
        inputs=normal(4),
        loss=lambda y, inputs: np.abs(y - 0.3).max(axis=1) < 0.08,
        samples=200,
        maximize=True,
    )
    assert sw.minimize(problem, max_runs=30).value > 0.9


def test_a_flat_loss_is_reported():
    result = sw.minimize(lambda x: 1.5, [0.5, 0.5], BOX, max_runs=500)
    assert result.runs < 60
    assert "same at every design" in result.advice


def test_a_restart_finds_the_deeper_well():
    wells = lambda x: min((x[0] - 0.15) ** 2, 4 * (x[0] - 0.85) ** 2 - 0.05)  # noqa: E731
    assert sw.minimize(wells, [0.1], [(0, 1)], max_runs=80).x == pytest.approx([0.85], abs=0.01)


def test_the_outputs_save_runs_that_the_loss_alone_would_need():
    weights = np.linspace(-1, 1, 12)
    problem = sw.Problem(
        lambda x, inputs, rng: inputs @ x,
        np.zeros(12),
        [(-2, 2)] * 12,
        inputs=lambda rng, n: rng.normal(size=(n, 12)) * np.geomspace(1, 10, 12),
        loss=lambda y, inputs: np.abs(y - inputs @ weights),
        samples=100,
    )
    assert sw.minimize(problem, max_runs=32).x == pytest.approx(weights, abs=0.02)


@pytest.mark.parametrize(("statistic", "best"), [("mean", 1.0), ("median", np.log(2))])
def test_the_statistic_decides_the_answer(statistic, best):
    # The loss rises with the input, so its median is its value at the input's median.
    problem = sw.Problem(
        lambda x, inputs, rng: inputs[:, 0] / x[0] + np.log(x[0]),
        [2.5],
        [(0.2, 3)],
        inputs=lambda rng, n: rng.exponential(size=(n, 1)),
        statistic=statistic,
    )
    assert sw.minimize(problem, max_runs=20).x == pytest.approx([best], abs=0.08)


def test_the_best_is_no_fluke_of_a_noisy_region(bowl):
    rng = np.random.default_rng(4)
    result = sw.minimize(lambda x: bowl(x) + rng.normal(0, 0.01 + 0.3 * x[0] ** 2), [0.9, 0.9], BOX, max_runs=120)
    assert bowl(result.x) < 0.03
    assert result.interval[0] < bowl(result.x) < result.interval[1]


@pytest.mark.parametrize("seed", range(2))
def test_noise_under_a_vast_box_leads_to_the_optimum_and_to_advice(seed):
    rng = np.random.default_rng(seed)
    result = sw.minimize(lambda x: [1, 3, 9] @ x**2 + rng.normal(0, 0.1), np.ones(3), [(-1e5, 1e6)] * 3, max_runs=90)
    assert [1, 3, 9] @ result.x**2 < 0.1
    assert "The range of x0, x1, x2 is vast" in result.advice


@pytest.mark.heavy
def test_surveys_see_through_noise_that_hides_every_step():
    def gap(method, seed):
        rng = np.random.default_rng(seed)
        options = {"method": method, "max_runs": 90, "seed": seed}
        result = sw.minimize(lambda x: x @ x + rng.normal(0, 0.3), np.ones(8), [(-2, 4)] * 8, **options)
        return result.x @ result.x

    with_surveys, without = ([gap(Auto(_without=parts), seed) for seed in range(3)] for parts in ((), ("surveys",)))
    assert np.mean(with_surveys) < 0.7 * np.mean(without)


def test_noise_as_large_as_the_whole_landscape_does_not_lead_to_a_corner():
    best, rng = np.linspace(0.2, 0.7, 4), np.random.default_rng(0)
    problem = sw.Problem(
        lambda x, inputs, _: 2 * np.sum((x - best) ** 2) + rng.normal(0, 7, len(inputs)), bounds=BOX * 2, samples=100
    )
    results = [sw.minimize(problem, max_runs=50, seed=seed) for seed in range(4)]
    assert np.mean([np.sum((result.x - best) ** 2) for result in results]) < 0.3  # the mean corner is at 1.15
    assert any("no better than the first run's" in result.advice for result in results)


def test_failures_at_the_end_are_named():
    problem = sw.Problem(
        lambda x, inputs, rng: (x[0] - 0.3) ** 2 + rng.normal(size=20), [0.9], BOX[:1], samples=(20, 200)
    )
    result = sw.minimize(problem, max_runs=60)
    assert "runs all failed" in result.advice
    assert result.history[-1].message in result.advice


def test_one_sample_a_run_does_not_fit_one_draw_of_the_inputs():
    problem = sw.Problem(
        lambda x, inputs, rng: np.sum((x - 0.3 - 0.15 * inputs) ** 2, axis=1),
        [0.9, 0.9],
        BOX,
        inputs=normal(2),
        samples=1,
    )
    assert sw.minimize(problem, max_runs=150).x == pytest.approx([0.3, 0.3], abs=0.1)


def test_samples_grow_only_when_noise_demands():
    problem = sw.Problem(
        lambda x, inputs, rng: x - 0.3 - 0.2 * inputs,
        [0.9, 0.9],
        BOX,
        inputs=normal(2),
        loss=lambda y, inputs: np.sum(y**2, axis=1),
        samples=(10, 2000),
    )
    result = sw.minimize(problem, max_runs=70)
    counts = [run.samples for run in result.history if run.purpose == "search"]
    assert counts[0] < 100 < counts[-1]
    assert result.x == pytest.approx([0.3, 0.3], abs=0.02)


def test_a_small_exact_space_is_exhausted_in_as_many_runs_as_it_has_designs():
    def simulate(x, inputs, rng):
        return np.full(len(inputs), (x["a"] - 1.0) ** 2 + (x["b"] - 3) ** 2)

    problem = sw.Problem(simulate, parameters={"a": sw.Integer(1, 3), "b": sw.Integer(1, 3)}, samples=1)
    for seed in range(4):
        result = sw.minimize(problem, max_runs=30, seed=seed)
        assert (result.x, result.stop_reason) == ({"a": 1, "b": 3}, "exhausted")
        assert result.runs <= 9


def test_repeats_under_noise_use_new_seeds():
    def simulate(x, inputs, rng):
        return (x["a"] - 1) ** 2 + (x["b"] - 3) ** 2 + rng.normal(0, 0.2, len(inputs))

    problem = sw.Problem(simulate, parameters={"a": sw.Integer(1, 3), "b": sw.Integer(1, 3)}, samples=1)
    result = sw.minimize(problem, max_runs=30)
    assert result.x == {"a": 1, "b": 3}
    assert len({(*run.x.values(), run.seed) for run in result.history}) == result.runs > 9


def test_every_kind_of_parameter():
    def simulate(x, inputs, rng):
        metal = {"Fe": 1.0, "W": 0.0, "Pb": 0.5}[x["metal"]]
        miss = ((x["gap"] - 30) / 30) ** 2 + (np.log10(x["rate"]) + 5) ** 2 / 9 + ((x["turns"] - 7) / 15) ** 2
        return metal + miss + 0.01 * rng.normal(size=len(inputs))

    parameters = {
        "gap": sw.Real(2, 70, start=10),
        "rate": sw.Real(1e-9, 1e-3, log=True),
        "turns": sw.Integer(1, 40),
        "metal": sw.Choice(["Fe", "W", "Pb"]),
    }
    x = sw.minimize(sw.Problem(simulate, parameters=parameters, samples=50), max_runs=50).x
    assert (x["metal"], x["turns"]) == ("W", 7)
    assert (x["gap"], x["rate"]) == pytest.approx((30, 1e-5), rel=0.15)


@pytest.mark.parametrize(("best", "value", "failures"), [(0.55, 1e-5, 10), (0.8, 0.11, 45)])
def test_it_steers_away_from_failures_to_an_optimum_near_or_at_their_edge(best, value, failures):
    def fragile(x):
        if x.sum() > 1.2:
            raise RuntimeError("the mesh broke")
        return np.sum((x - best) ** 2)

    result = sw.minimize(fragile, [0.1, 0.4], BOX, max_runs=60)
    assert result.value < value
    assert result.failures < failures


def test_a_start_that_fails_is_left(bowl):
    result = sw.minimize(lambda x: np.nan if x[0] > 0.6 else bowl(x), [0.9, 0.9], BOX, max_runs=40)
    assert result.x == pytest.approx([0.3, 0.3], abs=0.01)


def constrained(limit, noise=0.1, **options):
    def simulate(x, inputs, rng):
        return np.c_[np.sum(x**2) + noise * inputs[:, 0], limit - x.sum() + noise * inputs[:, 1]]

    loss, constraint = (lambda y, inputs: y[:, 0]), (lambda y, inputs: y[:, 1])
    return sw.Problem(simulate, [0.1, 0.2], BOX, inputs=normal(2), loss=loss, constraints=[constraint], **options)


@pytest.mark.parametrize("options", [{"samples": 1000}, {"samples": 1, "noise": 0.0}])
def test_an_active_constraint_from_an_infeasible_start(options):
    result = sw.minimize(constrained(1.0, **options), max_runs=40)
    assert result.feasible
    assert 1 <= result.x.sum() < 1.04
    assert result.x == pytest.approx([0.5, 0.5], abs=0.04)


def test_without_a_feasible_design_the_least_violation_of_all_descents_is_returned():
    def simulate(x, inputs, rng):
        return [[x[0], min(1 + 20 * (x[0] - 0.15) ** 2, 0.2 + 20 * (x[0] - 0.8) ** 2)]]

    loss, limit = (lambda y, inputs: y[:, 0]), (lambda y, inputs: y[:, 1])
    problem = sw.Problem(simulate, [0.1], [(0, 1)], loss=loss, constraints=[limit], samples=1)
    result = sw.minimize(problem, max_runs=120)
    assert not result.feasible
    assert result.x == pytest.approx([0.8], abs=0.03)


def test_no_feasible_point_is_reported():
    result = sw.minimize(constrained(2.5, samples=100), max_runs=400)
    assert (result.feasible, result.stop_reason) == (False, "infeasible")
    assert result.x == pytest.approx([1, 1], abs=0.02)
    assert result.runs < 200


def test_an_active_known_constraint():
    def simulate(x, inputs, rng):
        return np.full(len(inputs), x[0] + 2 * x[1])

    problem = sw.Problem(simulate, [0, 0], [(-2, 2)] * 2, samples=1, known_constraints=[lambda x: x @ x - 1])
    assert sw.minimize(problem, max_runs=25).x == pytest.approx(-np.array([1, 2]) / np.sqrt(5), abs=0.01)


@pytest.mark.parametrize(("bias", "most_cost"), [(0.0, 10), (0.4, 30)])
def test_a_cheap_level_never_changes_the_answer(bias, most_cost):
    def level(shift):
        return lambda x, inputs, rng: np.sum(np.arange(1, 5) * (x - 0.3 - shift) ** 2) + 0.01 * inputs[:, 0]

    fidelities = [sw.Fidelity(level(bias), cost=0.05)]
    problem = sw.Problem(level(0), [0.8] * 4, BOX * 2, inputs=normal(1), samples=50, fidelities=fidelities)
    result = sw.minimize(problem, max_runs=most_cost)
    assert result.x == pytest.approx([0.3] * 4, abs=0.03)
    assert result.cost == pytest.approx(sum(0.05 if run.fidelity == 0 else 1 for run in result.history))
    assert result.cost <= most_cost
    assert result.history[-1].fidelity is None


def test_pending_runs_are_not_repeated(bowl):
    study = sw.Study(sw.Problem(lambda x, inputs, rng: bowl(x), [0.9] * 3, [(0, 1)] * 3, samples=1))
    for _ in range(4):
        requests = [study.ask() for _ in range(6)]
        assert len({request.x.tobytes() for request in requests}) == 6
        for request in requests:
            study.tell(request, bowl(request.x))
    assert study.result().x == pytest.approx([0.3] * 3, abs=0.02)


def exact(function, x0, bounds=None, **options):
    return sw.Problem(lambda x, inputs, rng: np.atleast_1d(function(x))[None], x0, bounds, samples=1, **options)


@pytest.mark.parametrize("total", [lambda r: np.sum(r**2, axis=1), lambda r: np.linalg.norm(r, axis=1)])
def test_a_vector_of_outputs_is_fitted_to_many_digits_in_few_runs(total):
    times = np.linspace(0, 4, 30)
    data = 2 * np.exp(-0.7 * times) + 0.3
    problem = exact(lambda x: x[0] * np.exp(-x[1] * times) + x[2], [1, 2, 1], loss=lambda y, inputs: total(y - data))
    assert sw.minimize(problem, max_runs=24).x == pytest.approx([2, 0.7, 0.3], rel=1e-5)


def test_an_equality_on_the_outputs():
    problem = exact(
        lambda x: [x[0] + 2 * x[1], x @ x - 1],
        [0.5, 0.2],
        loss=lambda y, inputs: y[:, 0],
        constraints=[sw.Equal(lambda y, inputs: y[:, 1], tolerance=1e-6)],
    )
    result = sw.minimize(problem, max_runs=30)
    assert result.feasible
    assert result.x == pytest.approx(-np.array([1, 2]) / np.sqrt(5), abs=1e-3)


def test_one_absurd_value_is_not_taken_for_the_end():
    """A model that such a value has flattened sees nothing to gain anywhere."""
    problem = exact(
        lambda x: np.r_[x - 0.3, 1e40 * (x[0] < 0.2)], [0.9, 0.9], BOX, loss=lambda y, inputs: np.sum(y**2, axis=1)
    )
    assert sw.minimize(problem, max_runs=30).x == pytest.approx([0.3, 0.3], abs=1e-6)


def test_the_trend_under_a_sawtooth_is_followed():
    result = sw.minimize(lambda x: np.sum(4 * (x - 0.3) ** 2 + 0.1 * (-20 * x % 1)), [0.9] * 3, [(0, 1)] * 3)
    assert result.x == pytest.approx([0.3] * 3, abs=0.06)


def test_other_basins_are_listed_and_the_evidence_is_stated():
    result = sw.minimize(lambda x: (x[0] ** 2 - 1) ** 2 + 0.1 * x[0], [1.5], [(-2, 2)], max_runs=300)
    low, _, high = np.sort(np.roots([4, 0, -4, 0.1]).real)
    assert (result.stop_reason, result.x) == ("converged", pytest.approx([low], abs=1e-4))
    assert [other.x[0] for other in result.alternatives] == pytest.approx([high], abs=0.02)
    assert "2 optima" in result.advice


def test_an_exact_study_resumes_as_it_would_have_gone_on(tmp_path):
    problem = exact(lambda x: [10 * (x[1] - x[0] ** 2), 1 - x[0]], [-1.2, 1], loss=lambda y, i: np.sum(y**2, axis=1))
    whole = sw.minimize(problem, max_runs=36)
    for pause in (2, 6, 11, 19, 27):
        sw.minimize(problem, max_runs=36, study=tmp_path / "s.db", callback=lambda at, pause=pause: at.runs >= pause)
    resumed = sw.minimize(problem, max_runs=36, study=tmp_path / "s.db")
    assert [run.x.tolist() for run in resumed.history] == [run.x.tolist() for run in whole.history]


def test_a_loss_that_refuses_interpolated_outputs():
    def loss(y, inputs):
        if np.any(y != np.round(y)):
            raise ValueError("counts are whole")
        return y / 1000

    problem = sw.Problem(
        lambda x, inputs, rng: np.round(1000 * np.sum((x - 0.3) ** 2) * (1 + inputs[:, 0] ** 2)) ** 1.0,
        [0.9, 0.9],
        BOX,
        inputs=normal(1),
        loss=lambda y, inputs: np.sqrt(1 + loss(y, inputs)),
        samples=40,
    )
    assert sw.minimize(problem, max_runs=25).x == pytest.approx([0.3, 0.3], abs=0.03)
