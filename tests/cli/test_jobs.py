"""Fits, fronts, scenarios and formulas in a problem file."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import curve_fit

from simwise.cli.formula import Formula, parse_conditions
from simwise.cli.project import load_project
from simwise.errors import ProblemError

NAMED = "def named(x):\n    return {'Drag (N)': bowl(x), 'lift': x['a'] + 2 * x['b']}\n"


def edit(old, new):
    text = Path("problem.toml").read_text()
    assert old in text
    Path("problem.toml").write_text(text.replace(old, new))


@pytest.mark.heavy
def test_the_fit_starter_agrees_with_scipy_in_every_form(simwise):
    simwise("init", "--fit")
    time, voltage, sigma = np.loadtxt("measured.csv", delimiter=",", skiprows=2).T
    best, covariance = curve_fit(
        lambda t, r, u, c: c + u * np.exp(-t / (0.1 * r)), time, voltage, (20, 5, 0), sigma, True
    )
    assert "21 points; sigma 0.022" in simwise("check").out
    ran = simwise("run", "--json").json
    assert list(ran["x"].values()) == pytest.approx(best, rel=1e-3)
    assert list(ran["fit"]["errors"].values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.03)
    assert simwise("status", "--json").json["fit"] == ran["fit"]
    assert "22.09 ± 0.28" in simwise("status").out
    parameters = simwise("export", "--fit", "--json").json["rows"]
    assert {row["parameter"]: [row["low"], row["high"]] for row in parameters} == ran["fit"]["intervals"]
    points = simwise("export", "--curves", "--json").json["rows"]
    assert sum((row["residual"] / row["sigma"]) ** 2 for row in points) == pytest.approx(ran["fit"]["chi2"])
    assert "holds no front" in simwise("export", "--front").err


@pytest.mark.parametrize("job", ["--fit", "--front"])
def test_a_starter_is_the_same_problem_around_a_program(simwise, job):
    simwise("init", "function", job)
    simwise("init", "program", job, "--external")
    function, program = (simwise("check", folder, "--json").json for folder in ("function", "program"))
    assert program["value"] == pytest.approx(function["value"], rel=1e-3)
    assert program["objectives"] == pytest.approx(function["objectives"], rel=1e-3)


def test_the_front_starter_in_every_form(simwise):
    simwise("init", "--front")
    ran = simwise("run", "--max-runs", 12, "--json").json
    assert simwise("status", "--json").json["front"] == ran["front"]
    assert "[0] width = " in simwise("status").out
    rows = simwise("export", "--front", "--json").json["rows"]
    assert [row["mass"] for row in rows] == [entry["values"]["mass"] for entry in ran["front"]]
    for row in rows:
        assert row["mass"] == pytest.approx(7.85e-3 * row["width"] * row["height"])
        assert row["height"] <= 5 * row["width"] + 1e-9
    assert {"mass", "sag", "stress"} <= simwise("export", "--json").json["rows"][0].keys()
    assert {"mass", "objective_mass"} <= simwise("export", "--samples", "--json").json["rows"][0].keys()


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('sigma = "error"', "sigma = -1", "sigma is negative"),
        ('sigma = "error"', 'errors = "error"', "Did you mean 'sigma'"),
        ('["voltage"]', '["current"]', "no column 'current'"),
        ('["voltage"]', '{ current = "voltage" }', "current"),
        ("[run]", '[problem]\nloss = "voltage"\n[run]', "problem.loss: A fit minimises"),
    ],
)
def test_a_slip_in_a_fit_is_named(simwise, old, new, cause):
    simwise("init", "--fit")
    edit(old, new)
    ended = simwise("check")
    assert (ended.code, cause in ended.err) == (1, True), ended.err


def test_measurements_given_as_inputs_are_pointed_out(simwise, project):
    Path("measured.csv").write_text("t,v\n" + "".join(f"{t},{t * 7 % 5}\n" for t in range(12)))
    project('"model.py:bowl"', '"model.py:noisy"\n[problem]\ninputs = "measured.csv"')
    assert "under [measured]" in simwise("check").err
    edit("inputs =", "scenarios =")
    checked = simwise("check")
    assert ("12 rows, all in every run: t 0 to 11, v 0 to 4" in checked.out, checked.err) == (True, "")


def test_formulas_see_weighted_scenarios_outputs_and_parameters(simwise, project):
    Path("cases.csv").write_text("Speed (m/s);wet;share\n1,5;TRUE;3\n4;FALSE;1\n")
    code = "def grip(x, inputs, rng):\n    return np.c_[x['a'] * inputs[:, 0], inputs[:, 1]]\n"
    problem = """"model.py:grip"
[problem]
scenarios = { file = "cases.csv", columns = ["speed", "wet"], weights = "share" }
outputs = ["force", "slip"]
loss = "force + speed^2 + 10 * b"
constraints = ["0.25 <= slip <= 1", "force = 1 +- 0.5"]"""
    project('"model.py:bowl"', problem, code)
    checked = simwise("check", "--json").json
    assert checked["value"] == pytest.approx(0.75 * (0.75 + 2.25) + 0.25 * (2 + 16) + 5)
    assert checked["constraints"] == pytest.approx([-0.5, -0.25, 0.0625])
    assert [response.tolerance for response in load_project(Path()).problem.responses.constraints] == [0, 0, 0.5]
    assert simwise("run", "--workers", 1, "--max-runs", 2).code == 0


@pytest.mark.parametrize("known", ['"a + b = 1"', '{ equal = "a + b - 1" }', '{ equal = "model.py:total" }'])
def test_a_known_equality_holds_in_every_run(simwise, project, known):
    problem = f'"model.py:named"\n[problem]\nloss = "drag"\nknown_constraints = [{known}, "a >= 0.6"]'
    project('"model.py:bowl"', problem, NAMED + "def total(x):\n    return x['a'] + x['b'] - 1\n")
    assert simwise("run", "--max-runs", 5).code == 0
    for row in simwise("export", "--json").json["rows"]:
        assert (row["a"] + row["b"], row["value"]) == pytest.approx((1, row["Drag (N)"]))
        assert row["a"] >= 0.6 - 1e-9


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ('loss = "drga"', "the outputs are 'Drag (N)', 'lift'"),
        ('loss = "lift +"', "neither a formula"),
        ("loss = \"__import__('os').getcwd()\"", "neither a formula"),
        ('loss = "v(out)"', "`backticks`"),
        ('constraints = ["lift <= 1"]', 'as in loss = "lift"'),
        ('loss = "lift"\nconstraints = ["drag"]', "compares nothing"),
        ('loss = "lift"\nconstraints = ["a <= b"]', "Move it to known_constraints"),
        ('loss = "lift"\nconstraints = [{ equal = "drag", tol = 1 }]', "Did you mean 'tolerance'"),
        ('loss = "lift"\nknown_constraints = ["lift <= 1"]', "goes in constraints"),
        ('loss = "lift"\nknown_constraints = ["a < b"]', "Write <= or >="),
        ('loss = "lift"\n[objectives]\nlift = {}\ndrag = {}', "leave out loss"),
        ("inputs = [1, 2]\nscenarios = [1, 2]", "either inputs or scenarios"),
    ],
)
def test_a_slip_in_a_goal_is_named(simwise, project, lines, cause):
    project('"model.py:bowl"', f'"model.py:named"\n[problem]\n{lines}', NAMED)
    ended = simwise("check")
    assert (ended.code, cause in ended.err) == (1, True), ended.err


def test_a_template_that_rounds_gives_its_parameter_a_step(simwise):
    Path("problem.toml").write_text(
        """[simulator]\ncommand = ["echo", "{{ '%.1f' % w }}"]\n[parameters]\nw = [0.03, 1]\n[run]\nmax_runs = 3\n"""
    )
    assert "steps of 0.1" in simwise("run").err
    assert all(row["w"] == row["value"] for row in simwise("export", "--json").json["rows"])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0.1, 10), st.floats(0.1, 10))
def test_a_formula_means_what_python_would(a, b):
    formula = Formula.parse("-yield^2 + max(`v(out)`, 1e-1, 2) / sqrt(gain (dB)) - (yield > 3)", ["gain (dB)"])
    assert formula.names == ("yield", "v(out)", "gain (dB)")
    values = {"yield": a, "v(out)": b, "gain (dB)": 4.0}
    assert pickle.loads(pickle.dumps(formula)).value(values) == pytest.approx(-(a**2) + max(b, 2) / 2 - (a > 3))
    assert [each.excess.value({"a": a, "b": b}) for each in parse_conditions("1 ≥ a >= b")] == [a - 1, b - a]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.text("ab1._()`+-*/^<>=,# e[]'", max_size=12))
def test_any_text_is_a_formula_or_a_clear_error(text):
    try:
        formula = Formula.parse(text)
    except ProblemError:
        return
    assert np.shape(formula.value(dict.fromkeys(formula.names, 2.0))) == ()
