"""The report as one HTML file, with no script and nothing to fetch."""

import os
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from threadpoolctl import threadpool_limits

from simwise.checks import positive_number
from simwise.core import display
from simwise.errors import ProblemError
from simwise.io.sqlite import is_sqlite
from simwise.report.agreement import MOST_CURVES, MOST_POINTS, correlation_panels, curve_panels, parameter_rows
from simwise.report.calls import call_panels, runs_by_step, uses
from simwise.report.canvas import HALF, PHONE, SMALL, WIDE, Panel, as_image, filling_rows, printable
from simwise.report.course import MOST_PANELS, constraint_panels, overview_panel, parameter_panels, progress_panels
from simwise.report.distributions import distribution_panels, has_distributions, quantities, start_and_end
from simwise.report.effects import contour_panels, importance_panel, prediction_panel, slice_panels
from simwise.report.model import Model
from simwise.report.plots import NO_MODEL, NO_RUNS
from simwise.report.subject import Sources, Subject, load_all
from simwise.report.tables import (
    advice,
    alternatives,
    design_rows,
    exact_design,
    failures,
    headline,
    other_objectives,
    setup,
    state,
    tolerances,
    totals,
    withdrawn,
)
from simwise.report.trade_off import front_panels, front_rows

_TABLES = advice, alternatives, design_rows, exact_design, headline, other_objectives, setup, state, totals, withdrawn
_LISTED_OUTPUTS = 24


def write_report(
    studies: Sources,
    output: str | os.PathLike[str] = "report.html",
    *,
    title: str | None = None,
    tolerance: float | None = None,
) -> Path:
    """Write one self-contained page, and return its path.

    Args:
        studies: a `Result`, or the path of a study file, which may still be running.
            A list, or a dict by name, compares several.
        tolerance: by how much the loss, or the first objective, may worsen as a parameter drifts.
    """
    if tolerance is not None:
        tolerance = positive_number("tolerance", tolerance)
    path = Path(output)
    if is_sqlite(path):
        raise ProblemError(f"{path} is a study file, and the report would replace it. Name an .html file.")
    if path.suffix.lower() not in (".html", ".htm"):
        raise ProblemError(f"Cannot write the report to {path}: it is a web page. Name an .html file.")
    with threadpool_limits(1):  # the matrices are small, and a running study needs the cores
        page = _render(load_all(studies), title, tolerance)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise ProblemError(f"Cannot write the report to {path}: {error.strerror}. Choose another file.") from error
    return path


def _render(subjects: list[Subject], title: str | None, tolerance: float | None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simwise.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        display=display,
        tables={table.__name__: table for table in _TABLES},
        picture=_picture,
        filling_rows=filling_rows,
        widths={SMALL[0]: "small", HALF[0]: "half"},
        no_runs=NO_RUNS,
        no_model=NO_MODEL,
        most_curves=MOST_CURVES,
        most_points=MOST_POINTS,
    )
    only = subjects[0].name if subjects[0].record else "Optimisation report"
    page = environment.get_template("page.html").render(
        title=title or (only if len(subjects) == 1 else f"{len(subjects)} studies compared"),
        studies=[_study(subject, tolerance) for subject in subjects],
        comparison=progress_panels(subjects),
        designs=[dict(display.design_items(subject.result.x)) for subject in subjects],
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        version=metadata.version("simwise"),
    )
    return printable(page)


def _study(subject: Subject, tolerance: float | None) -> dict[str, Any]:
    """A fit's errors and curves take the place of the effects and the outputs."""
    fit, objectives = subject.result.fit, range(len(subject.objective_names))
    found = [] if fit and not tolerance else [Model.of(subject, at, None if at else tolerance) for at in objectives]
    models, sides = list(filter(None, found)), None if subject.is_fit else start_and_end(subject)
    names = subject.space.names if subject.runs else []
    many = len(names) > MOST_PANELS
    if many:
        names = models[0].leading() if models else []
    return {
        "subject": subject,
        "result": subject.result,
        "fitted": parameter_rows(fit) if fit else [],
        "curves": curve_panels(fit) if fit else [],
        "correlations": correlation_panels(fit) if fit else [],
        "front": front_panels(subject),
        "front_rows": front_rows(subject),
        "progress": progress_panels([subject]),
        "overview": [overview_panel(subject)] if many else [],
        "paths": parameter_panels(subject, names),
        "effects": [_effects(model, with_slices=len(objectives) == 1) for model in models],
        "sides": sides,
        "quantities": quantities(sides, subject.sample_name, _LISTED_OUTPUTS) if sides else [],
        "outputs": distribution_panels(sides, subject.sample_name) if sides and has_distributions(sides) else [],
        "constraints": constraint_panels(subject)[:MOST_PANELS],
        "failures": failures(subject),
        "calls": call_panels(subject),
        "steps": runs_by_step(subject),
        "uses": uses(subject),
    }


def _effects(model: Model, with_slices: bool) -> dict[str, Any]:
    return {
        "model": model,
        "summary": [importance_panel(model), prediction_panel(model)],
        "tolerances": tolerances(model),
        "contour": contour_panels(model),
        "slices": slice_panels(model, model.leading()) if with_slices else [],
    }


def _picture(panel: Panel) -> dict[str, str | None]:
    """A wide plot is drawn again for phones, where its text would shrink too far."""
    wide = panel.size[0] == WIDE[0]
    phone = PHONE[0], min(PHONE[1], panel.size[1] + 0.3)
    return {"image": as_image(panel), "phone": as_image(panel, phone) if wide else None}
