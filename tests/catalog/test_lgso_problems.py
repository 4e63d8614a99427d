import numpy as np
import pytest

from simwise.catalog import hump, rosenbrock

FIXED = [hump.three_hump, hump.nonlinear_hump, rosenbrock.rosenbrock, rosenbrock.submanifold_rosenbrock]
FAMILIES = [
    hump.three_hump_family,
    hump.nonlinear_hump_family,
    rosenbrock.rosenbrock_family,
    rosenbrock.submanifold_rosenbrock_family,
]


@pytest.mark.parametrize("make", FIXED + FAMILIES)
def test_the_truth_is_the_mean_of_the_simulated_losses(make):
    rng = np.random.default_rng(0)
    problem = make() if make in FIXED else make().draw(rng)
    for spread in (0, 0.1, 0.2):
        x = problem.space.decode(problem.space.start + spread * rng.normal(size=problem.space.dim))
        inputs = problem.draw_inputs(rng, 100_000)
        losses = problem.signed_losses(problem.simulate(x, inputs, rng), inputs)
        assert problem.truth(x) == pytest.approx(losses.mean(), abs=4 * losses.std() / np.sqrt(len(losses)))


def test_landmarks():
    truth = hump.three_hump().truth
    assert [truth([2, 0]), truth([0, 1.25]), truth([0, -1.25])] == pytest.approx([-0.5, -0.858, -0.858], abs=2e-3)
    assert truth([0, 0]) == pytest.approx(truth([0, 0.01]), abs=1e-3)
    assert [rosenbrock.rosenbrock().truth(np.full(10, value)) for value in (2.0, 1.0)] == [45, 0]
    truth = rosenbrock.submanifold_rosenbrock().truth
    assert [truth(np.zeros(100)), truth(np.full(100, 2.0))] == pytest.approx([9, 172.5], abs=0.05)


@pytest.mark.parametrize("make", FAMILIES)
def test_members_share_their_space_and_differ_in_their_inputs(make):
    first, second = (make().draw(np.random.default_rng(seed)) for seed in (0, 1))
    assert not first.space.differences(second.space)
    assert not np.allclose(*(problem.draw_inputs(np.random.default_rng(0), 3) for problem in (first, second)))
