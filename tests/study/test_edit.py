"""A study whose simulator is edited between two sittings."""

import warnings

import numpy as np
import pytest

import simwise as sw
from simwise.study.record import read_study

TIMES = np.linspace(0, 4, 20)
MEASURED = np.random.default_rng(0).normal(np.exp(-0.7 * TIMES), 0.01)
NOTE = "changed after run"


def faulty(x):
    return np.exp(-2 * x[0] * TIMES)


def mended(x):
    return np.exp(-x[0] * TIMES)


def fit(model, path, max_runs=60):
    return sw.minimize(sw.Calibration(model, MEASURED, [1], [(0, 3)]), max_runs=max_runs, study=path)


def test_the_old_answer_is_not_called_converged_however_often_the_study_is_opened(tmp_path):
    assert fit(faulty, tmp_path / "s.db").stop_reason == "converged"
    for _ in range(2):
        with pytest.warns(UserWarning, match="code of the simulator.*--study"):
            result = fit(mended, tmp_path / "s.db")
        assert result.stop_reason == read_study(tmp_path / "s.db").result.stop_reason == "unconfirmed"
        assert NOTE in result.advice


def test_undoing_the_edit_leaves_no_trace(tmp_path):
    first = fit(faulty, tmp_path / "s.db")
    with pytest.warns(UserWarning, match="code of the simulator"):
        fit(mended, tmp_path / "s.db")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        again = fit(faulty, tmp_path / "s.db")
    assert (again.stop_reason, again.advice) == ("converged", first.advice)


def test_a_study_that_went_on_keeps_the_note_but_warns_no_more(tmp_path):
    early = fit(faulty, tmp_path / "s.db", 4)
    with pytest.warns(UserWarning, match="code of the simulator"):
        fit(mended, tmp_path / "s.db")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result = fit(mended, tmp_path / "s.db")
    assert f"{NOTE} {early.runs - 1}." in result.advice
    assert result.stop_reason != "converged" or result.x == pytest.approx([0.7], abs=0.02)
