import matplotlib
import numpy as np
import pytest
from IPython.core.formatters import DisplayFormatter
from matplotlib.figure import Figure

import simwise as sw
from simwise import report
from simwise.report.distributions import start_and_end
from simwise.report.model import Model
from simwise.report.subject import load
from simwise.study.earlier import EarlierRun

OF_OTHER_JOBS = ("plot_fit", "plot_correlations", "plot_front")
PLOTS = [getattr(report, name) for name in report.__all__ if name.startswith("plot_") and name not in OF_OTHER_JOBS]


def lines(figure, panel=0):
    return {line.get_label(): line.get_xydata() for line in figure.axes[panel].lines}


@pytest.fixture(scope="module")
def hill(scatter):
    """Linear in a and b with variances 9 : 1, and maximised."""
    return sw.minimize(
        sw.Problem(
            lambda x, inputs, rng: [3 * x["a"] - x["b"]],
            parameters={name: sw.Real(0, 1) for name in ("idle", "b", "a")},
            samples=1,
            maximize=True,
        ),
        method=scatter,
        max_runs=100,
    )


@pytest.mark.parametrize("plot", PLOTS)
def test_every_plot_takes_a_file_or_a_result_even_an_empty_one(plot, crowded, scatter):
    style = {key: matplotlib.rcParams[key] for key in ("axes.grid", "axes.spines.top")}
    from_file, from_result = map(plot, crowded)
    assert isinstance(from_file, Figure)
    assert len(from_file.axes) == len(from_result.axes) > 0
    empty = plot(sw.Study(sw.Problem(lambda x, inputs, rng: x, [0]), scatter).result())
    assert not empty.axes
    assert empty.texts[0].get_text().endswith(".")
    assert style == {key: matplotlib.rcParams[key] for key in style}


def test_progress_draws_every_run_once_at_its_cost(crowded):
    path, result = crowded
    drawn = lines(report.plot_progress(path))
    kinds = ["imported", "cheap fidelity", "search", "breaks a constraint", "confirming", "failed", "pending"]
    assert sum(len(drawn[kind]) for kind in kinds) == len(result.history) + 1
    assert drawn["pending"][0, 0] == pytest.approx(result.cost)
    assert (drawn["imported"][:, 0] < 0).all()
    assert drawn["best run so far"][-1, 1] == drawn["search"][:, 1].min()
    assert drawn["answer"][0, 1] == result.value
    np.testing.assert_allclose(lines(report.plot_progress(result))["search"], drawn["search"])
    np.testing.assert_allclose(lines(report.plot_progress(path, cost="samples"))["search"], drawn["search"] * [30, 1])


def test_progress_climbs_when_maximising_and_shows_in_a_notebook(hill):
    figure = report.plot_progress(hill)
    assert lines(figure)["best run so far"][-1, 1] == max(run.value for run in hill.history)
    assert "image/png" in DisplayFormatter().format(figure)[0]


@pytest.mark.parametrize(("names", "labels"), [(None, ["scatter (1)", "scatter (2)"]), (["_a", "b"], ["_a", "b"])])
def test_compared_studies_have_names_that_differ(hill, names, labels):
    figure = report.plot_progress(dict.fromkeys(names, hill) if names else [hill, hill])
    assert [text.get_text() for text in figure.axes[0].get_legend().texts] == labels


def test_importance_and_slices_match_the_closed_form(hill):
    model = Model.of(load(hill))
    assert model.importance == pytest.approx({"a": 0.75, "b": 0.25, "idle": 0}, abs=0.04)
    assert list(model.importance) == ["a", "b", "idle"]
    grid, values = report.plot_slices(hill, ["b"]).axes[0].lines[0].get_data()
    np.testing.assert_allclose(values, 3 * hill.x["a"] - grid, atol=0.02)
    np.testing.assert_allclose(model.predicted, model.observed, atol=0.05)


def test_the_slices_of_a_converged_study_show_the_landscape(scatter):
    def valley(x):
        return 9 * (x[0] - 0.3) ** 2 + (x[1] - 0.3) ** 2

    rng = np.random.default_rng(0)
    designs = 0.3 + rng.uniform(-0.3, 0.3, (400, 3)) * np.r_[np.ones(15), np.geomspace(1, 1e-30, 385)][:, None]
    study = sw.Study(sw.Problem(lambda x, inputs, rng: x, bounds=[(0, 1)] * 3), scatter)
    study.engine.add_earlier([EarlierRun(x, valley(x)) for x in designs])
    model = Model.of(load(study.result()))
    cut = model.slice_along("x0")
    np.testing.assert_allclose(cut.values, 9 * (cut.grid - 0.3) ** 2, atol=0.05)
    assert model.trusted
    assert list(model.importance) == ["x0", "x1", "x2"]


def test_tolerances_and_the_contour_match_the_closed_form(scatter):
    problem = sw.Problem(
        None,
        bounds=[(0, 1), (0, 1), (0.3, 1)],
        loss=lambda y, _: 1 + 100 * (y[:, 0] - 0.3) ** 2 + 25 * (y[:, 1] - 0.3) ** 2 + y[:, 2] - 0.3,
        constraints=[lambda y, _: y[:, 1] - 0.32],
    )
    designs = np.r_[[[0.3] * 3], np.random.default_rng(0).uniform([0.1, 0.1, 0.3], 0.6, (30, 3))]
    study = sw.Study(problem, scatter)
    study.engine.add_earlier([EarlierRun(x, inputs=np.empty((1, 0)), outputs=x[None]) for x in designs])
    model = Model.of(load(study.result()), worsening=0.04)
    found = [(limit.value, limit.cause) for name in ("x0", "x1", "x2") for limit in model.tolerance(name)]
    assert [value for value, _ in found] == pytest.approx([0.28, 0.32, 0.26, 0.32, 0.3, 0.34], abs=1.5e-3)
    assert [cause for _, cause in found] == ["loss", "loss", "loss", "constraint 0", "bound", "loss"]
    across, up, values = model.plane("x0", "x1")
    np.testing.assert_allclose(values, 1 + 100 * (across - 0.3) ** 2 + 25 * (up[:, None] - 0.3) ** 2, atol=0.01)
    with pytest.raises(sw.SimwiseError, match="two different parameters"):
        report.plot_contour(study.result(), ["x0"])


def test_cross_validation_is_not_fooled_by_pure_noise(scatter):
    rng = np.random.default_rng(0)
    model = Model.of(load(sw.minimize(lambda x: rng.normal(), bounds=[(0, 1)] * 30, method=scatter, max_runs=80)))
    assert model.explained < 0.1
    assert not model.trusted


def test_the_end_is_the_confirming_samples_and_never_just_the_last_runs(crowded, hill):
    path, result = crowded
    start, end = start_and_end(load(path))
    assert (len(start.losses), len(end.losses)) == (30, 90)
    assert end.losses.mean() == pytest.approx(result.value)
    near_start, answer = start_and_end(load(hill))
    assert (near_start.name, answer.name) == ("run nearest the start", "answer")
    assert set(answer.losses) == {hill.value}
    for axes, share in zip(report.plot_outputs(path).axes, (1, np.isfinite(end.outputs[:, 1]).mean()), strict=True):
        assert axes.patches[1].get_data().values.sum() == pytest.approx(100 * share)


def test_calls_mark_the_steps_that_ran_the_simulator(crowded):
    [called] = report.plot_calls(crowded[0]).axes[0].collections
    assert [tuple(segment[1]) for segment in called.get_segments()] == [(0, 8), (3, 10), (6, 10), (9, 10), (12, 2)]


def test_mistakes_are_named(hill, tmp_path):
    with pytest.raises(sw.SimwiseError, match="Did you mean 'idle'"):
        report.plot_parameters(hill, ["idel"])
    with pytest.raises(sw.SimwiseError, match="'runs' or 'samples'"):
        report.plot_progress(hill, cost="euros")
    for wrong, words in [(3, "Result"), ([], "at least one"), (tmp_path / "none.db", "none.db")]:
        with pytest.raises(sw.SimwiseError, match=words):
            report.plot_progress(wrong)


def test_the_factor_of_small_numbers_keeps_clear_of_the_title(scatter):
    result = sw.minimize(lambda x: x[0], [2e-5], [(1e-5, 3e-5)], method=scatter, max_runs=8)
    figure = report.plot_parameters(result)
    figure.draw_without_rendering()
    axes = figure.axes[0]
    factor = axes.yaxis.get_offset_text()
    assert factor.get_text()
    assert 0 <= factor.get_window_extent().x0 < factor.get_window_extent().x1 < axes.bbox.x0
