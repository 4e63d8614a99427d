"""The report's facts in words: the answer, the design, the failures and the set-up."""

import json
import math
import re
from collections import Counter
from dataclasses import dataclass

from simwise.core.display import counted, design_items, format_duration, format_estimate, format_number
from simwise.core.parameters import Choice, Parameter
from simwise.core.result import StopReason
from simwise.core.run import Purpose, Run, Status
from simwise.report.model import Limit, Model
from simwise.report.subject import Kind, Subject
from simwise.types import Point

_NUMBER = re.compile(r"0x[0-9a-f]+|[-+]?\d+\.?\d*(?:e[-+]?\d+)?")
_LONGEST_MESSAGE = 3000
_COMPARED_CHARACTERS = 1000
_LISTED = 12
_NO_DRIFT = 1e-3  # of the drift to the other side


@dataclass(frozen=True)
class DesignRow:
    name: str
    value: str
    start: str = ""
    allowed: str = ""
    position: float | None = None
    """Of the value between the bounds, from 0 to 1."""


@dataclass(frozen=True)
class Failure:
    count: int
    message: str
    runs: str
    design: str


@dataclass(frozen=True)
class ToleranceRow:
    name: str
    answer: str
    sides: list[tuple[str, str]]
    """Below and above: the value, and how far that is or why it ends there."""


def headline(subject: Subject) -> dict[str, str]:
    result, fit = subject.result, subject.result.fit
    if fit is not None:
        chance = "" if math.isnan(fit.p_value) else f"Chance alone gives so large a misfit with p = {fit.p_value:.2g}."
        return {
            "subject": f"The {'deviance' if fit.misfit == 'poisson' else 'χ²'} of the fit",
            "value": format_number(fit.chi2, 4),
            "interval": f"for {counted(fit.dof, 'degree')} of freedom",
            "basis": chance or _untested(fit.misfit),
        }
    design = "balanced design" if result.front else "best design"
    name = subject.loss_name if subject.is_trade_off else f"The {subject.loss_name}"
    about = f"{name} at the {design} ({'lower' if subject.sign > 0 else 'higher'} is better)"
    value, interval = format_estimate(result.value, result.interval)
    fresh = [run for run in _runs_at_the_answer(subject) if run.purpose is Purpose.CONFIRM]
    if not subject.true.any() and math.isnan(result.value):
        interval, basis = "no answer yet", "No run has succeeded, so the design below is only a start."
    elif not result.confirmed:
        interval, basis = "not confirmed", "Too few fresh runs have tested this design, so the value may flatter it."
    elif result.interval[0] == result.interval[1]:
        interval, basis = "no noise seen", "Repeated runs of the simulator gave the same value."
    else:
        evidence = f"{counted(sum(run.samples for run in fresh), 'sample')} in {counted(len(fresh), 'fresh run')}"
        interval, basis = f"95 % interval: {interval}", f"From {evidence} that had no part in choosing the design."
    value = value if math.isfinite(result.value) else "–"
    return {"subject": about, "value": value, "interval": interval, "basis": basis}


def other_objectives(subject: Subject) -> list[tuple[str, str, str]]:
    """At the balanced design: the name, the value and the interval of each but the first."""
    entries = [entry for entry in subject.result.front if entry.balanced]
    return [
        (name, *format_estimate(entry.values[name], entry.intervals[name]))
        for entry in entries
        for name in list(entry.values)[1:]
    ]


def advice(subject: Subject) -> str:
    """Without a fit's remarks, which stand on their own."""
    text = subject.result.advice
    for note in subject.result.fit.notes if subject.result.fit else ():
        text = text.replace(note, "")
    return text


def tolerances(model: Model) -> list[ToleranceRow]:
    rows, space = [], model.subject.space
    for name in model.leading(_LISTED, numeric=True):
        answer, limits = model.subject.answer[space.names.index(name)], model.tolerance(name)
        # Enough digits to show the smaller drift.
        drifts = [abs(limit.value - answer) for limit in limits]
        least = min((drift for drift in drifts if drift > _NO_DRIFT * max(drifts)), default=abs(answer))
        digits = max(3, 2 + math.ceil(math.log10(abs(answer) / least))) if answer and least else 3
        low, high = space.parameters[name].limits  # type: ignore[union-attr]
        sides = [(_rounded(limit.value, digits), _drift(limit, answer, least, not low < 0 < high)) for limit in limits]
        rows.append(ToleranceRow(name, _rounded(answer, digits), sides))
    return rows


def alternatives(subject: Subject) -> list[tuple[str, str]]:
    return [(format_number(other.value), _design_text(other.x)) for other in subject.result.alternatives]


def withdrawn(subject: Subject) -> list[tuple[int, str, str, str]]:
    """The id, the value that was told, the design and the reason."""
    return [
        (
            run.id,
            "–" if math.isnan(run.value) else format_number(run.value),
            _design_text(run.x),
            _shortened(run.message),
        )
        for run in subject.runs
        if run.status is Status.WITHDRAWN
    ]


def state(subject: Subject) -> str:
    if subject.record and subject.record.writer:
        return "running"
    spent = (StopReason.MAX_RUNS, StopReason.MAX_SAMPLES, StopReason.MAX_TIME)
    words = {**dict.fromkeys(spent, "budget spent"), StopReason.TARGET: "target met", StopReason.CALLBACK: "stopped"}
    return words.get(subject.result.stop_reason, subject.result.stop_reason.value)


def totals(subject: Subject) -> list[tuple[str, str]]:
    result, kinds = subject.result, Counter(subject.kinds.tolist())
    rows = [("runs", f"{result.runs:,}"), ("samples", f"{result.samples:,}")]
    if not math.isclose(result.cost, result.runs):
        rows.append(("cost in true runs", f"{result.cost:,.1f}"))
    counts = {"failed": result.failures, "pending": kinds[Kind.PENDING], "imported": int(subject.imported.sum())}
    counts["withdrawn"] = kinds[Kind.WITHDRAWN]
    rows += [(name, f"{count:,}") for name, count in counts.items() if count or name == "failed"]
    return [*rows, ("time", format_duration(result.seconds))]


def design_rows(subject: Subject) -> list[DesignRow]:
    items = design_items(subject.result.x)
    if subject.record is None and not subject.runs:
        return [DesignRow(name, format_number(value)) for name, value in items]
    space = subject.space
    starts = design_items(space.decode(space.start))
    return [
        DesignRow(
            name,
            format_number(value),
            _rounded(start, 4) if isinstance(start, float) else str(start),
            *_allowed(space.parameters[name], value),
        )
        for (name, value), (_, start) in zip(items, starts, strict=True)
    ]


def exact_design(subject: Subject) -> str:
    return json.dumps(subject.result.to_dict()["x"], ensure_ascii=False)


def failures(subject: Subject) -> list[Failure]:
    """The most common first. Messages that differ only in their numbers count as one."""
    groups: dict[str, list[Run]] = {}
    for run in subject.runs:
        if run.status is Status.FAILED:
            groups.setdefault(_NUMBER.sub("#", _shortened(run.message))[:_COMPARED_CHARACTERS], []).append(run)
    return [
        Failure(
            count=len(runs),
            message=_shortened(runs[0].message),
            runs=_listed([str(run.id) for run in runs]),
            design=_design_text(runs[0].x),
        )
        for runs in sorted(groups.values(), key=len, reverse=True)
    ]


def setup(subject: Subject) -> list[tuple[str, str]]:
    goal = "minimise" if subject.sign > 0 else "maximise"
    several = f"trade off {', '.join(names)}" if len(names := subject.objective_names) > 1 else None
    rows = [("method", subject.result.method), ("goal", several or f"{goal} the {subject.loss_name}")]
    if (record := subject.record) is not None:
        problem = record.problem
        rows.append(("samples a run", " to ".join(f"{count:,}" for count in sorted(set(problem["samples"])))))
        if problem["fidelities"]:
            rows.append(("cheap fidelities cost", ", ".join(f"{cost:g}" for cost in problem["fidelities"])))
        rows += [(name, f"{cap:,.12g}") for name, cap in vars(record.budget).items() if cap is not None]
        rows.append(("seed", str(problem["seed"])))
    return rows


def _runs_at_the_answer(subject: Subject) -> list[Run]:
    answer = subject.answer.tobytes() if subject.runs else b""
    return [run for run in subject.runs if run.ok and run.values.tobytes() == answer]


def _allowed(parameter: Parameter, value: float) -> tuple[str, float | None]:
    if isinstance(parameter, Choice):
        return _listed([str(option) for option in parameter.options]), None
    low, high = parameter.limits
    if low == high:
        return "fixed", None
    if math.isinf(low) or math.isinf(high):
        return "any" if low == -high else f"≥ {low:g}" if math.isinf(high) else f"≤ {high:g}", None
    text, scaled = f"{low:g} to {high:g}{', log' if parameter.log else ''}", math.log if parameter.log else float
    return text, (scaled(value) - scaled(low)) / (scaled(high) - scaled(low))


def _untested(misfit: str) -> str:
    if misfit == "squares":
        return "Where σ is estimated from the residuals, this is no test of the model."
    return f"The fit minimises the {misfit} misfit."


def _design_text(x: Point) -> str:
    return _listed([f"{name} = {format_number(value)}" for name, value in design_items(x)])


def _rounded(value: float, digits: int) -> str:
    return format_number(float(f"{value:.{digits}g}"), max(digits, 6))


def _drift(limit: Limit, answer: float, least: float, relative: bool) -> str:
    """A percentage means nothing for a parameter that may change its sign."""
    change = limit.value - answer if abs(limit.value - answer) >= least else 0.0
    share = 100 * change / abs(answer) if relative and abs(change) < 10 * abs(answer) else None
    size = f"{change:+.2g}" if share is None else f"{float(f'{share:.2g}'):+g} %"
    cause = {"loss": "", "bound": "its bound", "runs": "no runs beyond"}.get(limit.cause, limit.cause)
    return (
        ", ".join(filter(None, [size.replace("-", "−", 1) if change < 0 else size if change else "", cause]))
        or "no room"
    )


def _listed(texts: list[str]) -> str:
    return ", ".join(texts[:_LISTED]) + (f" and {len(texts) - _LISTED:,} more" if len(texts) > _LISTED else "")


def _shortened(message: str) -> str:
    """A log's cause may be at either end."""
    half = _LONGEST_MESSAGE // 2
    return message if len(message) <= _LONGEST_MESSAGE else f"{message[:half]}\n[…]\n{message[-half:]}"
