"""`simwise run`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.arguments import DEFAULT_PROBLEM, MaxRuns, MethodName, OtherStudy, ProblemPath, Quiet, Workers
from simwise.cli.next_steps import Commands
from simwise.cli.output import Answer, Json, note
from simwise.cli.progress import ProgressDisplay
from simwise.cli.summary import result_text
from simwise.core.result import Progress, StopReason
from simwise.errors import ProblemError
from simwise.study.minimize import minimize
from simwise.study.signals import Interrupted, Terminated


def command(
    problem: ProblemPath = DEFAULT_PROBLEM,
    method: MethodName = None,
    max_runs: MaxRuns = None,
    max_samples: Annotated[int | None, typer.Option(help="The most samples.")] = None,
    max_time: Annotated[str | None, typer.Option(help="The most time, in seconds or such as 8h.")] = None,
    target: Annotated[float | None, typer.Option(help="Stop once a value this good is confirmed.")] = None,
    seed: Annotated[int | None, typer.Option(help="The study's seed.")] = None,
    study: OtherStudy = None,
    workers: Workers = None,
    timeout: Annotated[str | None, typer.Option(help="End a run after this long, in seconds or such as 20min.")] = None,
    retries: Annotated[
        int | None, typer.Option(help="How often to try again while nothing runs, as in an outage.")
    ] = None,
    prior: Annotated[Path | None, typer.Option(help="A file from `simwise train`.")] = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> Answer:
    """Optimise a problem, or go on with its study.

    The same command resumes, and a larger budget extends. An option overrides the problem file.
    """
    from simwise.cli.project import load_project

    budget = {"max_runs": max_runs, "max_samples": max_samples, "max_time": max_time, "target": target}
    project = load_project(
        problem,
        method,
        seed=seed,
        study=study,
        workers=workers,
        timeout=timeout,
        retries=retries,
        prior=prior,
        **budget,
    )
    if project.by_hand:
        raise ProblemError(
            f"{project.source.path} has no simulator to run. To make the runs yourself, get the next design with "
            f"`{Commands(project.source.path, study).line('ask')}`, and record its reading with `simwise tell`. "
            "Or give a function or a command under [simulator]."
        )
    own_callback, display = project.options["callback"], ProgressDisplay(quiet)

    def callback(progress: Progress) -> bool | None:
        display(progress)
        return own_callback(progress) if own_callback else None

    if not project.study.exists():
        for doubt in project.doubts():
            note(f"Warning: {doubt}")
    if not quiet:
        note(f"{'Resuming' if project.study.exists() else 'Starting'} {project.study} with {project.method.name}.")
    try:
        with project.executor() as executor, display:
            options = {**project.options, "callback": callback, "executor": executor}
            result = minimize(project.problem, method=project.method, study=project.study, **options)
        code = int(result.stop_reason is StopReason.FAILING)
    except (Interrupted, Terminated) as stop:
        result, code = stop.result, int(stop.code or 1)
    more = {"study": str(project.study)}
    if result.stop_reason is StopReason.INTERRUPTED:
        more["resume"] = _same_command()
    return Answer({**result.to_dict(), "study": str(project.study)}, result_text(result, **more), code)


def _same_command() -> str:
    return shlex.join(["simwise", *sys.argv[1:]])
