"""What a Calibration takes as measurements and from its model, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import simwise as sw
from simwise.core.calibration.interpolation import interpolate
from simwise.core.calibration.misfits import MISFITS, Poisson

TIMES = np.array([0.0, 1, 2, 3])
CURVE = {"time": TIMES, "v": 2 * TIMES}


def residuals(model, measured, **options):
    problem = sw.Calibration(model, measured, [1.0], **options)
    inputs = np.empty((1, 0))
    row = problem.simulate(np.ones(1), inputs, np.random.default_rng(0))
    return problem.responses.objectives[0].residuals(row, inputs)[0].tolist()


@pytest.mark.parametrize(
    "measured",
    [
        {"time": TIMES, "v": [0, None, 4, 6], "error": [2, None, 2, 4]},
        {"Time (s)": TIMES, "V": np.ma.masked_equal([0, -1, 4, 6], -1), "error": [2, 0, 2, 4]},
        pd.DataFrame({"time": TIMES, "v": [0, pd.NA, 4, 6], "error": [2, 2, 2, 4]}).set_index("time"),
        "time,v,error\n0,0,2\n1,,\n2,4,2\n3,6,4\n",
        "Run 7\n\nTime [s];V;Error\n0,0;0;2\n1,0;;\n\n2,0;4;2\n3,0;6;4\n",
    ],
)
def test_the_forms_of_measurements(tmp_path, measured):
    if isinstance(measured, str):
        (tmp_path / "m.csv").write_text(measured, "utf-16")
        measured = tmp_path / "m.csv"
    model = lambda x: {"time": [0, 3], "v": [0, 12], "unmeasured": [1, 2]}  # noqa: E731
    assert residuals(model, measured, at="time", sigma="error") == [0, 2, 1.5]


def test_columns_of_a_file_can_be_chosen_and_renamed(tmp_path):
    (tmp_path / "m.txt").write_text("0 9 0\n1 9 2\n2 9 4\n")
    measured = sw.Measurements.read(tmp_path / "m.txt", {"v": 3}, sigma=2, at=("time", 1))
    assert residuals(lambda x: {"time": TIMES, "v": 4 * TIMES}, measured) == [0, 1, 2]


@pytest.mark.parametrize(
    "model",
    [
        lambda x: pd.DataFrame({"time": TIMES, "v": 3 * TIMES}),
        lambda x: (TIMES, 3 * TIMES),
        lambda x: np.c_[TIMES, 3 * TIMES][::-1],
        lambda x: {"time": [0, 1, 1, 2.99999], "v": [0, 3, 3, 9]},
        lambda x, times=TIMES: {"time": times, "v": 3 * times},
        lambda x, rng=None: {"time": TIMES, "v": 3 * TIMES + 0 * rng.random()},
    ],
)
def test_the_forms_of_models(model):
    assert residuals(model, CURVE, at="time") == pytest.approx(TIMES, abs=1e-4)


def test_curves_of_any_shape_with_a_sigma_each():
    measured = {"image": [[1, 2], [3, np.nan]], "gain": 5}
    model = lambda x: {"gain": 7, "image": [[2, 2], [2, np.inf]]}  # noqa: E731
    assert residuals(model, measured, sigma={"image": [1, 2], "gain": 4}) == [1, 0, -1, 0.5]


def test_a_column_of_times_is_no_curve():
    assert residuals(lambda x: 3 * TIMES, CURVE) == TIMES.tolist()


@pytest.mark.parametrize(
    ("measured", "options", "words"),
    [
        (TIMES, {"sigma": -1}, r"sigma is negative \(-1\)"),
        (TIMES, {"sigma": [1, 0, 1, 1]}, "sigma is zero .* point 2.*poisson"),
        (TIMES, {"sigma": [1, 1, np.nan, 1]}, "sigma is missing"),
        (TIMES, {"sigma": [1, 2]}, r"sigma has shape \(2,\)"),
        (CURVE, {"sigma": "error"}, "column 'error'.*'time', 'v'"),
        (CURVE, {"sigma": {"u": 1}}, "entry for 'u'"),
        ({"u": TIMES, "v": TIMES}, {"sigma": {"u": 1}}, "no entry for the curve 'v'"),
        (CURVE, {"at": "t"}, "column 't'"),
        (TIMES, {"at": "time"}, "has no names"),
        (TIMES, {"at": TIMES}, "at must name"),
        ({"time": TIMES, "v": [1, 2]}, {"at": "time"}, "of one length"),
        ({"time": [0, np.nan], "v": [1, 2]}, {"at": "time"}, "Point 2 .* has no 'time'"),
        ({"time": TIMES}, {"at": "time"}, "no curve"),
        ([1, np.nan, np.nan], {}, "fewer measured points than parameters"),
        ([], {}, "no number"),
        ([1, np.inf], {}, "infinite"),
        (TIMES * 1j, {}, "complex"),
        (TIMES - 1, {"misfit": "poisson"}, "negative value -1"),
        (TIMES, {"misfit": "poisson", "sigma": 1}, "Leave out sigma"),
        (TIMES, {"misfit": "hubert"}, "Did you mean 'huber'"),
        (TIMES, {"fidelities": [sw.Fidelity(lambda x, inputs, rng: x, 0.1)]}, r"fidelities\[0\] must take \(x\)"),
    ],
)
def test_bad_measurements_are_refused_at_once(measured, options, words):
    with pytest.raises(sw.SimwiseError, match=words):
        sw.Calibration(lambda x: TIMES, measured, [1, 1], **options)


@pytest.mark.parametrize(
    ("model", "measured", "at", "words"),
    [
        (lambda x: TIMES[:3], TIMES, None, "3 values, but measured has 4 points"),
        (lambda x: np.ones((2, 3)), np.ones((3, 2)), None, r"shape \(2, 3\)"),
        (lambda x: None, TIMES, None, "return statement"),
        (lambda x: CURVE, TIMES, None, "one array without a name"),
        (lambda x: TIMES, {"u": TIMES, "v": TIMES}, None, "Return a dict"),
        (lambda x: {"time": TIMES, "u": TIMES}, CURVE, "time", "'u', but not the measured curve 'v'"),
        (lambda x: {"t": TIMES, "v": TIMES}, CURVE, "time", "not the axis 'time'"),
        (lambda x: {"time": 2 * TIMES, "v": TIMES}, CURVE, None, "Set at='time'"),
        (lambda x: {"time": TIMES / 1000, "v": TIMES}, CURVE, "time", "0 to 0.003, which does not cover"),
        (lambda x: {"time": TIMES * 1000, "v": TIMES}, {"time": np.arange(5), "v": np.ones(5)}, "time", "steps over"),
        (lambda x: CURVE, CURVE | {"err": TIMES + 1}, "time", "set sigma='err'"),
        (lambda x: TIMES, CURVE, "time", "leave out at"),
        (TIMES, lambda x: TIMES, None, "Swap them"),
        (lambda x: {"time": TIMES[:3], "v": TIMES}, CURVE, "time", "of one length"),
        (lambda x: {"time": [0, 4, 2, 5], "v": TIMES}, CURVE, "time", "turns back after 4"),
        (lambda x, t: TIMES, TIMES, None, r"must take \(x\)"),
    ],
)
def test_a_model_that_does_not_match_is_refused(model, measured, at, words):
    with pytest.raises(sw.SimwiseError, match=words):
        residuals(model, measured, at=at)


def test_interpolation_keeps_peaks_and_does_not_ring():
    axis, at = np.linspace(0, 7, 22), np.linspace(0, 7, 500)
    assert np.abs(interpolate(axis, np.sin(axis), at) - np.sin(at)).max() < 1.5e-3  # straight lines: 1.4e-2
    axis = np.array([0, 1, 2, 3, 3.001, 4, 5, 6, 7])
    assert interpolate(axis, 1.0 * (axis > 3), at) == pytest.approx(1.0 * (at > 3))
    assert interpolate(axis, np.maximum(axis - 4, 0), at) == pytest.approx(np.maximum(at - 4, 0))
    axis, at = np.linspace(-3, 3, 9), np.linspace(-0.75, 0.75, 50)  # a point of inflection is no corner
    assert interpolate(axis, axis**3, at) == pytest.approx(at**3)


@given(st.sampled_from(list(MISFITS)), st.integers(0, 1000))
def test_each_misfit_has_its_textbook_value_and_slope(name, seed):
    rng = np.random.default_rng(seed)
    measured, predicted, sigma = rng.poisson(2, 6).astype(float), rng.uniform(0.1, 6, 6), rng.uniform(0.5, 2, 6)
    misfit, distance = MISFITS[name](measured, sigma), (predicted - measured) / sigma
    textbook = {
        "squares": distance**2,
        "absolute": np.abs(distance),
        "huber": 2 * special.huber(1.345, distance),
        "poisson": 2 * special.kl_div(measured, predicted),
    }
    weights, working = misfit.quadratic(predicted)
    assert misfit.roots(predicted) == pytest.approx(np.sign(distance) * np.sqrt(textbook[name]))
    assert -2 * weights * working == pytest.approx(optimize.approx_fprime(predicted, misfit.total), abs=1e-4)


def test_the_deviance_is_finite_and_falls_toward_the_data_where_the_model_expects_nothing():
    totals = Poisson(np.array([3.0, 0]), np.ones(2), 0.5).total(np.array([[-1, -1], [0, 0], [0.4, 0], [0.6, 0]]))
    assert np.isfinite(totals).all()
    assert np.all(np.diff(totals) < 0)


def test_the_deviance_of_few_counts_has_its_own_mean_and_variance():
    expected = np.array([0.05, 0.7, 3, 500])
    drawn = 2 * special.kl_div(stats.poisson.rvs(expected, size=(50_000, 4), random_state=0), expected).sum(axis=1)
    assert Poisson.moments(expected) == pytest.approx((drawn.mean(), drawn.var()), rel=0.03)
