"""Whole studies on the everyday domains, against optima in closed form."""

import numpy as np
import pytest

import simwise as sw

FRACTIONS = np.array([0.5, 0.3, 0.2])


def distance_to(best):
    return lambda x, inputs, rng: np.sum((np.array(list(x.values()) if isinstance(x, dict) else x) - best) ** 2)


@pytest.mark.parametrize(("method", "runs"), [("glis", 16), ("bock", 16), ("scout", 100), ("finite-difference", 60)])
def test_other_methods_search_along_an_equality(method, runs):
    whole = sw.Equal(lambda x: x.sum() - 1)
    problem = sw.Problem(distance_to(FRACTIONS), [0.25, 0.25, 0.5], [(0, 1)] * 3, samples=1, known_constraints=[whole])
    result = sw.minimize(problem, method=method, max_runs=runs)
    assert max(abs(run.x.sum() - 1) for run in result.history) < 1e-10
    assert result.value < 0.01  # 0.155 at the start
