import numpy as np

import simwise as sw


def simulate(x, inputs, rng):
    return np.sum((x - 0.3) ** 2) + 0.1 * rng.normal(size=(len(inputs), 2))


def solve(true, cheap):
    options = {"loss": lambda outputs, inputs: outputs[:, 0], "fidelities": [sw.Fidelity(cheap, cost=0.2)]}
    return sw.minimize(sw.Problem(true, [0.8, 0.8], [(0, 1)] * 2, samples=50, **options), max_runs=5)


def unlicensed(x, inputs, rng):
    raise RuntimeError("no licence")


def test_the_advice_names_a_level_that_never_worked():
    assert (
        "Every run of fidelities[0] has failed. The last: RuntimeError: no licence"
        in solve(simulate, unlicensed).advice
    )
    assert "Every run of the true simulator has failed" in solve(unlicensed, simulate).advice
    assert "failed" not in solve(simulate, simulate).advice


def test_the_advice_explains_levels_with_unlike_columns():
    result = solve(simulate, lambda x, inputs, rng: simulate(x, inputs, rng)[:, :1])
    assert "the same columns every time and at every fidelity" in result.advice
