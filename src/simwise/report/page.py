"""The report as one HTML file, with no script and nothing to fetch."""

import os
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import jinja2
from threadpoolctl import threadpool_limits

from simwise.core import display
from simwise.errors import ProblemError
from simwise.io.sqlite import is_sqlite
from simwise.report import calls, canvas, course, distributions, effects, plots, tables
from simwise.report.canvas import Panel
from simwise.report.model import FOLDS, Model
from simwise.report.subject import Sources, Subject, load_all


def write_report(studies: Sources, output: str | os.PathLike[str] = "report.html", *, title: str | None = None) -> Path:
    """Write one self-contained page, and return its path.

    Args:
        studies: a `Result`, or the path of a study file, which may still be running.
            A list, or a dict by name, compares several.
    """
    path = Path(output)
    if is_sqlite(path):
        raise ProblemError(f"{path} is a study file, and the report would replace it. Name an .html file.")
    if path.suffix.lower() not in (".html", ".htm"):
        raise ProblemError(f"Cannot write the report to {path}: it is a web page. Name an .html file.")
    with threadpool_limits(1):  # the matrices are small, and a running study needs the cores
        page = _render(load_all(studies), title)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise ProblemError(f"Cannot write the report to {path}: {error.strerror}. Choose another file.") from error
    return path


def _render(subjects: list[Subject], title: str | None) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("simwise.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(
        canvas=canvas, display=display, tables=tables, plots=plots, picture=_picture, folds=FOLDS
    )
    only = subjects[0].name if subjects[0].record else "Optimisation report"
    page = environment.get_template("page.html").render(
        title=title or (only if len(subjects) == 1 else f"{len(subjects)} studies compared"),
        studies=[_study(subject) for subject in subjects],
        comparison=course.progress_panels(subjects),
        designs=[dict(display.design_items(subject.result.x)) for subject in subjects],
        written=f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC",
        version=metadata.version("simwise"),
    )
    return canvas.printable(page)


def _study(subject: Subject) -> dict[str, Any]:
    model, sides = Model.of(subject), distributions.start_and_end(subject)
    names = subject.space.names if subject.runs else []
    many = len(names) > course.MOST_PANELS
    if many:
        names = model.leading() if model else []
    return {
        "subject": subject,
        "result": subject.result,
        "progress": course.progress_panels([subject]),
        "overview": [course.overview_panel(subject)] if many else [],
        "paths": course.parameter_panels(subject, names),
        "model": model,
        "effects": [effects.importance_panel(model), effects.prediction_panel(model)] if model else [],
        "slices": effects.slice_panels(model, model.leading()) if model else [],
        "sides": sides,
        "outputs": distributions.distribution_panels(sides, subject.sign) if sides else [],
        "constraints": course.constraint_panels(subject)[: course.MOST_PANELS],
        "failures": tables.failures(subject),
        "calls": calls.call_panels(subject),
        "steps": calls.runs_by_step(subject),
        "uses": calls.uses(subject),
    }


def _picture(panel: Panel) -> dict[str, str | None]:
    """A wide plot is drawn again for phones, where its text would shrink too far."""
    wide = panel.size[0] == canvas.WIDE[0]
    phone = canvas.PHONE[0], min(canvas.PHONE[1], panel.size[1] + 0.3)
    return {"image": canvas.as_image(panel), "phone": canvas.as_image(panel, phone) if wide else None}
