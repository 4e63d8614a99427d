"""The report's plots as Matplotlib figures. Where a study has nothing to show, the figure says so."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from simwise.checks import unknown_name
from simwise.core.parameters import Choice
from simwise.errors import ProblemError
from simwise.report.agreement import correlation_panels, curve_panels
from simwise.report.calls import call_panels
from simwise.report.canvas import as_figure
from simwise.report.course import MOST_PANELS, constraint_panels, overview_panel, parameter_panels, progress_panels
from simwise.report.distributions import distribution_panels, start_and_end
from simwise.report.effects import contour_panels, importance_panel, prediction_panel, slice_panels
from simwise.report.model import FEWEST_DESIGNS, Model
from simwise.report.subject import Source, Sources, Subject, load, load_all
from simwise.report.trade_off import front_panels

NO_RUNS = "There are no runs yet."
NO_MODEL = f"A model needs successful runs at {FEWEST_DESIGNS} or more designs, with values that differ."
NO_SAMPLES = "Too few runs have samples."
NO_FIT = "This study has no finished fit."


def plot_progress(studies: Sources, *, cost: str | None = None) -> Figure:
    """Every run's value against cost, in "runs" or "samples". A list or a dict of studies is compared."""
    return as_figure(progress_panels(load_all(studies), cost), NO_RUNS)


def plot_parameters(study: Source, parameters: Sequence[str] | None = None) -> Figure:
    """The path of each parameter. More than twelve become one map, unless you name those to show."""
    subject = load(study)
    if not subject.runs:
        return as_figure([], NO_RUNS)
    if parameters is None and len(subject.space.names) > MOST_PANELS:
        return as_figure([overview_panel(subject)], NO_RUNS)
    return as_figure(parameter_panels(subject, _named(subject, parameters) or subject.space.names), NO_RUNS)


def plot_importance(study: Source) -> Figure:
    """Each parameter's share of the effect on the loss, near the answer."""
    model = Model.of(load(study))
    return as_figure([importance_panel(model)] if model else [], NO_MODEL)


def plot_slices(study: Source, parameters: Sequence[str] | None = None) -> Figure:
    """The model along one parameter at a time, through the answer. By default, the six that matter most."""
    model = Model.of(load(study))
    if model is None:
        return as_figure([], NO_MODEL)
    return as_figure(slice_panels(model, _named(model.subject, parameters) or model.leading()), NO_MODEL)


def plot_contour(study: Source, parameters: Sequence[str] | None = None) -> Figure:
    """The model over two parameters, through the answer. By default, the two numbers that matter most."""
    model = Model.of(load(study))
    if model is None:
        return as_figure([], NO_MODEL)
    names, kinds = _named(model.subject, parameters), model.subject.space.parameters
    if names and (len(names) != 2 or names[0] == names[1] or any(isinstance(kinds[name], Choice) for name in names)):
        raise ProblemError(f"A contour needs two different parameters that are numbers, not {names}.")
    return as_figure(contour_panels(model, names), "A contour needs two parameters that are numbers.")


def plot_front(study: Source) -> Figure:
    """The front with its 95 % intervals, for each pair of objectives."""
    return as_figure(front_panels(load(study)), "This study has no runs with several objectives.")


def plot_fit(study: Source) -> Figure:
    """For each curve: the measurements, the fit with its band, and the residuals."""
    fit = load(study).result.fit
    return as_figure(curve_panels(fit) if fit else [], NO_FIT)


def plot_correlations(study: Source) -> Figure:
    """The correlations of a fit's parameters."""
    fit = load(study).result.fit
    return (
        as_figure(correlation_panels(fit), "Fewer than two parameters have errors.") if fit else as_figure([], NO_FIT)
    )


def plot_predictions(study: Source) -> Figure:
    """The model's cross-validated predictions against what was observed."""
    model = Model.of(load(study))
    return as_figure([prediction_panel(model)] if model else [], NO_MODEL)


def plot_outputs(study: Source) -> Figure:
    """The distributions of the loss and the outputs, at the start and at the answer."""
    subject = load(study)
    sides = start_and_end(subject)
    return as_figure(distribution_panels(sides, subject.sample_name) if sides else [], NO_SAMPLES)


def plot_constraints(study: Source) -> Figure:
    """The mean of each constraint in every run."""
    return as_figure(constraint_panels(load(study)), "No run has constraints on its outputs.")


def plot_calls(study: Source) -> Figure:
    """The steps at which the method called or skipped the simulator, or else the runs of each round."""
    return as_figure(call_panels(load(study)), NO_RUNS)


def _named(subject: Subject, parameters: Sequence[str] | None) -> list[str]:
    names = [parameters] if isinstance(parameters, str) else list(parameters or ())
    for name in names:
        if name not in subject.space.names:
            raise unknown_name("parameter", name, subject.space.names)
    return names
