"""`simwise bench`."""

from pathlib import Path
from typing import Annotated

import typer

from simwise.cli.output import Answer, Json, note

UNFINISHED = 75
"""The exit code at the time limit: EX_TEMPFAIL, which tells a script to try again."""


def command(
    name: Annotated[str | None, typer.Argument(help="The experiment. Leave it out to list them.")] = None,
    size: Annotated[str, typer.Option(help="full, or quick for a small trial.")] = "full",
    cache: Annotated[Path, typer.Option(help="The folder that keeps finished cells.")] = Path(".bench"),
    output: Annotated[Path | None, typer.Option(help="The folder for results. Default: CACHE/results.")] = None,
    time_limit: Annotated[float | None, typer.Option(help="Start no cell after so many seconds; exit 75.")] = None,
    only: Annotated[list[str] | None, typer.Option(help="Run only such cells, as in solver=auto,cma.")] = None,
    redo: Annotated[list[str] | None, typer.Option(help="Forget such cells first, as in solver=auto, or all.")] = None,
    processes: Annotated[int, typer.Option(help="How many cells run at once.")] = 1,
    as_json: Json = False,
) -> Answer:
    """Run a benchmark. The same command resumes it."""
    from simwise.bench.discovery import experiments, run_experiment
    from simwise.bench.harness import OutOfTime

    if name is None:
        listed = experiments()
        width = max(map(len, listed)) + 2
        return Answer({"experiments": listed}, "\n".join(f"{key:{width}}{text}" for key, text in listed.items()))
    try:
        summary, bench = run_experiment(
            name,
            size=size,
            cache=cache,
            output=output,
            time_limit=time_limit,
            only=only or (),
            redo=redo or (),
            processes=processes,
            log=note,
        )
    except OutOfTime as stop:
        advice = f"{stop} Run the same command{', without --redo,' if redo else ''} to go on."
        return Answer({"finished": False}, advice, UNFINISHED)
    if bench.skipped:
        note("--only left some cells out, so the results are partial.")
    tables = [path.read_text(encoding="utf-8") for path in bench.written if path.suffix == ".md"]
    files = [str(path) for path in bench.written]
    data = {"finished": not bench.skipped, "summary": summary, "files": files}
    return Answer(data, "\n".join([*tables, f"Wrote {', '.join(files)}"]))
