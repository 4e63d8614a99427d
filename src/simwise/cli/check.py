"""`simwise check`."""

from simwise.cli.arguments import DEFAULT_PROBLEM, ProblemPath
from simwise.cli.output import Answer, Json


def command(problem: ProblemPath = DEFAULT_PROBLEM, as_json: Json = False) -> Answer:
    """Validate a problem file with one trial run, and show what was read.

    The trial is at the start, and each cheap fidelity gets one too. The study file is not changed.
    """
    from simwise.cli.project import load_project
    from simwise.cli.trial import check

    return check(load_project(problem))
