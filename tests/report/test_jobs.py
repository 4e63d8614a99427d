"""What the page adds for fits, fronts, other basins and withdrawn readings."""

import html
import re
from dataclasses import replace

import numpy as np
import pytest

import simwise as sw
from simwise import report
from simwise.core.result import Alternative


def text_of(page):
    markup = page.read_text(encoding="utf-8")
    assert "<script" not in markup
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def test_a_fit_shows_its_data_errors_and_remarks(markup, tmp_path):
    times = np.linspace(0, 1, 12)
    measured = {markup: np.random.default_rng(0).normal(1 + 2 * times, 0.1)}
    parameters = {"offset": sw.Real(-5, 5), "slope": sw.Real(-5, 5)}
    problem = sw.Calibration(
        lambda x: {markup: x["offset"] + x["slope"] * times}, measured, parameters=parameters, sigma=0.01
    )
    fit = sw.minimize(problem, max_runs=20, study=tmp_path / "fit.db").fit
    text = text_of(report.write_report(tmp_path / "fit.db", tmp_path / "fit.html"))
    assert fit.notes
    for words in (
        "for 10 degrees of freedom",
        f"{fit.errors['slope']:.2g}",
        "Data and fit",
        "Correlations",
        *fit.notes,
    ):
        assert words in text
    curve, residuals = report.plot_fit(tmp_path / "fit.db").axes
    line = np.polyval(np.polyfit(times, measured[markup], 1), times)
    np.testing.assert_allclose(curve.lines[1].get_ydata(), line, atol=1e-4)
    np.testing.assert_allclose(residuals.lines[1].get_ydata(), (measured[markup] - line) / 0.01, atol=0.02)
    shown = report.plot_correlations(tmp_path / "fit.db").axes[0].images[0].get_array()
    assert shown[0, 1] == pytest.approx(-times.mean() / np.sqrt(np.mean(times**2)), abs=1e-3)


@pytest.mark.heavy
def test_a_front_shows_every_design_with_its_intervals(markup, tmp_path):
    objectives = {
        markup: sw.Objective(lambda outputs, _: outputs["size"] ** 2),
        "gain": sw.Objective(lambda outputs, _: -((outputs["size"] - 1) ** 2), maximize=True),
    }
    problem = sw.Problem(
        lambda x, inputs, rng: {"size": rng.normal(x[0], 0.1, len(inputs))},
        bounds=[(0, 1)],
        samples=30,
        objectives=objectives,
    )
    result = sw.minimize(problem, max_runs=16)
    text = text_of(report.write_report(result, tmp_path / "front.html"))
    for words in (f"Which parameters matter for {markup}", "matter for gain", "balanced", "size"):
        assert words in text
    assert all(f"{entry.x[0]:.6g}" in text for entry in result.front)
    assert "before gain worsens" in text
    assert [axes.get_title("left") for axes in report.plot_outputs(result).axes][1:] == ["gain", "size"]
    bars = report.plot_front(result).axes[0].collections[1].get_segments()
    np.testing.assert_allclose([bar[:, 1] for bar in bars], [entry.intervals["gain"] for entry in result.front])


def test_withdrawn_readings_and_other_basins_are_listed(markup, scatter, tmp_path):
    study = sw.Study(sw.Problem(None, parameters={"heat": sw.Real(0, 1)}), scatter)
    for reading in (3.0, 8765.0, 2.0):
        study.tell(study.ask(), reading)
    study.withdraw(1, markup)
    result = replace(study.result(), alternatives=(Alternative({"heat": 0.125}, 2.5),))
    text = text_of(report.write_report(result, tmp_path / "lab.html"))
    for words in ("withdrawn 1", "Withdrawn readings", "8765 no. 1", markup, "Other good designs", "2.5 heat = 0.125"):
        assert words in text
    assert "Failures" not in text
    assert all(not getattr(report, name)(result).axes for name in ("plot_fit", "plot_correlations", "plot_front"))
    with pytest.raises(sw.SimwiseError, match="tolerance"):
        report.write_report(result, tmp_path / "lab.html", tolerance=-1)
