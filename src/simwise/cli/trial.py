"""One trial run of a project, and an account of all that crossed into it and out of it."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from simwise.cli.doubts import about_a_trial
from simwise.cli.next_steps import Commands
from simwise.cli.output import Answer, note
from simwise.cli.project import Project
from simwise.cli.summary import design_text
from simwise.core.calibration import Calibration
from simwise.core.display import counted, format_duration, format_number
from simwise.core.outputs import Layout
from simwise.core.problem import Job, Problem
from simwise.core.run import Request, Samples
from simwise.core.scenarios import Scenarios
from simwise.errors import OutputError, SimulationError
from simwise.execution.choose import open_runner
from simwise.execution.runner import Runner
from simwise.study import identity
from simwise.study.gate import admit
from simwise.study.record import read_study
from simwise.study.study import Study
from simwise.types import Array

_COLUMNS_SHOWN = 8


def check(project: Project) -> Answer:
    problem, options = project.problem, project.options
    for doubt in project.doubts():
        note(f"Warning: {doubt}")
    if project.study.exists() and project.study.stat().st_size:
        record = read_study(project.study)
        if runs := [*record.result.history, *record.pending]:
            identity.check_unchanged(record.name, record.problem, problem, options["seed"], runs)
    with Study(
        problem, project.method, options["seed"], prior=options["prior"], target=options.get("target")
    ) as scratch:
        request = scratch.ask(confirm=True)
    data = {"ok": True, "x": request.x, "by_hand": project.by_hand}
    rows = [("x", design_text(request.x)), *_what_was_read(project)]
    if project.by_hand:
        rows.append(("to tell", ", ".join(_outputs_to_tell(project))))
        rows.append(("next", Commands(project.source.path).line("ask")))
        return Answer(data, _text(f"{project.source.path} is ready for runs by hand. No trial was made.", rows))
    (samples, true), *others = _trials(project, request)
    cheap = [trial for _, trial in others]
    for doubt in about_a_trial(problem, samples):
        note(f"Warning: {doubt}")
    if problem.job is not Job.FIT:
        rows.append(("outputs", _spans(samples.layout.labels(), samples.matrix)))
    rows += [("trial", _describe(true)), *((f"fidelity {level}", _describe(each)) for level, each in enumerate(cheap))]
    if not problem.responses.are_met(problem.responses.statistics(samples)):
        rows.append(
            ("note", "A constraint above 0 is broken, as is an equality off 0. The search can start from there.")
        )
    if "max_runs" in options and project.cluster is None:
        seconds = true["seconds"] * options["max_runs"] / options.get("workers", 1)
        rows.append(("budget", f"{counted(options['max_runs'], 'run')} simulate for about {format_duration(seconds)}"))
    heading = f"{project.source.path} is ready to run with {project.method.name}."
    return Answer({**data, **true, "fidelities": cheap}, _text(heading, rows))


def _text(heading: str, rows: list[tuple[str, str]]) -> str:
    return "\n".join([heading, *(f"{label:<11} {text}" for label, text in rows)])


def _what_was_read(project: Project) -> Iterator[tuple[str, str]]:
    """So that the user can see a column that is lost, swapped or off by a thousand."""
    problem = project.problem
    table = problem.inputs.table if isinstance(problem.inputs, Scenarios) else problem.inputs
    if isinstance(table, np.ndarray):
        headings = project.setup.input_names or [""] * table.shape[1]
        spans = _spans([heading or f"input{index}" for index, heading in enumerate(headings)], table)
        use = "drawn at random" if problem.rows_are_random else "all in every run"
        yield "inputs" if problem.rows_are_random else "scenarios", f"{counted(len(table), 'row')}, {use}: {spans}"
    if isinstance(problem, Calibration):
        measured = problem.measurements
        if measured.axis is not None:
            use = "the model is interpolated onto it" if measured.at else "it only labels the points"
            yield "axis", f"{_span(measured.axis_name or '', measured.axis)}; {use}"
        for curve in measured.curves[:_COLUMNS_SHOWN]:
            missing = int(np.isnan(curve.values).sum())
            points = counted(curve.values.size - missing, "point") + f" ({missing:,} missing)" * bool(missing)
            unstated = "counts" if problem.misfit == "poisson" else "sigma is estimated"
            sigma = unstated if curve.sigma is None else _span("sigma", curve.sigma)
            yield "measured", f"{_span(curve.name, curve.values)}; {points}; {sigma}"


def _outputs_to_tell(project: Project) -> list[str]:
    problem = project.problem
    names = problem.measurements.names if isinstance(problem, Calibration) else project.setup.output_names
    return [name or "the curve" for name in names] or ["the value" if problem.loss is None else "what the loss takes"]


def _spans(names: list[str], table: Array) -> str:
    shown = [_span(name, column) for name, column in zip(names[:_COLUMNS_SHOWN], table.T, strict=False)]
    return ", ".join(shown) + f", and {len(names) - len(shown):,} more" * (len(names) > len(shown))


def _span(name: str, values: Array) -> str:
    present = values[~np.isnan(values)]
    ends = dict.fromkeys(format_number(end) for end in (present.min(), present.max())) if present.size else ["absent"]
    return f"{name} {' to '.join(ends)}".strip()


def _trials(project: Project, request: Request) -> list[tuple[Samples, dict[str, Any]]]:
    """Of the true simulator, and then of each fidelity."""
    problem, options = project.problem, project.options
    workers = 1 if "workers" in options else None  # what cannot reach a worker should show now
    with (
        project.executor() as executor,
        closing(open_runner(problem, workers, options.get("timeout"), executor, options.get("chunks", 1))) as runner,
    ):
        true = _trial(problem, runner, request, None)
        cheap = (replace(request, fidelity=level) for level in range(len(problem.fidelities)))
        return [true, *(_trial(problem, runner, each, true[0].layout) for each in cheap)]


def _trial(problem: Problem, runner: Runner, request: Request, layout: Layout | None) -> tuple[Samples, dict[str, Any]]:
    runner.submit(request)
    while (outcome := runner.collect(1.0)) is None:
        pass
    try:
        if outcome.failure is not None:
            raise OutputError(outcome.failure)
        data = admit(problem, request.inputs, outcome.outputs, layout)
    except OutputError as error:
        level = "" if request.fidelity is None else f" of fidelity {request.fidelity}"
        raise SimulationError(f"The trial run{level} at x = {request.x} failed. {error}") from error
    responses = problem.responses
    statistics = responses.statistics(data).tolist()
    values = {goal.name: goal.sign * value for goal, value in zip(responses.objectives, statistics, strict=False)}
    return data, {
        "value": next(iter(values.values())),
        "standard_error": float(responses.standard_errors(data)[0]) if problem.rows_are_random else np.nan,
        "objectives": values if problem.objectives else {},
        "constraints": statistics[len(values) :],
        "shape": data.numbers.shape,
        "outputs": list(data.layout.names),
        "seconds": outcome.seconds,
    }


def _describe(trial: dict[str, Any]) -> str:
    noise = f" (standard error {trial['standard_error']:.2g})" if trial["standard_error"] > 0 else ""
    values = [f"{name} {format_number(value)}" for name, value in trial["objectives"].items()]
    constraints = [f"constraint {index} {mean:.3g}" for index, mean in enumerate(trial["constraints"])]
    took = f"outputs of shape {trial['shape']} in {format_duration(trial['seconds'])}"
    return ", ".join([*(values or [f"value {format_number(trial['value'])}{noise}"]), *constraints]) + f"; {took}"
