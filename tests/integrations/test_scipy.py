import warnings

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, OptimizeWarning, minimize

from simwise import SimwiseError
from simwise.integrations import scipy_method

BOX = [(-1, 1), (-1, 1)]


class Counted:
    def __init__(self, function):
        self.function, self.points = function, []

    def __call__(self, x, *args):
        self.points.append(np.array(x))
        return self.function(x, *args)


def solve(function, x0=(0, 0), maxfev=40, options=None, **keywords):
    return minimize(function, x0, method=scipy_method, options={"maxfev": maxfev, **(options or {})}, **keywords)


def test_it_finds_the_minimum_and_spends_maxfev_on_new_points():
    function = Counted(lambda x, centre: float(np.sum((x - centre) ** 2)) + np.pi)
    result = solve(function, args=(0.3,), tol=1e-6)
    assert isinstance(result, OptimizeResult)
    assert (result.success, result.maxcv) == (True, 0)
    np.testing.assert_allclose(result.x, 0.3, atol=0.02)
    assert result.nfev == len(function.points) == result.simwise.runs <= 40
    assert result.nfev - len(np.unique(function.points, axis=0)) <= 2  # a repeat is how it learns there is no noise
    assert result.fun == function(result.x, 0.3)


def test_a_noisy_function_gets_an_interval(random_search, bowl):
    rng = np.random.default_rng(0)
    result = solve(lambda x: bowl(x) + rng.normal(0, 0.01), bounds=BOX, options={"method": random_search})
    assert result.interval[0] < bowl(result.x) < result.interval[1]
    assert (result.nfev, result.status) == (40, 1)
    assert "raise maxfev" in result.message


@pytest.mark.parametrize("name", ["maxfev", "maxiter"])
@pytest.mark.parametrize("cap", [1, 2, 7])
def test_the_cap_is_hard(name, cap, bowl):
    function = Counted(bowl)
    result = minimize(function, [0, 0], method=scipy_method, options={name: cap})
    assert 0 < result.nfev == len(function.points) <= cap


@pytest.mark.parametrize(
    "bounds", [[(0.5, None), (None, 0.1)], Bounds([0.5, -np.inf], [np.inf, 0.1]), np.array([[0.5, 2], [0.1, 0.1]])]
)
def test_bounds_hold_even_if_the_start_breaks_them(bounds, bowl, random_search):
    function = Counted(bowl)
    result = solve(function, (0, 1), bounds=bounds, options={"method": random_search})
    assert all(x[0] >= 0.5 and x[1] <= 0.1 for x in function.points)
    np.testing.assert_allclose(result.x, [0.5, 0.1], atol=0.05)


def test_bounds_that_fix_everything_cost_one_call(bowl):
    result = solve(bowl, bounds=Bounds(0.5, 0.5))
    assert (result.success, result.nfev, result.fun) == (True, 1, bowl([0.5, 0.5]))


@pytest.mark.parametrize(
    "constraints",
    [
        {"type": "ineq", "fun": lambda x, most: most - x.sum(), "args": (0.2,)},
        [LinearConstraint([[1, 1], [1, -1]], [-np.inf, -5], [0.2, 5])],
        (NonlinearConstraint(lambda x: np.exp(x.sum()), 0, np.exp(0.2)),),
    ],
)
def test_the_function_never_sees_a_broken_constraint(constraints, bowl):
    function = Counted(bowl)
    result = solve(function, (0.8, 0.1), 30, bounds=BOX, constraints=constraints)
    assert max(x.sum() for x in function.points) <= 0.2 + 1e-12
    assert result.fun == pytest.approx(0.08, abs=0.005)


@pytest.mark.parametrize(
    "constraint",
    [LinearConstraint([1, 2], 1.5, 1.5), {"type": "eq", "fun": lambda x: x @ x - 0.5}],
    ids=["line", "circle"],
)
def test_equalities_give_what_slsqp_gives(constraint, bowl):
    result = solve(bowl, bounds=BOX, constraints=constraint)
    assert result.maxcv <= 1e-6
    assert result.fun == pytest.approx(minimize(bowl, [0.5, 0.4], constraints=constraint).fun, abs=0.003)
    assert result.fun == bowl(result.x)


def test_expensive_constraints_are_called_once_a_run(bowl):
    constraint = Counted(lambda x: 0.2 - x.sum())
    result = solve(
        bowl, bounds=BOX, constraints={"type": "ineq", "fun": constraint}, options={"expensive_constraints": True}
    )
    assert len(constraint.points) <= result.nfev + 1
    assert result.success
    assert result.x.sum() <= 0.2
    assert result.fun < 0.09


def test_an_unmet_expensive_constraint_is_no_success(bowl, random_search):
    never = {"type": "ineq", "fun": lambda x: -1.5}
    result = solve(bowl, constraints=never, options={"expensive_constraints": True, "method": random_search})
    assert (result.success, result.maxcv) == (False, 1.5)


def test_both_forms_of_callback_and_stop_iteration(bowl, random_search):
    points, values = [], []
    result = solve(bowl, callback=points.append, options={"method": random_search})
    assert len(points) == result.nfev
    np.testing.assert_array_equal(points[-1], result.x)

    def watch(intermediate_result):
        values.append(intermediate_result.fun)
        if len(values) == 5:
            raise StopIteration

    result = solve(bowl, callback=watch, options={"method": random_search})
    assert (result.nfev, result.status, result.success, result.fun) == (5, 99, False, values[-1])


def test_an_exception_reaches_the_caller_but_nan_is_a_failed_run(bowl, random_search):
    function = Counted(lambda x: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        solve(function)
    assert len(function.points) == 1
    result = solve(lambda x: np.nan if x[0] > 0.2 else bowl(x), bounds=BOX, options={"method": random_search})
    assert result.simwise.failures > 0
    assert result.x[0] <= 0.2


def test_a_study_file_makes_a_larger_maxfev_go_on(bowl, random_search, tmp_path):
    options = {"study": tmp_path / "study.db", "method": random_search}
    first, second = solve(bowl, maxfev=10, options=options), solve(bowl, maxfev=25, options=options)
    assert first.nfev + second.nfev == second.simwise.runs <= 25


def test_mistakes_are_named(bowl):
    with pytest.warns(OptimizeWarning, match="rhobeg"):
        solve(bowl, maxfev=2, options={"rhobeg": 1})
    with pytest.raises(SimwiseError, match="called maxfev"):
        solve(bowl, options={"max_runs": 2})
    for keywords, words in [
        ({"maxfev": 0}, "maxfev"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"constraints": bowl}, "LinearConstraint"),
    ]:
        with pytest.raises(SimwiseError, match=words):
            solve(bowl, **keywords)
    with pytest.raises(SimwiseError, match="one number"):
        solve(lambda x: x)
    with pytest.raises(SimwiseError, match="a real one"):
        solve(lambda x: np.complex128(1 + 2j))


@pytest.mark.parametrize("constraint", [LinearConstraint([1, 1], lb=5), {"type": "eq", "fun": lambda x: x @ x + 3}])
def test_no_feasible_point_is_a_status(constraint, bowl):
    result = solve(bowl, bounds=BOX, constraints=iter([constraint]))
    assert (result.status, result.success, result.nfev) == (2, False, 0)
    assert result.maxcv >= 3


def test_no_finite_value_is_a_status():
    result = solve(lambda x: np.inf, maxfev=12, bounds=BOX)
    assert (result.status, result.success) == (2, False)
    assert 0 < result.nfev <= 12


def test_a_resumed_study_notices_another_function_argument_or_constraint(random_search, tmp_path):
    def first(x, shift):
        return x @ x + shift

    def second(x, shift):
        return x.sum() + shift

    def run(name, function=first, shift=0, most=2):
        options = {"study": tmp_path / name, "method": random_search}
        solve(
            function,
            maxfev=4,
            bounds=BOX,
            args=(shift,),
            constraints=LinearConstraint([1, 1], ub=most),
            options=options,
        )

    for name, value in {"function": second, "shift": 1, "most": 0.5}.items():
        with warnings.catch_warnings(action="error"):
            run(name)
            run(name)
        with pytest.warns(UserWarning, match="changed"):
            run(name, **{name: value})
