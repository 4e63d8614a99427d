"""Open requests, for programs and for people."""

from typing import Any

from simwise.cli.by_hand.settings import shown
from simwise.core.display import design_items
from simwise.core.run import Purpose, Run

_WHY = {Purpose.CONFIRM: "to confirm the answer", Purpose.CHECK: "to check an earlier run"}


def describe(run: Run) -> dict[str, Any]:
    return {key: getattr(run, key) for key in ("id", "x", "purpose", "fidelity", "samples", "seed")}


def request_line(run: Run) -> str:
    design = ", ".join(f"{name} = {shown(run.space.parameters[name], value)}" for name, value in design_items(run.x))
    remarks = [
        *([f"at fidelity {run.fidelity}"] if run.fidelity is not None else []),
        *([f"{run.samples:,} samples"] if run.samples > 1 else []),
        *([_WHY[run.purpose]] if run.purpose in _WHY else []),
    ]
    return f"id {run.id}: {design}" + (f"  ({', '.join(remarks)})" if remarks else "")
