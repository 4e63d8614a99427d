"""A result as the commands print it."""

from dataclasses import dataclass

from simwise.core.display import as_text, design_items, format_number
from simwise.core.result import Result, StopReason
from simwise.core.run import Purpose, Status
from simwise.types import Point

Rows = list[tuple[str, str]]


@dataclass(frozen=True)
class _Summary:
    x: Point
    rows: Rows

    def summary_rows(self) -> Rows:
        return self.rows


def result_text(result: Result, **more: str) -> str:
    """`more` are further labelled lines. Empty ones are left out."""
    rows = _with_designs(result)
    if result.stop_reason is StopReason.UNFINISHED:
        rows = [row for row in rows if row[0] != "stopped"]
        more = {"note": result.advice.partition(". ")[2], **more}
    if result.fit is not None:
        more = {"fit": "\n".join(remark for remark in result.fit.notes if remark not in result.advice), **more}
    failures = [run for run in result.history if run.status is Status.FAILED and run.purpose is not Purpose.IMPORT]
    if failures and failures[-1].message not in result.advice:
        more["failure"] = f"run {failures[-1].id}, the latest: {failures[-1].message}"
    rows += [("" if at else label, line) for label, text in more.items() for at, line in enumerate(text.splitlines())]
    return as_text(_Summary(result.x, rows), most_parameters=None)


def design_text(x: Point) -> str:
    return ", ".join(f"{name} = {format_number(value)}" for name, value in design_items(x))


def _with_designs(result: Result) -> Rows:
    """Where Python's summary points to an attribute, show what it holds."""
    rows: Rows = []
    for label, text in result.summary_rows():
        if label == "other optima":
            others = [f"{format_number(other.value)} at {design_text(other.x)}" for other in result.alternatives]
            rows += zip([label, *[""] * len(others)], others, strict=False)
            continue
        if label == "spent" and result.front:
            shown = {text.partition(" ")[0] for _, text in rows}
            designs = [f"[{at}] {design_text(entry.x)}" for at, entry in enumerate(result.front) if f"[{at}]" in shown]
            designs += ["`simwise export --front` lists them all."] * (len(designs) < len(result.front))
            rows += zip(["designs", *[""] * len(designs)], designs, strict=False)
        rows.append((label, text.replace(" in result.front", "")))
    return rows
