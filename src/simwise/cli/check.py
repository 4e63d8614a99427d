"""`simwise check`."""

from contextlib import closing
from dataclasses import replace
from typing import Any

from simwise.cli.arguments import DEFAULT_PROBLEM, ProblemPath
from simwise.cli.doubts import about_the_constraints, about_the_program
from simwise.cli.output import Answer, Json, note
from simwise.core.display import counted, design_items, format_duration, format_number
from simwise.core.problem import Problem
from simwise.core.run import Request
from simwise.core.statistics import standard_error
from simwise.errors import OutputError, SimulationError
from simwise.execution.choose import open_runner
from simwise.execution.runner import Runner
from simwise.study import identity
from simwise.study.gate import admit
from simwise.study.record import read_study
from simwise.study.study import Study


def command(problem: ProblemPath = DEFAULT_PROBLEM, as_json: Json = False) -> Answer:
    """Validate a problem file with one trial run.

    The trial is at the start, and each cheap fidelity gets one too. The study file is not changed.
    """
    from simwise.cli.project import load_project

    project = load_project(problem)
    options = project.options
    for doubt in about_the_program(project.problem):
        note(f"Warning: {doubt}")
    if project.study.exists() and project.study.stat().st_size:
        record = read_study(project.study)
        if runs := [*record.result.history, *record.pending]:
            identity.check_unchanged(record.name, record.problem, project.problem, options["seed"], runs)
    with Study(project.problem, project.method, options["seed"], prior=options["prior"]) as scratch:
        request = scratch.ask(confirm=True)
    workers = 1 if "workers" in options else None  # what cannot reach a worker should show now
    chunks = options.get("chunks", 1)
    with (
        project.executor() as executor,
        closing(open_runner(project.problem, workers, options.get("timeout"), executor, chunks)) as runner,
    ):
        true = _trial(project.problem, runner, request, None)
        levels = range(len(project.problem.fidelities))
        cheap = [
            _trial(project.problem, runner, replace(request, fidelity=level), true["shape"][1:]) for level in levels
        ]
    lines = [
        f"{project.source.path} is ready to run with {project.method.name}.",
        "x           " + ", ".join(f"{name} = {format_number(value)}" for name, value in design_items(request.x)),
        f"trial       {_describe(true)}",
        *(f"fidelity {level}  {_describe(trial)}" for level, trial in enumerate(cheap)),
    ]
    if any(mean > 0 for mean in true["constraints"]):
        lines.append("note        A constraint above 0 is broken. The search can start from there.")
    if "max_runs" in options and project.cluster is None:
        seconds = true["seconds"] * options["max_runs"] / options.get("workers", 1)
        lines.append(f"budget      {counted(options['max_runs'], 'run')} simulate for about {format_duration(seconds)}")
    return Answer({"ok": True, "x": request.x, **true, "fidelities": cheap}, "\n".join(lines))


def _trial(problem: Problem, runner: Runner, request: Request, row_shape: tuple[int, ...] | None) -> dict[str, Any]:
    runner.submit(request)
    while (outcome := runner.collect(1.0)) is None:
        pass
    try:
        if outcome.failure is not None:
            raise OutputError(outcome.failure)
        data = admit(problem, request.inputs, outcome.outputs, row_shape)
    except OutputError as error:
        level = "" if request.fidelity is None else f" of fidelity {request.fidelity}"
        raise SimulationError(f"The trial run{level} at x = {request.x} failed. {error}") from error
    if request.fidelity is None:
        for doubt in about_the_constraints(data.constraints):
            note(f"Warning: {doubt}")
    return {
        "value": problem.sign * float(problem.objective(data.losses)),
        "standard_error": standard_error(problem.objective, data.losses),
        "constraints": data.constraints.mean(axis=0).tolist(),
        "shape": data.outputs.shape,
        "seconds": outcome.seconds,
    }


def _describe(trial: dict[str, Any]) -> str:
    noise = f" (standard error {trial['standard_error']:.2g})" if trial["standard_error"] > 0 else ""
    constraints = "".join(f", constraint {index} {mean:.3g}" for index, mean in enumerate(trial["constraints"]))
    took = f"outputs of shape {trial['shape']} in {format_duration(trial['seconds'])}"
    return f"value {format_number(trial['value'])}{noise}{constraints}; {took}"
