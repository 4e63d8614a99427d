import numpy as np
import pytest

from simwise.catalog.sphere import sphere
from simwise.errors import ProblemError


def outputs(simulate, x, count=4):
    return simulate(np.array(x, dtype=float), np.empty((count, 0)), np.random.default_rng(0))


def test_mean_variance_and_constraint_are_the_papers():
    samples = outputs(sphere(3).simulate, [0.2, 0.3, 1], 40_000)
    assert samples.mean(axis=0) == pytest.approx([1.13, 0.5], abs=0.01)
    assert samples.var(axis=0) == pytest.approx([0.1, 0], abs=0.003)


@pytest.mark.parametrize(
    ("constraint", "x", "solved"),
    [
        ("active", [0.5, 0.5], True),
        ("active", [0.4, 0.5], False),
        ("active", [0.6, 0.6], False),
        ("inactive", [0, 0], True),
    ],
)
def test_only_a_feasible_design_near_the_minimum_solves(constraint, x, solved):
    assert sphere(2, constraint).solved_by(np.array(x)) is solved


def test_one_seed_shares_noise_between_fidelities_but_not_between_designs():
    problem = sphere(2, cheap=True)
    true, cheap = (outputs(problem.simulator(level), [1, 1])[:, 0] for level in (None, 0))
    assert true - cheap == pytest.approx(2 - 2 / 1.05**2)
    assert np.ptp(true - outputs(problem.simulate, [1, 0])[:, 0]) > 0.01
    common = sphere(2, common_noise=True).simulate
    assert (outputs(common, [1, 1]) - outputs(common, [1, 0]))[:, 0] == pytest.approx(1)


def test_unknown_constraint_is_named():
    with pytest.raises(ProblemError, match="Did you mean 'active'"):
        sphere(2, "activ")
