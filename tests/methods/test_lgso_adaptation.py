from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import simwise as sw
from simwise.methods.lgso import LGSO, Ensemble, LazyLGSO
from simwise.methods.lgso.quadratic import Quadratic
from simwise.methods.policy import Policy

QUICK = {"surrogate": Ensemble(steps=10), "gradient_samples": 32}


def bowl(noise=0.0, unit=1.0, **options):
    def simulate(x, inputs, rng):
        return unit * (np.sum((x - 0.31) ** 2) + noise * rng.normal(size=len(inputs)))

    return sw.Problem(simulate, [0.8, 0.7], [(0, 1)] * 2, **{"samples": 20, **options})


def box_sides(result):
    rounds = {run.round for run in result.history if run.purpose == "search"}
    return [np.ptp([run.u for run in result.history if run.round == number], axis=0).max() for number in sorted(rounds)]


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-150, 1.0, 1e200]))
def test_the_quadratic_recovers_one(seed, unit):
    rng = np.random.default_rng(seed)
    slope, root, designs = rng.normal(size=3), rng.normal(size=(3, 3)), rng.uniform(-1, 1, (60, 3))
    values = unit * (designs @ slope + np.sum((designs @ root) ** 2, axis=1))
    runs = [
        SimpleNamespace(u=u, objective=value, error=0.0, samples=100) for u, value in zip(designs, values, strict=True)
    ]
    at = np.array([0.3, -0.2, 0.1])
    reading = Quadratic.fit(runs, np.zeros(3), 1.0).read(at)
    assert reading.gradient / unit == pytest.approx(slope + 2 * root @ root.T @ at, abs=0.05)
    assert reading.values / unit == pytest.approx(at @ slope + np.sum((at @ root) ** 2), abs=0.05)


@pytest.mark.parametrize("method", [LGSO, LazyLGSO, Policy])
def test_without_noise_the_box_closes_in(method):
    result = sw.minimize(bowl(), method=method(**QUICK), max_runs=90)
    assert np.abs(result.x - 0.31).max() < 2e-3
    assert min(box_sides(result)[:-1]) < 0.04


def test_noise_keeps_the_box_wide():
    result = sw.minimize(bowl(noise=0.05), method=LazyLGSO(**QUICK), max_runs=90)
    assert np.abs(result.x - 0.31).max() < 0.1
    assert np.median(box_sides(result)[8:]) > 0.1


def test_a_plain_function_in_tiny_units_is_solved_closely():
    result = sw.minimize(bowl(unit=1e-40, samples=1), method=LazyLGSO(**QUICK), max_runs=70)
    assert np.abs(result.x - 0.31).max() < 2e-3


def test_without_bounds_the_steps_grow_to_a_far_minimum():
    result = sw.minimize(lambda x: np.sum((x - 300) ** 2), [1.0, 1.0], method=LazyLGSO(**QUICK), max_runs=100)
    assert result.x == pytest.approx([300, 300], abs=3)


def test_named_outputs_and_weighted_scenarios():
    problem = sw.Problem(
        lambda x, inputs, rng: {"miss": x[0] - inputs[:, 0]},
        [0.9],
        [(0, 1)],
        inputs=sw.Scenarios([0.2, 0.6], weights=[3, 1]),
        loss=lambda outputs, inputs: outputs["miss"] ** 2,
    )
    assert sw.minimize(problem, method=LazyLGSO(**QUICK), max_runs=50).x == pytest.approx([0.3], abs=0.02)


def test_a_radius_or_a_rate_that_is_given_stays():
    cases = LGSO(), LGSO(radius=0.04), LGSO(rate=0.1), LGSO(adapt=False), LGSO(radius=0.04, adapt=True)
    assert [case.adapts for case in cases] == [True, False, False, False, True]
    assert len(set(map(repr, cases))) == len(cases)
    assert "adapt" not in repr(Policy())  # the checkpoints of release 0.1.0 are known by this text
    result = sw.minimize(bowl(), method=LazyLGSO(radius=0.15, **QUICK), max_runs=50)
    assert 0.15 <= min(box_sides(result)[:-1]) <= max(box_sides(result)) <= 0.3


def test_a_shared_seed_holds_for_one_round():
    result = sw.minimize(bowl(noise=0.05), method=LGSO(share_seed=True, **QUICK), max_runs=16)
    seeds = [run.seed for run in result.history[:10]]
    assert seeds == [seeds[0]] * 5 + [seeds[5]] * 5
    assert seeds[0] != seeds[5]
