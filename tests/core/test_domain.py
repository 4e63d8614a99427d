import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import simwise as sw
from simwise.core.domain import Domain
from simwise.core.domain.polytope import Polytope
from simwise.core.space import Space

DENSITY = {"Al": 1, "Ti": 3, "W": 8}


def box(count, x0=None, side=(0, 1)):
    return Space.from_arrays(x0, [side] * count)


def alike(count, parameter):
    return Space({f"p{index}": parameter for index in range(count)})


def numbers(x):
    return np.array(list(x.values()) if isinstance(x, dict) else x)


def total(target, weights=1):
    return lambda x: np.sum(numbers(x) * weights) - target


CASES = {
    "fractions": (box(6), [sw.Equal(total(1))]),
    "two inequalities": (box(3), [total(1), lambda x: 2 - 2 * x.sum()]),
    "absolute value": (box(8), [lambda x: abs(x.sum() - 1)]),
    "thin band": (box(4), [lambda x: abs(x.sum() - 1) - 1e-7]),
    "ordered": (box(10), [lambda x: x[:-1] - x[1:] + 0.02]),
    "ordered integers": (alike(6, sw.Integer(1, 20)), [lambda x: 1 - np.diff(numbers(x))]),
    "percentages": (alike(5, sw.Integer(0, 100)), [sw.Equal(total(100))]),
    "priced budget": (alike(4, sw.Integer(0, 40)), [sw.Equal(total(200, [3, 5, 7, 11]))]),
    "steps": (alike(4, sw.Real(0, 1, step=0.05)), [sw.Equal(total(1))]),
    "log scale": (alike(4, sw.Real(1e-6, 1, log=True)), [sw.Equal(total(1))]),
    "open sides": (Space.from_arrays([1, 1, 1]), [sw.Equal(total(1000))]),
    "sphere": (box(4, side=(-2, 2)), [sw.Equal(lambda x: x @ x - 1)]),
    "tiny units": (box(2, side=(1e-12, 9e-12)), [sw.Equal(lambda x: x[0] * x[1] - 1e-23)]),
    "two of five": (alike(5, sw.Choice([False, True])), [sw.Equal(total(2))]),
    "product": (alike(2, sw.Integer(1, 30)), [sw.Equal(lambda x: numbers(x).prod() - 60)]),
    "every kind": (
        Space({"metal": sw.Choice(list(DENSITY)), "layers": sw.Integer(1, 9), "depth": sw.Real(0.5, 2)}),
        [sw.Equal(lambda x: DENSITY[x["metal"]] * x["layers"] * x["depth"] - 12)],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_whatever_it_gives_meets_the_constraints(case):
    space, constraints = CASES[case]
    domain, rng = Domain(space, constraints), np.random.default_rng(0)
    drawn = domain.draw(rng, 8)
    projected = [domain.nearest(u) for u in rng.random((3, space.dim))]
    assert len(drawn) >= 4
    assert len(np.unique(projected, axis=0)) > 1
    assert bool(len(domain.neighbours(domain.anchor))) == (not space.continuous.all())
    for u in [domain.anchor, *drawn, *projected, *domain.neighbours(domain.anchor)]:
        assert space.contains(u)
        np.testing.assert_array_equal(domain.nearest(u), u)
        for constraint in constraints:
            value = constraint(space.decode(u))
            assert np.all((np.abs(value) if isinstance(constraint, sw.Equal) else value) <= 1e-8)


def test_round_off_is_no_violation_but_a_small_excess_is():
    assert sum([1 / 6] * 6) != 1
    for constraints in ([sw.Equal(lambda x: sum(x) - 1)], [lambda x: sum(x) - 1, lambda x: 1 - sum(x)]):
        domain = Domain(box(6, [1 / 6] * 6), constraints)
        assert domain.space.decode(domain.anchor).tolist() == [1 / 6] * 6
        assert not domain.allows(domain.anchor + 1e-9)
        assert (len(domain.equalities(domain.anchor)), len(domain.inequalities(domain.anchor))) == (1, 0)
    assert not Domain(box(1), [lambda x: 1e-20 * (x[0] - 0.5)]).allows(np.array([0.5001]))
    assert not Domain(box(1, side=(0, 1000)), [lambda x: x[0] ** 6 - 1]).allows(np.array([0.001001]))


def test_a_tolerance_admits_what_a_grid_cannot_meet():
    space = alike(3, sw.Real(0, 1, step=0.3))
    with pytest.raises(sw.SimwiseError, match=r"known_constraints\[0\] is 0.2.*tolerance"):
        _ = Domain(space, [sw.Equal(total(1.6))]).anchor
    assert total(0)(space.decode(Domain(space, [sw.Equal(total(1.6), 0.15)]).anchor)) == pytest.approx(1.5)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.floats(0, 1), min_size=5, max_size=5))
def test_projections_equal_the_closed_forms(point):
    point = np.array(point)
    shift = optimize.brentq(lambda shift: np.maximum(point - shift, 0).sum() - 1, -2, 2, xtol=1e-14)
    simplex, ordered = Domain(box(5), [sw.Equal(total(1))]), Domain(box(5), [lambda x: -np.diff(x)])
    np.testing.assert_allclose(simplex.nearest(point), np.maximum(point - shift, 0), atol=1e-9)
    np.testing.assert_allclose(ordered.nearest(point), optimize.isotonic_regression(point).x, atol=1e-7)


def test_a_budget_is_rounded_to_its_nearest_design():
    domain = Domain(alike(4, sw.Integer(0, 6)), [sw.Equal(total(9))])
    allowed = np.array([x for x in itertools.product(range(7), repeat=4) if sum(x) == 9]) / 6
    for u in np.random.default_rng(0).random((20, 4)):
        assert np.linalg.norm(domain.nearest(u) - u) == pytest.approx(np.linalg.norm(allowed - u, axis=1).min())


def test_an_empty_polytope_has_no_nearest_point():
    region = Polytope(np.ones((1, 2)), np.array([3.0]), np.array([np.inf]), np.zeros(2), np.ones(2))
    assert region.nearest(np.zeros(2)) is None


def test_draws_are_uniform_on_a_simplex_and_on_ordered_positions():
    rng = np.random.default_rng(0)
    for constraint, marginal in ((sw.Equal(total(1)), stats.beta(1, 4)), (lambda x: -np.diff(x), stats.beta(1, 5))):
        assert stats.kstest(Domain(box(5), [constraint]).draw(rng, 200)[:, 0], marginal.cdf).pvalue > 0.01


def test_the_neighbours_under_a_budget_are_its_swaps():
    space = alike(4, sw.Integer(0, 100, start=25))
    moves = space.to_values(Domain(space, [sw.Equal(total(100))]).neighbours(space.start)) - 25
    assert sorted(map(tuple, moves)) == sorted(set(itertools.permutations([1, -1, 0, 0])))


def test_slopes_follow_the_normalised_coordinates():
    space = Space({"a": sw.Real(0.1, 10, log=True), "n": sw.Integer(0, 8)})
    domain = Domain(space, [lambda x: x["a"] ** 2 - 2, sw.Equal(lambda x: x["a"] + 3 * x["n"] - 13)])
    linear = domain.linearise(np.array([0.5, 4.25 / 8]))
    np.testing.assert_allclose([*linear.inequalities, *linear.equalities], [-1, 0.75])
    np.testing.assert_allclose(linear.inequality_slopes, [[2 * np.log(100), 0]], rtol=1e-6)
    np.testing.assert_allclose(linear.equality_slopes, [[np.log(100), 24]], rtol=1e-6)


def test_a_formula_may_fail_or_bend_where_nobody_asked():
    def margin(x):
        return 1 / float(x[1]) - 4 + max(0, 40 * (x[0] - 0.99))

    domain = Domain(box(2), [margin])
    np.testing.assert_allclose(domain.nearest(np.array([0.3, 0.1])), [0.3, 0.25], atol=1e-3)
    bent = Domain(box(2), [lambda x: x[1] - 0.5 + 0.1 * np.exp(-((x[0] - 0.3) ** 2) / 1e-6)])
    assert bent.allows(found := bent.nearest(np.array([0.3, 0.6])))
    assert np.linalg.norm(found - [0.3, 0.5]) < 0.11


def test_a_copied_problem_follows_its_own_space_and_constraints():
    problem = sw.Problem(None, bounds=[(0, 1)] * 2, known_constraints=[total(0.5)])
    assert not problem.domain.allows(np.ones(2))
    other = copy.copy(problem)
    other.space, other.known_constraints = box(3), ()
    assert other.domain.allows(np.ones(3))
    assert problem.domain.signature() != Domain(box(2), [total(0.6)]).signature()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Domain(box(1), [lambda x: None]).anchor, "real number"),
        (lambda: Domain(box(1), [lambda x: 1j]).anchor, "real number"),
        (lambda: Domain(box(1), [sw.Equal(lambda x: x[0] == 1)]).anchor, "True or False"),
        (lambda: Domain(box(2), [lambda x: x[x > 0.2]]).allows(np.zeros(2)), "equally many"),
        (lambda: sw.Equal(0.5), "takes a function"),
        (lambda: sw.Equal(sum, tolerance=-1), "0 or more"),
        (lambda: sw.Choice(range(100_000)), "100,000 options.*at most 2,000"),
        (lambda: sw.Choice(itertools.count()), "at most 2,000"),
        (lambda: Space.from_arrays(np.zeros(10**6)), "1,000,000 parameters"),
        (lambda: Space.from_arrays(np.array([1j])), "complex"),
        (lambda: sw.Integer(0, 2**63 - 1), "more digits"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(sw.SimwiseError, match=message):
        make()
