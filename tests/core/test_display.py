import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from IPython.core.formatters import DisplayFormatter

import simwise as sw
from simwise.core.display import format_estimate


@pytest.mark.parametrize(
    ("value", "interval", "texts"),
    [
        (1.23456, (1.2111, 1.2581), ("1.235", "1.211 to 1.258")),
        (123456.0, (120000.0, 126912.0), ("123500", "120000 to 126900")),
        (2.3456e-9, (2.1e-9, 2.6e-9), ("2.35e-09", "2.10e-09 to 2.60e-09")),
        (-0.0001, (-0.5, 0.5), ("0.00", "-0.50 to 0.50")),
        (0.25, (0.25, 0.25), ("0.25", "exact")),
        (0.25, (0.1, math.inf), ("0.25", "at least 0.1")),
        (math.nan, (-math.inf, math.inf), ("unknown", "no interval")),
    ],
)
def test_an_estimate_shows_the_digits_that_its_interval_supports(value, interval, texts):
    assert format_estimate(value, interval) == texts


@given(st.floats(-1e3, 1e3), st.floats(1e-6, 1e3), st.integers(-30, 30))
def test_rounding_moves_an_estimate_by_far_less_than_its_interval(value, half, power):
    value, half = value * 10.0**power, half * 10.0**power
    number, span = format_estimate(value, (value - half, value + half))
    shown = [float(text) for text in (number, *span.split(" to "))]
    np.testing.assert_allclose(shown, [value, value - half, value + half], rtol=0, atol=0.051 * half)


@pytest.fixture
def result(random_search):
    def simulate(x, inputs, rng):
        return np.nan * np.ones(5) if x["value"] > 0.55 else x["value"] + rng.normal(size=5)

    parameters = {"value": sw.Real(0, 1), "<i>": sw.Choice(["<script>"]), "turns": sw.Integer(1, 9)}
    problem = sw.Problem(simulate, parameters=parameters, samples=5, constraints=[lambda y, _: y - 9])
    return sw.minimize(problem, method=random_search, max_runs=20)


def test_a_notebook_shows_the_answer_with_markup_escaped(result):
    page = DisplayFormatter().format(result)[0]["text/html"]
    for text in (*format_estimate(result.value, result.interval), "&lt;script&gt;", "&lt;i&gt;", "met: ", "20 runs"):
        assert text in page
    assert "<script>" not in page


def test_print_gives_the_answer_first_and_abridges_a_long_design(result, random_search, bowl):
    assert str(result).splitlines()[0].endswith(f"interval: {format_estimate(result.value, result.interval)[1]})")
    long = str(sw.minimize(bowl, np.zeros(200), method=random_search, max_runs=3))
    assert "and 180 more" in long


def test_the_history_becomes_a_dataframe(result):
    frame = result.history.to_dataframe()
    assert len(frame) == result.runs
    assert frame["x_value"].tolist() == [run.x["value"] for run in result.history]
    np.testing.assert_array_equal(frame["value"], [run.value for run in result.history])
    assert (frame["status"] == "failed").sum() == frame["constraint0"].isna().sum() == result.failures > 0
    assert frame["turns"].dtype.kind == "i"
    assert set(frame["<i>"]) == {"<script>"}
