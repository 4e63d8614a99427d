"""`auto` on the everyday domains, against optima in closed form."""

import numpy as np
import pytest

import simwise as sw


def numbers(x):
    return np.array(list(x.values()) if isinstance(x, dict) else x)


def distance_to(*best):
    return lambda x, inputs, rng: np.sum((numbers(x) - best) ** 2)


PERCENTAGES = {"parameters": {name: sw.Integer(0, 100) for name in "abcde"}}
CASES = {
    "fractions": (
        distance_to(0.5, 0.3, 0.2),
        {"bounds": [(0, 1)] * 3},
        [lambda x: x.sum() - 1, lambda x: 1 - x.sum()],
        0,
    ),
    "percentages": (distance_to(37, 8, 25, 19, 11), PERCENTAGES, [sw.Equal(lambda x: numbers(x).sum() - 100)], 0),
    "ordered": (distance_to(0.2, 0.1, 0.9, 0.7), {"bounds": [(0, 1)] * 4}, [lambda x: -np.diff(x)], 0.025),
    "sphere": (lambda x, inputs, rng: x @ [1, 2, 2], {"bounds": [(-2, 2)] * 3}, [sw.Equal(lambda x: x @ x - 1)], -3),
}


@pytest.mark.parametrize("case", CASES)
def test_it_reaches_the_optimum(case):
    simulate, space, constraints, best = CASES[case]
    result = sw.minimize(sw.Problem(simulate, samples=1, known_constraints=constraints, **space), max_runs=30)
    assert result.value == pytest.approx(best, abs=1e-3)
