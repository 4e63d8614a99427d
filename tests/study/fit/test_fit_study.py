"""A fit in a study: with the real search, workers, files, and by hand."""

import json

import numpy as np
import pytest
from scipy import optimize

import simwise as sw
from simwise.study.record import read_study

TIMES = np.linspace(0, 4, 30)
MEASURED = {"time": TIMES, "v": np.random.default_rng(0).normal(2 * np.exp(-0.7 * TIMES), 0.02)}
BEST, COVARIANCE = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), TIMES, MEASURED["v"])
ERRORS = np.sqrt(np.diag(COVARIANCE))


def transient(x, steps=50):
    times = np.linspace(0, 4, steps + int(10 * x[1]))
    return {"time": times, "v": x[0] * np.exp(-x[1] * times)}


def noisy(x, rng):
    return {"time": TIMES, "v": rng.normal(x[0] * np.exp(-x[1] * TIMES), 0.01)}


def calibration(model=transient, measured=MEASURED, start=(1.8, 0.8), **options):
    return sw.Calibration(model, measured, start, [(0, 5), (0, 5)], at="time", **options)


def assert_right(result):
    assert result.stop_reason == "converged"
    assert np.abs((result.x - BEST) / ERRORS).max() < 0.05
    assert result.fit.errors == pytest.approx(ERRORS, rel=0.01)


def test_the_default_search_with_a_cheap_model():
    cheap = sw.Fidelity(lambda x: transient(x, 4), cost=0.1)
    assert_right(sw.minimize(calibration(start=[1, 3], fidelities=[cheap]), max_runs=50))


def test_a_minimum_says_whether_others_were_looked_for():
    short, long = (sw.minimize(calibration(), max_runs=runs) for runs in (22, 150))
    assert_right(short)
    assert "the budget ended the search for other minima" in short.advice
    assert "no better minimum was found" in long.advice


def test_a_second_minimum_that_fits_as_well_is_named():
    measured = np.random.default_rng(0).normal(1, 0.1, 8)
    result = sw.minimize(sw.Calibration(lambda x: np.full(8, x[0] ** 2), measured, [0.5], [(-2, 2)]), max_runs=50)
    assert f"A run with x0 = {'-' * bool(result.x[0] > 0)}" in result.advice
    assert "fits the data about as well" in result.advice


@pytest.mark.heavy
def test_a_prior_from_related_fits():
    def related(rng):
        return calibration(measured={"time": TIMES, "v": rng.uniform(1, 3) * np.exp(-rng.uniform(0.5, 1) * TIMES)})

    prior = sw.train(sw.Family(related), max_runs=80)
    assert_right(sw.minimize(calibration(start=[1, 3]), prior=prior, max_runs=60))


def test_worker_processes(stand_still):
    assert_right(sw.minimize(calibration(), method=stand_still, workers=2))


@pytest.mark.parametrize("workers", [None, 1])
def test_a_mismatch_ends_the_study_at_the_first_run(tmp_path, workers):
    with pytest.raises(sw.SimwiseError, match="not the measured curve 'v'"):
        sw.minimize(calibration(lambda x: {"time": TIMES, "u": TIMES}), study=tmp_path / "s.db", workers=workers)
    assert read_study(tmp_path / "s.db").result.runs <= 1


def test_a_solver_that_breaks_off_later_only_fails_its_run(stand_still):
    def model(x):
        return {name: curve[: 9 if x[0] > 1.8 and x[0] < 1.81 else None] for name, curve in transient(x).items()}

    result = sw.minimize(calibration(model), method=stand_still)
    assert any("does not cover" in run.message for run in result.history)
    assert_right(result)


@pytest.mark.parametrize("model", [transient, noisy])
def test_a_study_stopped_while_it_concludes_ends_as_if_it_had_not_been(tmp_path, stand_still, model):
    options = {"method": stand_still, "max_runs": 50}
    whole = sw.minimize(calibration(model), **options)
    for runs in (5, 7, 12):
        part = sw.minimize(
            calibration(model), study=tmp_path / "s.db", callback=lambda p, n=runs: p.runs >= n, **options
        )
        assert part.stop_reason == "callback"
        assert part.fit.x == pytest.approx(part.x)
    resumed = sw.minimize(calibration(model), study=tmp_path / "s.db", **options)
    assert (resumed.runs, resumed.x.tolist()) == (whole.runs, whole.x.tolist())
    assert resumed.fit.covariance.tolist() == whole.fit.covariance.tolist()


def test_the_file_gives_the_fit_back_without_the_problem(tmp_path, stand_still):
    measured = {"time": TIMES, "v": np.where(np.arange(30) == 4, np.nan, MEASURED["v"])}
    result = sw.minimize(calibration(measured=measured), method=stand_still, study=tmp_path / "s.db")
    stored = read_study(tmp_path / "s.db").result
    assert json.dumps(stored.to_dict()["fit"], allow_nan=False) == json.dumps(result.to_dict()["fit"])
    assert (stored.fit.axis_name, stored.fit.dof, str(stored.fit)) == ("time", 27, str(result.fit))
    rows = list(stored.fit.rows())
    assert rows[4]["predicted"] == pytest.approx(result.x[0] * np.exp(-result.x[1] * TIMES[4]))
    assert np.isnan(rows[4]["residual"])
    assert (rows[5]["curve"], rows[5]["axis"], rows[5]["band"]) == ("v", TIMES[5], result.fit.band["v"][5])


def test_changed_measurements_are_refused_on_resuming(tmp_path, stand_still):
    options = {"method": stand_still, "study": tmp_path / "s.db", "max_runs": 3}
    sw.minimize(calibration(), **options)
    for changed in ({"measured": MEASURED | {"v": MEASURED["v"] + 1e-9}}, {"sigma": 1}, {"misfit": "huber"}):
        with pytest.raises(sw.SimwiseError, match=r"has changed.*(measurements|misfit)"):
            sw.minimize(calibration(**changed), **options)
    with pytest.warns(UserWarning, match="code of the simulator"):
        sw.minimize(calibration(noisy), **options)


def test_by_hand_with_a_wrong_curve_that_is_taken_back(tmp_path, stand_still):
    study = sw.Study(calibration(None), stand_still, max_runs=60)
    while not study.done:
        request = study.ask()
        if request.id == 5:
            with pytest.raises(sw.SimwiseError, match="not the axis 'time'"):
                study.tell(request, {"v": TIMES})
        curves = transient(request.x * (1.5 if request.id == 5 else 1))
        np.savetxt(tmp_path / "run.csv", np.c_[curves["time"], curves["v"]], delimiter=",", header="Time,V")
        study.tell(request, study.problem.measurements.read_curves(tmp_path / "run.csv"))
        if request.id == 9:
            study.withdraw(5, "the wrong file")
    assert_right(study.result())
