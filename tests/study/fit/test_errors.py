"""The errors and intervals of deterministic fits, against SciPy and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import simwise as sw

TIMES = np.linspace(0, 4, 60)
NOISE = np.random.default_rng(0).normal(size=60)
START, BOUNDS = [1.9, 0.75, 0.3], [(0, 5), (0, 5), (-2, 2)]


def decay(x):
    return x[0] * np.exp(-x[1] * TIMES) + x[2]


MEASURED = decay([2, 0.7, 0.3]) + 0.03 * NOISE
BEST, COVARIANCE = optimize.curve_fit(lambda t, *x: decay(x), TIMES, MEASURED, START, xtol=1e-14, ftol=1e-14)
ERRORS = np.sqrt(np.diag(COVARIANCE))


def printed(values, digits):
    return np.array([float(f"{value:.{digits}g}") for value in values])


def says(result, words):
    return any(words in note for note in result.fit.notes) and words in result.advice


def profile_ends(misfit, best, index, rise, brackets):
    """By brute force."""

    def excess(value):
        others = optimize.minimize(
            lambda rest: misfit(np.insert(rest, index, value)), np.delete(best, index), method="Nelder-Mead"
        )
        return others.fun - misfit(best) - rise

    return [optimize.brentq(excess, best[index], far, rtol=1e-3) for far in brackets]


def test_a_fit_agrees_with_the_textbook(conclude):
    result = conclude(decay, MEASURED, START, BOUNDS)
    fit, slopes = result.fit, optimize.approx_fprime(BEST, decay)
    assert (result.stop_reason, fit.notes, fit.undetermined, fit.dof) == ("converged", [], [], 57)
    assert np.abs((result.x - BEST) / ERRORS).max() < 0.02
    assert fit.covariance == pytest.approx(COVARIANCE, rel=0.01)
    assert fit.intervals == pytest.approx(BEST[:, None] + np.outer(ERRORS, [-2, 2]), abs=0.003)
    assert fit.predicted == pytest.approx(decay(result.x))
    assert fit.residuals == pytest.approx(MEASURED - decay(result.x))
    assert fit.band == pytest.approx(2.002 * np.sqrt(np.diag(slopes @ COVARIANCE @ slopes.T)), rel=0.01)
    assert result.value == pytest.approx(np.sum(fit.residuals**2))
    assert "1.979 ± 0.014" in str(result)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(1, 5), st.floats(-6, 6))
def test_a_linear_model_has_the_errors_of_weighted_regression(conclude, seed, count, exponent):
    rng = np.random.default_rng(seed)
    design, sigma = rng.normal(size=(12, count)) * 10.0**exponent, rng.uniform(0.5, 2, 12) * 10.0**exponent
    measured = rng.normal(design @ np.ones(count), sigma)
    result = conclude(lambda x: design @ x, measured, np.full(count, 0.5), sigma=sigma)
    best, (chi2,), *_ = np.linalg.lstsq(design / sigma[:, None], measured / sigma)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T / sigma**2 @ design)))
    assert result.x == pytest.approx(best, abs=1e-3)
    assert result.fit.errors == pytest.approx(errors, rel=1e-4)
    assert result.fit.intervals[:, 1] == pytest.approx(best + 1.96 * errors, abs=2e-3)
    assert result.fit.p_value == pytest.approx(stats.chi2.sf(chi2, 12 - count), rel=1e-3)


def test_parameters_that_nearly_cancel_are_resolved_in_few_printed_digits(conclude):
    design = np.vander(np.linspace(3, 4, 40), 4)
    measured = design @ np.ones(4) + 0.05 * NOISE[:40]
    fit = conclude(lambda x: printed(design @ x, 7), measured, np.ones(4), sigma=0.05).fit
    assert fit.errors == pytest.approx(0.05 * np.linalg.norm(np.linalg.pinv(design), axis=1), rel=0.03)


def adaptive(x):
    solution = integrate.solve_ivp(lambda t, y: -x[1] * y, (0, 4), [x[0]], rtol=1e-3, max_step=0.9)
    return {"time": solution.t, "v": solution.y[0] + x[2]}


@pytest.mark.parametrize(
    "model",
    [
        lambda x: {"time": TIMES, "v": printed(decay(x), 4)},
        lambda x: {"time": TIMES, "v": decay(printed(x, 4))},
        adaptive,
    ],
    ids=["prints four digits", "reads four digits", "takes its own steps"],
)
def test_a_coarse_program_gets_the_same_errors(conclude, model):
    result = conclude(model, {"time": TIMES, "v": MEASURED}, START, BOUNDS, at="time")
    assert result.stop_reason == "converged"
    assert np.abs((result.x - BEST) / ERRORS).max() < 0.2
    assert result.fit.errors == pytest.approx(ERRORS, rel=0.05)


def test_numerical_noise_as_large_as_sigma_widens_the_errors(conclude):
    result = conclude(lambda x: printed(decay(x), 2), MEASURED, START, BOUNDS, sigma=0.03)
    assert says(result, "The model is rough")
    assert np.all(result.fit.errors > 1.15 * ERRORS)
    assert np.abs((result.x - BEST) / result.fit.errors).max() < 1.5


@pytest.mark.parametrize("measured", [decay([2, 0.7, 0.3]), np.zeros(60)], ids=["curves", "residuals"])
def test_data_without_noise_are_matched_to_round_off(conclude, measured):
    result = conclude(lambda x: decay(x) - decay([2, 0.7, 0.3]) + measured, measured, START)
    assert (result.stop_reason, result.fit.notes) == ("converged", [])
    assert result.x == pytest.approx([2, 0.7, 0.3], abs=1e-9)


def test_data_with_more_digits_than_a_design_get_the_textbook_errors(conclude):
    design = np.vander(np.linspace(3, 4, 60), 4)
    measured = design @ np.array([0.11, -0.7, 1.3, 1 / 3]) + 3e-13 * NOISE
    result = conclude(lambda x: design @ x, measured, [0.1, -0.6, 1.2, 0.4])
    best, (squares,), *_ = np.linalg.lstsq(design, measured)
    errors = np.sqrt(squares / 56) * np.linalg.norm(np.linalg.pinv(design), axis=1)
    assert np.abs((result.x - best) / errors).max() < 0.5
    assert result.fit.errors == pytest.approx(errors, rel=0.05)


def test_without_noise_the_intervals_hold_what_rounding_the_design_has_lost(conclude):
    truth = [np.e / 1.4, np.pi / 4, 1 / 3]
    low, high = conclude(decay, decay(truth), START).fit.intervals.T
    assert np.all((low <= truth) & (truth <= high) & (high - low < 1e-9))


def test_each_kind_of_parameter(conclude):
    parameters = {
        "height": sw.Real(0, 5, start=2, step=0.001),
        "rate": sw.Real(1e-3, 1e3, log=True, start=0.6),
        "tenths": sw.Integer(0, 9, start=3),
        "metal": sw.Choice(["Fe", "W"]),
        "known": sw.Real(1, 1),
    }
    result = conclude(lambda x: decay([x["height"], x["rate"], x["tenths"] / 10]), MEASURED, parameters=parameters)
    best, covariance = optimize.curve_fit(lambda t, *x: decay([*x, 0.3]), TIMES, MEASURED, START[:2])
    assert list(result.x.values()) == pytest.approx([*best, 3, "Fe", 1], abs=1e-3)
    expected = [*np.sqrt(np.diag(covariance)), np.nan, np.nan, 0]
    assert list(result.fit.errors.values()) == pytest.approx(expected, rel=0.02, nan_ok=True)
    assert result.fit.intervals["known"] == (1, 1)
    assert says(result, "tenths and metal can take only separate values")


def test_a_known_equality_removes_a_parameter(conclude):
    result = conclude(decay, MEASURED, [2, 0.7, 0.3], BOUNDS, known_constraints=[sw.Equal(lambda x: x[0] * x[1] - 1.4)])
    best, covariance = optimize.curve_fit(lambda t, a, c: decay([a, 1.4 / a, c]), TIMES, MEASURED, [2, 0.3])
    height, offset = np.sqrt(np.diag(covariance))
    assert result.fit.errors == pytest.approx([height, height * 1.4 / best[0] ** 2, offset], rel=0.01)
    assert result.fit.dof == 58


def test_a_known_inequality_holds_the_answer(conclude):
    result = conclude(decay, MEASURED, START, BOUNDS, known_constraints=[lambda x: x[0] + x[2] - 2.27])
    best, _ = optimize.curve_fit(lambda t, a, k: decay([a, k, 2.27 - a]), TIMES, MEASURED, START[:2])
    assert result.x[:2] == pytest.approx(best, abs=1e-3)
    assert says(result, "edge of a known constraint")


def test_on_a_bound_the_interval_is_one_sided(conclude):
    result = conclude(decay, MEASURED, [1.9, 0.75, 0.5], [*BOUNDS[:2], (0.35, 2)], sigma=0.03)
    (high,) = profile_ends(lambda x: np.sum((decay(x) - MEASURED) ** 2) / 0.03**2, result.x, 2, 1.96**2, [0.5])
    assert result.fit.intervals[2] == pytest.approx([0.35, high], abs=1e-3)
    assert says(result, "x2 sits on its lower bound, 0.35")
    assert result.fit.undetermined == []


def test_far_from_quadratic_the_intervals_follow_the_profile(conclude):
    measured = decay([2, 0.7, 0.3]) + 0.35 * NOISE
    result = conclude(decay, measured, START, [(0, 9), (0, 5), (-5, 2)], sigma=0.35)
    ends = profile_ends(lambda x: np.sum((decay(x) - measured) ** 2) / 0.35**2, result.x, 2, 1.96**2, [-2, 2])
    assert result.fit.intervals[2] - result.x[2] == pytest.approx(ends - result.x[2], rel=0.08)
    assert result.fit.profiled
    assert says(result, "far from quadratic")


@pytest.mark.parametrize("noise", [0.2, 0], ids=["measured", "expected"])
def test_a_valley_that_bends_is_followed(conclude, noise):
    places = np.linspace(1, 6, 20)

    def power(x):
        return x[0] * places ** x[1] + x[2]

    measured = np.random.default_rng(3).normal(power([2, 0.7, 1]), noise)
    result = conclude(power, measured, [2, 0.7, 1], [(0, 100), (0.01, 3), (-100, 20)], sigma=0.2)
    ends = profile_ends(lambda x: np.sum((power(x) - measured) ** 2) / 0.2**2, result.x, 0, 1.96**2, [0.3, 9])
    assert result.fit.intervals[0] - result.x[0] == pytest.approx(ends - result.x[0], rel=0.05)


def test_a_parameter_without_a_slope_gets_its_limits(conclude):
    shape, measured = np.exp(-TIMES), -0.05 * np.exp(-TIMES) + 0.03 * NOISE
    result = conclude(lambda x: x[0] ** 2 * shape + x[1], measured, [0, 0], [(-2, 2), (-1, 1)], sigma=0.03)
    limit = optimize.brentq(lambda a: 60 * np.var(measured - a**2 * shape) / 0.03**2 - result.value - 3.84, 0, 2)
    assert result.fit.intervals[0] == pytest.approx([-1.05 * limit, 1.05 * limit], rel=0.06)
    assert says(result, "They say only that it is above -0.")


def test_an_edge_is_placed_between_two_points(conclude):
    result = conclude(lambda x: x[1] * (x[0] < TIMES), 2.0 * (TIMES > 1.05) + 0.1 * NOISE, [1.05, 2], [(0, 4), (0, 5)])
    assert result.fit.intervals[0] == pytest.approx(TIMES[15:17], abs=0.005)


def test_no_counts_at_all_give_an_upper_limit(conclude):
    result = conclude(lambda x: np.full(8, x[0]), np.zeros(8), [1], [(0, 9)], misfit="poisson")
    assert result.fit.intervals[0] == pytest.approx([0, 1.96**2 / 16], rel=0.05)


def test_scatter_that_varies_along_the_curve_is_pointed_out(conclude):
    signal = decay([2, 2, 0.1])
    assert says(conclude(decay, signal * (1 + 0.05 * NOISE[::-1]), [2, 2, 0.1], BOUNDS), "scatter more than the others")
    assert not conclude(decay, signal * (1 + 0.05 * NOISE[::-1]), [2, 2, 0.1], BOUNDS, sigma=0.05 * signal).fit.notes


@pytest.mark.parametrize("digits", [17, 5])
def test_combinations_that_the_data_leave_free_are_named(conclude, digits):
    def model(x):
        return printed(decay([x["gain"] * x["height"], x["fast"] + x["slow"], x["offset"]]), digits)

    starts = {"gain": 1, "height": 1.9, "fast": 0.7, "slow": 0.01, "offset": 0.3, "idle": 1}
    result = conclude(model, MEASURED, parameters={name: sw.Real(0, 3, start=start) for name, start in starts.items()})
    fit = result.fit
    assert fit.undetermined == ["gain", "height", "fast", "slow", "idle"]
    assert (fit.errors["gain"], fit.intervals["idle"], fit.dof) == (np.inf, (0, 3), 57)
    assert result.x["offset"] == pytest.approx(BEST[2], abs=ERRORS[2] / 5)
    assert fit.errors["offset"] == pytest.approx(ERRORS[2], rel=0.05)
    for words in ("determine gain and height separately", "fast by +1 and slow by -1", "determine idle:"):
        assert says(result, words)


def test_a_parameter_with_too_weak_an_effect_is_undetermined(conclude):
    result = conclude(lambda x: decay(x) + 1e-5 * x[3] * np.sin(5 * TIMES), MEASURED, [*START, 1], [*BOUNDS, (0, 3)])
    assert result.fit.undetermined == [3]
    assert result.fit.intervals[3].tolist() == [0, 3]


def test_a_profile_that_levels_off_gives_a_limit(conclude):
    measured = np.exp(-40 * TIMES) + 0.05 * NOISE
    result = conclude(lambda x: np.exp(-x[0] * TIMES), measured, [40], [(0, 1000)], sigma=0.05)
    (low,) = [
        optimize.brentq(lambda k: np.sum((np.exp(-k * TIMES) - measured) ** 2) / 0.05**2 - result.value - 3.84, 1, 40)
    ]
    assert result.fit.intervals[0] == pytest.approx([low, 1000], rel=0.03)
    assert result.fit.undetermined == [0]
    assert says(result, "they say only that it is above")


def test_a_lopsided_interval_is_printed_with_the_digits_of_each_end(conclude):
    fit = conclude(lambda x: np.full(4, x[0]), [3, 5, 3, 5], [4], sigma=2).fit
    assert "4.0 ± 1.0 (95 %: 2.6 to 970)" in str(replace(fit, ends=np.array([[2.63, 972]])))


@pytest.mark.parametrize(("sigma", "words"), [(0.01, "2.7 times too small"), (0.3, "sigma seems too large")])
def test_a_chi2_that_does_not_match_sigma_is_pointed_out(conclude, sigma, words):
    result = conclude(decay, MEASURED, START, BOUNDS, sigma=sigma)
    assert result.fit.chi2 == pytest.approx(np.sum((decay(BEST) - MEASURED) ** 2) / sigma**2, rel=1e-4)
    assert says(result, words)


def test_correlated_residuals_are_pointed_out_also_if_the_rows_are_shuffled(conclude):
    order = np.random.default_rng(1).permutation(60)
    measured = {"at": TIMES[order], "v": (decay(BEST) + np.convolve(0.01 * NOISE, np.ones(5), "same"))[order]}
    assert says(conclude(lambda x: {"at": TIMES, "v": decay(x)}, measured, START, at="at"), "are correlated")


def test_each_curve_gets_its_own_sigma(conclude):
    def model(x):
        return {"v": decay(x), "i": 1e3 * np.exp(-x[1] * TIMES)}

    measured = {"v": MEASURED, "i": 1e3 * np.exp(-0.7 * TIMES) + 2 * NOISE[::-1]}
    estimated = conclude(model, measured, START, BOUNDS)
    sigma = {name: curve[0] for name, curve in estimated.fit.sigma.items()}
    assert sigma == pytest.approx({"v": 0.03 * NOISE.std(), "i": 2 * NOISE.std()}, rel=0.05)
    for given_sigma in (sigma, {"v": None, "i": sigma["i"]}):
        stated = conclude(model, measured, START, BOUNDS, sigma=given_sigma)
        assert np.abs((stated.x - estimated.x) / stated.fit.errors).max() < 0.05
        assert stated.fit.errors == pytest.approx(estimated.fit.errors, rel=0.01)


def test_as_many_points_as_parameters_give_no_sigma(conclude):
    result = conclude(lambda x: x[0] + x[1] * np.arange(2), [1, 3], [0, 0])
    assert result.x == pytest.approx([1, 2])
    assert np.isnan(result.fit.errors).all()
    assert says(result, "no point is left over")


@pytest.mark.parametrize("misfit", ["huber", "absolute"])
def test_a_robust_misfit_discounts_outliers(conclude, misfit):
    measured = MEASURED + np.isin(np.arange(60), [5, 20, 33])
    result = conclude(decay, measured, START, BOUNDS, sigma=0.03, misfit=misfit)
    loss = {"loss": "huber", "f_scale": 1.345} if misfit == "huber" else {"loss": "soft_l1", "f_scale": 1e-3}
    best = optimize.least_squares(lambda x: (decay(x) - measured) / 0.03, BEST, **loss).x
    assert np.abs((result.x - best) / ERRORS).max() < 0.15
    assert np.all((result.fit.errors > ERRORS) & (result.fit.errors < 1.8 * ERRORS))


def test_few_counts_get_the_likelihood_ratio_interval(conclude):
    counts = np.array([0, 1, 0, 0, 2, 0, 1, 0])
    result = conclude(lambda x: np.full(8, x[0]), counts, [1], [(0, 9)], misfit="poisson")
    ends = [optimize.brentq(lambda m: 2 * (8 * m - 4 - 4 * np.log(2 * m)) - 1.96**2, 0.5, far) for far in (0.01, 9)]
    assert result.x == pytest.approx([0.5], abs=0.01)
    assert result.fit.errors == pytest.approx([0.25], rel=0.01)
    assert result.fit.intervals[0] == pytest.approx(ends, rel=0.03)


@pytest.mark.parametrize(
    ("model", "start"),
    [(decay, [0.5, 3, 1]), (lambda x: decay([(x[0] - 2.5) ** 2, x[1], x[2]]), [2.5, 1, MEASURED.mean()])],
    ids=["a slope", "a saddle"],
)
def test_a_false_claim_of_convergence_is_made_true(conclude, model, start):
    result = conclude(model, MEASURED, start, BOUNDS)
    assert result.stop_reason == "converged"
    assert result.fit.predicted == pytest.approx(decay(BEST), abs=1e-3)


def test_a_false_claim_that_cannot_be_made_true_is_withdrawn(conclude):
    short = conclude(decay, MEASURED, [0.5, 3, 1], BOUNDS, max_runs=14)
    assert short.stop_reason == "max_runs"
    assert "not shown to be a minimum" in str(short.fit)
    beside_a_cliff = conclude(lambda x: decay(x) if x[1] > 0.9 else np.nan * TIMES, MEASURED, [2, 1, 0.3], BOUNDS)
    assert beside_a_cliff.stop_reason != "converged"


@pytest.mark.parametrize(("max_runs", "words"), [(6, "errors are rough"), (9, "too few runs to check"), (12, "linear")])
def test_a_small_budget_gives_errors_and_says_what_they_lack(conclude, max_runs, words):
    result = conclude(decay, MEASURED, BEST, BOUNDS, max_runs=max_runs)
    assert result.runs <= max_runs
    assert result.fit.errors == pytest.approx(ERRORS, rel=0.05)
    assert says(result, words)
