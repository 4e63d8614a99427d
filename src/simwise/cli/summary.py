"""A result as the commands print it."""

from simwise.core.display import as_text
from simwise.core.result import Result, StopReason
from simwise.core.run import Purpose


def result_text(result: Result, **more: str) -> str:
    """`more` are further labelled lines."""
    lines = as_text(result, most_parameters=None).split("\n")
    if result.stop_reason is StopReason.UNFINISHED:
        lines = [line for line in lines if not line.startswith("stopped ")]
    width = len(lines[0]) - len(lines[0].partition(" ")[2].lstrip())
    failures = [run for run in result.history if not run.ok and run.purpose is not Purpose.IMPORT]
    if failures and failures[-1].message not in result.advice:
        more["failure"] = f"run {failures[-1].id}, the latest: {failures[-1].message}"
    for label, text in more.items():
        lines.append(f"{label:<{width - 1}} " + text.replace("\n", "\n" + " " * width))
    return "\n".join(lines)
