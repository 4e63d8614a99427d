import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize, rosen

from simwise.catalog import moving_valley, rosenbrock_20


def test_the_nominal_valley_is_scipys_rosenbrock():
    x = np.random.default_rng(0).normal(size=20)
    assert rosenbrock_20.Valley(100, 1, np.ones(19)).value(x) == pytest.approx(rosen(x))


@pytest.mark.parametrize("module", [rosenbrock_20, moving_valley])
def test_no_other_start_descends_below_the_minimiser(module):
    rng = np.random.default_rng(0)
    for valley in (module.draw_valley(rng) for _ in range(3)):
        least = valley.value(valley.minimiser())
        for start in rng.uniform(-2.5, 2.5, (4, 20)):
            assert valley.gradient(start) == pytest.approx(approx_fprime(start, valley.value), rel=1e-3, abs=1e-2)
            found = minimize(valley.value, start, jac=valley.gradient, bounds=rosenbrock_20.BOUNDS)
            assert found.fun >= least * (1 - 1e-6)


def test_the_mean_optimum_solves_the_papers_family_but_not_the_moving_one():
    for module, problem, solves in (
        (rosenbrock_20, rosenbrock_20.rosenbrock_20, True),
        (moving_valley, moving_valley.moving_valley, False),
    ):
        rng = np.random.default_rng(99)
        mean = np.mean([module.draw_valley(rng).minimiser() for _ in range(20)], axis=0)
        assert (np.mean([problem(seed).solved_by(mean) for seed in range(9)]) > 0.5) == solves
