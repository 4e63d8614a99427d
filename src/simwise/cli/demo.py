"""`simwise demo`."""

from typing import Annotated, Any

import typer

from simwise import catalog
from simwise.cli.arguments import MaxRuns, OtherStudy, Quiet, Workers
from simwise.cli.output import Answer, Json, note
from simwise.cli.progress import ProgressDisplay
from simwise.cli.summary import result_text
from simwise.core.display import counted, format_number
from simwise.learning.known import KnownProblem
from simwise.study.minimize import minimize

_SLOW_PROBLEMS = {"antenna": {"max_runs": 60}, "muon-shield": {"max_runs": 80, "max_samples": 120_000}}


def command(
    name: Annotated[str, typer.Argument(help=f"One of: {', '.join(catalog.PROBLEMS)}.")] = "rosenbrock",
    method: Annotated[str, typer.Option(help="The method's name.")] = "auto",
    max_runs: MaxRuns = None,
    seed: Annotated[int, typer.Option(help="The study's seed.")] = 0,
    study: OtherStudy = None,
    workers: Workers = None,
    quiet: Quiet = False,
    as_json: Json = False,
) -> Answer:
    """Optimise a ready-made problem.

    It writes no file unless --study names one.
    """
    problem = catalog.load_problem(name)
    size = len(problem.space.names)
    budget: dict[str, Any] = {"max_runs": max_runs} if max_runs is not None else _SLOW_PROBLEMS.get(name, {})
    if not budget:
        # The default method needs a few runs for each parameter; the papers' methods take rounds of many.
        budget = {"max_runs": min(40 + 6 * size, 200) * (1 if method == "auto" else 10)}
    if not quiet:
        goal = "Maximising" if problem.maximize else "Minimising"
        note(f"{goal} {name}: {counted(size, 'parameter')}, at most {counted(budget['max_runs'], 'run')}.")
    with ProgressDisplay(quiet) as display:
        result = minimize(problem, method=method, seed=seed, study=study, workers=workers, callback=display, **budget)
    data: dict[str, Any] = {**result.to_dict(), "problem": name}
    more = {}
    if isinstance(problem, KnownProblem):
        start, found = problem.truth(problem.space.decode(problem.space.start)), problem.truth(result.x)
        data["truth"] = {"start": start, "found": found, "target": problem.target}
        more["truth"] = ", ".join(f"{key} {format_number(float(value), 4)}" for key, value in data["truth"].items())
    return Answer(data, result_text(result, **more))
