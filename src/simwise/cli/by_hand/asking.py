"""Handing out requests."""

from pathlib import Path
from typing import Any

from simwise.cli.by_hand.form import Form, form_of
from simwise.cli.by_hand.readings import Effect, effect_of, inputs_of
from simwise.cli.by_hand.requests import describe, request_line
from simwise.cli.by_hand.sheet import Sheet
from simwise.cli.by_hand.typed import usage
from simwise.cli.next_steps import Commands
from simwise.cli.output import Answer, note
from simwise.cli.project import load_project
from simwise.cli.summary import result_text
from simwise.cli.table_files import check_format
from simwise.core.display import counted
from simwise.core.problem import Job
from simwise.errors import ProblemError, SimwiseError
from simwise.io.tables import Dialect
from simwise.study.engine import Engine


def ask(problem: Path, study: Path | None, count: int, path: Path | None, decimal: str | None, force: bool) -> Answer:
    mark, project = Dialect(decimal=decimal).decimal or ".", load_project(problem, study=study)
    commands = Commands(project.source.path, study)
    if path is not None:
        check_format(path)
    with project.open_study() as opened:
        engine = opened.engine
        form, before = form_of(project.setup, engine.finished), set(engine.pending)
        sheet = None if path is None else Sheet(path, engine, form)
        if path is not None and sheet is not None and path.exists() and not force:
            _check_replaceable(path, sheet, engine, form, commands)
        while len(engine.pending) < count and engine.poll(count - len(engine.pending), fresh=True):
            pass
        runs = list(engine.pending.values())
        data: dict[str, Any] = {"study": str(project.study), "done": not runs}
        data["requests"] = [
            {**describe(run), "inputs": inputs_of(engine, run), "new": run.id not in before} for run in runs
        ]
        if not runs:
            result = engine.conclude()
            text = result_text(result, study=str(project.study), state="ended, so there is nothing more to run")
            return Answer({**data, "result": result.to_dict(), "next": None}, text)
        if sheet is not None:
            sheet.write(runs, mark)
    if path is not None and not form.names and project.problem.job is not Job.FIT and project.problem.loss is not None:
        note('The sheet asks for one value. If a run has several, list them in [problem]: outputs = ["a", "b"]')
    if len(runs) < count:
        note(f"Only {counted(len(runs), 'request')} can be open now: the budget or the next step depends on them.")
    lines = [request_line(run) + "  (still open)" * (run.id in before) for run in runs]
    if path is None:
        following = commands.line("tell", runs[0].id, *usage(form, runs[0]))
        lines.append(f"Then: {following}")
    else:
        following = commands.line("tell", path)
        lines.append(f"Wrote {path}. Fill it in, and then: {following}")
    return Answer({**data, "sheet": path and str(path), "next": following}, "\n".join(lines))


def _check_replaceable(path: Path, sheet: Sheet, engine: Engine, form: Form, commands: Commands) -> None:
    remedy = "choose another name, or add --force"
    try:
        filled = sheet.read(Dialect())
        effects = {effect_of(reading, engine, form) for reading in filled.readings}
    except SimwiseError as error:
        raise ProblemError(f"{path} exists and may hold your own work, so {remedy}. ({error})") from None
    if filled.begun or filled.unread or effects - {Effect.KNOWN, Effect.WITHDRAWN}:
        raise ProblemError(f"{path} holds entries that the study lacks. Run `{commands.line('tell', path)}`, {remedy}.")
