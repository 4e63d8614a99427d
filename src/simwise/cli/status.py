"""`simwise status`."""

from dataclasses import asdict

from simwise.cli.arguments import DEFAULT_PROBLEM, StudyPath
from simwise.cli.by_hand.requests import describe, request_line
from simwise.cli.next_steps import Commands
from simwise.cli.output import Answer, Json
from simwise.cli.study_paths import commands_for, has_ended, read_begun
from simwise.cli.summary import result_text
from simwise.core.display import counted, format_number
from simwise.core.problem import Job
from simwise.core.run import Purpose, Status
from simwise.study.record import Record

_MOST_LISTED = 20


def command(study: StudyPath = DEFAULT_PROBLEM, as_json: Json = False) -> Answer:
    """Show where a study stands, even while it runs."""
    record = read_begun(study)
    result, budget = record.result, asdict(record.budget)
    imported = sum(run.purpose is Purpose.IMPORT for run in result.history)
    withdrawn = [run for run in result.history if run.status is Status.WITHDRAWN]
    state, following = _state(record, commands_for(study))
    more = {
        "state": state,
        "open": _lines([request_line(run) for run in record.pending if not record.writer]),
        "withdrawn": _lines([f"id {run.id}: value {format_number(run.value)}. {run.message}" for run in withdrawn]),
        "budget": ", ".join(f"{key} {cap:g}" for key, cap in budget.items() if cap is not None),
        "earlier": counted(imported, "imported run") if imported else "",
        "next": following or "",
    }
    data = {
        **result.to_dict(),
        "study": record.name,
        "running": record.writer is not None,
        "pending": len(record.pending),
        "requests": [describe(run) for run in record.pending],
        "withdrawn": [{"id": run.id, "x": run.x, "value": run.value, "why": run.message} for run in withdrawn],
        "imported": imported,
        "budget": budget,
        "done": has_ended(record),
        "next": following,
    }
    return Answer(data, result_text(result, **more))


def _state(record: Record, commands: Commands) -> tuple[str, str | None]:
    """In words, and the command that goes on from there."""
    if record.writer:
        return f"running in {record.writer}, with {counted(len(record.pending), 'run')} under way", None
    if has_ended(record):
        return "ended", None
    if not record.problem["by_hand"]:
        told = " If you make the open runs yourself, use `simwise tell`." * bool(record.pending)
        return f"not running. `simwise run` goes on from here.{told}", commands.line("run")
    if record.pending:
        waiting = f"waiting for {counted(len(record.pending), 'reading')}"
        return waiting, commands.line("tell", record.pending[0].id, *_usage(record))
    return "ready for the next run", commands.line("ask")


def _usage(record: Record) -> list[str]:
    """As far as the study shows what a reading consists of."""
    if record.problem["job"] == Job.FIT or record.pending[0].samples > 1:
        return ["FILE"]
    data = next(filter(None, (run.data() for run in record.result.history)), None)
    names = [name for name in (data.layout.names if data else ()) if name not in record.space.names]
    return [f"{name}=VALUE" for name in names] if len(names) > 1 else ["VALUE" if data else "READING"]


def _lines(lines: list[str]) -> str:
    more = [f"and {len(lines) - _MOST_LISTED:,} more"] * (len(lines) > _MOST_LISTED)
    return "\n".join([*lines[:_MOST_LISTED], *more])
