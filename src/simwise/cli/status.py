"""`simwise status`."""

from dataclasses import asdict

from simwise.cli.arguments import DEFAULT_PROBLEM, StudyPath
from simwise.cli.output import Answer, Json
from simwise.cli.summary import result_text
from simwise.core.display import counted
from simwise.core.result import StopReason
from simwise.core.run import Purpose
from simwise.study.record import read_study


def command(study: StudyPath = DEFAULT_PROBLEM, as_json: Json = False) -> Answer:
    """Show where a study stands, even while it runs."""
    from simwise.cli.project import study_path

    record = read_study(study_path(study))
    result, budget = record.result, asdict(record.budget)
    imported = sum(run.purpose is Purpose.IMPORT for run in result.history)
    if record.writer:
        state = f"running in {record.writer}, with {counted(len(record.pending), 'run')} under way"
    elif record.pending or result.stop_reason in (StopReason.UNFINISHED, StopReason.INTERRUPTED):
        state = "not running. `simwise run` goes on from here."
    else:
        state = "ended"
    more = {"state": state, "budget": ", ".join(f"{key} {cap:g}" for key, cap in budget.items() if cap is not None)}
    more["earlier"] = counted(imported, "imported run") if imported else ""
    data = {
        **result.to_dict(),
        "study": record.name,
        "running": record.writer is not None,
        "pending": len(record.pending),
        "imported": imported,
        "budget": budget,
    }
    return Answer(data, result_text(result, **{label: text for label, text in more.items() if text}))
