"""The report's plots as Matplotlib figures. Where a study has nothing to show, the figure says so."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from simwise.checks import unknown_name
from simwise.report import calls, course, distributions, effects
from simwise.report.canvas import as_figure
from simwise.report.model import FEWEST_DESIGNS, Model
from simwise.report.subject import Source, Sources, Subject, load, load_all

NO_RUNS = "There are no runs yet."
NO_MODEL = f"A model needs successful runs at {FEWEST_DESIGNS} or more designs, with values that differ."
NO_SAMPLES = "Too few runs have samples."


def plot_progress(studies: Sources, *, cost: str | None = None) -> Figure:
    """Every run's value against cost, in "runs" or "samples". A list or a dict of studies is compared."""
    return as_figure(course.progress_panels(load_all(studies), cost), NO_RUNS)


def plot_parameters(study: Source, parameters: Sequence[str] | None = None) -> Figure:
    """The path of each parameter. More than twelve become one map, unless you name those to show."""
    subject = load(study)
    if not subject.runs:
        return as_figure([], NO_RUNS)
    if parameters is None and len(subject.space.names) > course.MOST_PANELS:
        return as_figure([course.overview_panel(subject)], NO_RUNS)
    return as_figure(course.parameter_panels(subject, _named(subject, parameters) or subject.space.names), NO_RUNS)


def plot_importance(study: Source) -> Figure:
    """Each parameter's share of the variation in a model of the loss, over the region that the runs cover."""
    model = Model.of(load(study))
    return as_figure([effects.importance_panel(model)] if model else [], NO_MODEL)


def plot_slices(study: Source, parameters: Sequence[str] | None = None) -> Figure:
    """The model along one parameter at a time, through the answer. By default, the six that matter most."""
    model = Model.of(load(study))
    if model is None:
        return as_figure([], NO_MODEL)
    return as_figure(effects.slice_panels(model, _named(model.subject, parameters) or model.leading()), NO_MODEL)


def plot_predictions(study: Source) -> Figure:
    """The model's cross-validated predictions against what was observed."""
    model = Model.of(load(study))
    return as_figure([effects.prediction_panel(model)] if model else [], NO_MODEL)


def plot_outputs(study: Source) -> Figure:
    """The distributions of the loss and the outputs, at the start and at the answer."""
    subject = load(study)
    sides = distributions.start_and_end(subject)
    return as_figure(distributions.distribution_panels(sides, subject.sign) if sides else [], NO_SAMPLES)


def plot_constraints(study: Source) -> Figure:
    """The mean of each constraint in every run."""
    return as_figure(course.constraint_panels(load(study)), "No run has constraints on its outputs.")


def plot_calls(study: Source) -> Figure:
    """The steps at which the method called or skipped the simulator, or else the runs of each round."""
    return as_figure(calls.call_panels(load(study)), NO_RUNS)


def _named(subject: Subject, parameters: Sequence[str] | None) -> list[str]:
    names = [parameters] if isinstance(parameters, str) else list(parameters or ())
    for name in names:
        if name not in subject.space.names:
            raise unknown_name("parameter", name, subject.space.names)
    return names
