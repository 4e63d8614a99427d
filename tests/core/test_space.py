import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simwise as sw
from simwise.core.space import Space
from simwise.errors import ProblemError

MIXED = Space(
    {
        "metal": sw.Choice(["Fe", "W", None]),
        "gap": sw.Real(2, 70, start=10),
        "rate": sw.Real(1e-9, 1e-3, log=True),
        "turns": sw.Integer(1, 40),
        "open": sw.Real(0, None, start=3e5),
        "fixed": sw.Real(5, 5),
        "pitch": sw.Real(0, 0.3, step=0.1),
    }
)


@given(st.lists(st.floats(-2, 3), min_size=MIXED.dim, max_size=MIXED.dim))
def test_every_point_decodes_to_a_valid_design_that_comes_back_exactly(u):
    x = MIXED.decode(np.array(u))
    assert x["metal"] in ("Fe", "W", None)
    assert 2 <= x["gap"] <= 70
    assert 1e-9 <= x["rate"] <= 1e-3
    assert isinstance(x["turns"], int)
    assert x["open"] >= 0
    assert x["fixed"] == 5
    assert MIXED.decode(MIXED.encode(x)) == x


def test_the_start_arrives_as_typed_and_defaults_to_the_middle():
    x = MIXED.decode(MIXED.start)
    assert (x["gap"], x["open"], x["metal"]) == (10, 3e5, "Fe")
    assert x["rate"] == pytest.approx(1e-6)


def test_a_decimal_step_reaches_its_last_value():
    space = Space({"pitch": sw.Real(0, 0.3, step=0.1)})
    assert {space.decode(np.array([u]))["pitch"] for u in np.linspace(0, 1, 50)} == {0, 0.1, 0.2, 0.3}
    assert space.size == 4


def test_a_description_rebuilds_the_space():
    assert not Space.from_description(MIXED.describe()).differences(MIXED)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: Space.from_arrays([0, 0, 0], [(0, 1), (0, 1)]), "3 values but bounds has 2"),
        (lambda: Space.from_arrays([2], [(0, 1)]), r"x\[0\]: The start 2 is outside"),
        (lambda: Space.from_arrays([np.nan]), "finite"),
        (lambda: Space.from_arrays([0.5, 0.5], (0, 1)), "pair"),
        (lambda: sw.Study(sw.Problem(lambda x, inputs, rng: 0, [0], known_constraints=[lambda x: x < 1])), "a - b"),
        (lambda: sw.Real(1, 0), "Swap"),
        (lambda: sw.Real(0, 1, log=True), "positive lower bound"),
        (lambda: sw.Real(0, None), "needs a start"),
        (lambda: sw.Integer(0.5, 3), "whole number"),
        (lambda: sw.Choice("Fe"), "list of options"),
        (lambda: sw.Problem(lambda x: 0, [0]), r"sw.minimize\(f, x0\)"),
        (lambda: sw.Problem(lambda x, inputs, rng: 0, [0], statistic="meen"), "Did you mean 'mean'"),
        (lambda: sw.Problem(lambda x, inputs, rng: 0, [0], samples=(9, 3)), "fewest"),
    ],
)
def test_mistakes_are_named(make, said):
    with pytest.raises(ProblemError, match=said):
        make()
