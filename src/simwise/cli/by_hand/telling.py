"""Taking readings in, and taking them back."""

import math
from itertools import takewhile
from pathlib import Path

import numpy as np

from simwise.cli.by_hand.form import Form, form_of
from simwise.cli.by_hand.readings import Effect, find_run, record
from simwise.cli.by_hand.settings import shown
from simwise.cli.by_hand.sheet import Sheet, warn_of_leftovers
from simwise.cli.by_hand.typed import typed_reading, usage
from simwise.cli.next_steps import Commands
from simwise.cli.output import Answer
from simwise.cli.project import Project, load_project
from simwise.cli.summary import result_text
from simwise.core.display import design_items, format_number
from simwise.core.result import StopReason
from simwise.core.run import Purpose, Run, Status
from simwise.errors import ProblemError, SimwiseError
from simwise.io.tables import Dialect
from simwise.study.engine import Engine


def tell(
    problem: Path, study: Path | None, words: list[str], settings: list[str], note: str, correct: bool, dialect: Dialect
) -> Answer:
    project, commands = _begun(problem, study)
    path = None if not words or _is_id(words[0]) else Path(words[0])
    if not words or (path is not None and (len(words) > 1 or settings or note)):
        raise ProblemError(
            f"Give an id and its reading, as in `{commands.line('tell', 3, 0.82)}`, or a filled sheet alone. "
            "A sheet holds its own settings and notes."
        )
    with project.open_study() as opened:
        engine = opened.engine
        form = form_of(project.setup, engine.finished)
        if path is None:
            readings = [typed_reading(find_run(engine, int(words[0])), words[1:], settings, note, form, dialect)]
            ids = record(readings, engine, form, correct)
        else:
            ids = _tell_sheet(Sheet(path, engine, form), engine, form, correct, dialect)
        lines = [_told_line(find_run(engine, number), effect) for effect in Effect for number in ids[effect]]
        if path is not None and not lines:
            lines = [f"{path} holds no reading yet. Was it saved?"]
        # Only once the search has ended can the study be done. Before, the question would cost a step of the method.
        done = not engine.pending and engine.result().stop_reason is not StopReason.UNFINISHED and opened.done
        still_open = sorted(engine.pending)
        if done:
            following = commands.status()
            lines += ["The study has ended.", result_text(engine.conclude())]
        else:
            following = commands.line("ask") if not still_open else _tell_line(commands, engine, form, path)
            lines.append(
                (f"Still open: {', '.join(map(str, still_open))}. " if still_open else "") + f"Next: {following}"
            )
    data = {"open": still_open, "done": done, "next": following, "study": str(project.study)}
    return Answer({effect.value: ids[effect] for effect in Effect} | data, "\n".join(lines))


def withdraw(problem: Path, study: Path | None, words: list[str], why: str) -> Answer:
    project, commands = _begun(problem, study)
    numbers = list(takewhile(_is_id, words))
    if not numbers:
        raise ProblemError(f"Give the id first, as in `{commands.line('withdraw', 3, 'mistyped')}`.")
    why = " ".join([*words[len(numbers) :], why]).strip() or "no reason was given."
    with project.open_study() as opened:
        engine = opened.engine
        runs = [find_run(engine, number) for number in dict.fromkeys(map(int, numbers))]
        form = form_of(project.setup, engine.finished)
        for run in runs:
            if run.status not in (Status.WITHDRAWN, Status.CANCELLED):
                engine.withdraw(run.id, why)
        still_open = sorted(engine.pending)
    withdrawn = [run for run in runs if run.status is Status.WITHDRAWN]
    lines = [
        f"id {run.id}: withdrawn ({_reading(run)}). It stays on record, but no longer counts." for run in withdrawn
    ]
    lines += [f"id {run.id}: cancelled, and not charged." for run in runs if run not in withdrawn]
    if withdrawn and still_open:
        listed = ", ".join(map(str, still_open))
        lines.append(f"The open requests ({listed}) may rest on it. Run them all the same, or withdraw them too.")
    following = commands.status() if still_open else commands.line("ask")
    if tellable := [run for run in withdrawn if run.purpose is not Purpose.IMPORT]:
        lines.append(
            f"If you have the right reading: {commands.line('tell', tellable[0].id, *usage(form, tellable[0]))}"
        )
    ids = {"withdrawn": [run.id for run in withdrawn], "cancelled": [run.id for run in runs if run not in withdrawn]}
    return Answer({**ids, "next": following, "study": str(project.study)}, "\n".join([*lines, f"Next: {following}"]))


def _begun(problem: Path, study: Path | None) -> tuple[Project, Commands]:
    project = load_project(problem, study=study)
    commands = Commands(project.source.path, study)
    if not project.study.exists():
        raise ProblemError(
            f"There is no study {project.study} yet. Begin it with `{commands.line('ask')}`, "
            "or bring in earlier readings with `simwise import`."
        )
    return project, commands


def _tell_sheet(sheet: Sheet, engine: Engine, form: Form, correct: bool, dialect: Dialect) -> dict[Effect, list[int]]:
    revision = [run.status for run in engine.finished]
    try:
        filled = sheet.read(dialect)
        ids = record(filled.readings, engine, form, correct)
    except SimwiseError as error:
        untouched = revision == [run.status for run in engine.finished]
        raise ProblemError(f"{error} {'Nothing was recorded.' if untouched else 'Tell the sheet again.'}") from None
    warn_of_leftovers(filled)
    return ids


def _is_id(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 19


def _tell_line(commands: Commands, engine: Engine, form: Form, sheet: Path | None) -> str:
    run = next(iter(engine.pending.values()))
    return commands.line("tell", sheet) if sheet else commands.line("tell", run.id, *usage(form, run))


def _told_line(run: Run, effect: Effect) -> str:
    if effect is Effect.KNOWN:
        return f"id {run.id}: told before, and the same."
    if effect is Effect.WITHDRAWN:
        return f"id {run.id}: stays withdrawn, as the sheet still has the reading that was taken back."
    line = f"id {run.id}: {'corrected, ' * (effect is Effect.CORRECTED)}{_reading(run)}"
    if run.status is Status.FAILED:
        line += f" ({run.message})"
    asked = run.x if run.asked is None else run.space.present(np.array(run.asked))
    for (name, value), (_, wanted) in zip(design_items(run.x), design_items(asked), strict=True):
        parameter = run.space.parameters[name]
        line += f"; {name} = {shown(parameter, value)} in place of {shown(parameter, wanted)}" * (value != wanted)
    return line


def _reading(run: Run) -> str:
    if math.isnan(run.value):
        return "failed"
    values = run.objectives if run.signs else {"value": run.value}
    return ", ".join(f"{name} {format_number(value, 9)}" for name, value in values.items())
