"""Whether a study file belongs to the problem at hand."""

import ast
import hashlib
import inspect
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.core.problem import PlainFunction, Problem
from simwise.core.run import Purpose, Run
from simwise.core.space import Space
from simwise.errors import OutputError, StudyError
from simwise.study.gate import admit
from simwise.study.seeds import input_rng
from simwise.types import State

_REMEDY = (
    "Undo the change, or start a new study from these runs: `simwise import problem.toml OLD.db --study NEW.db`, "
    "or Study.import_runs."
)


def describe(problem: Problem, seed: int) -> State:
    return {
        "space": problem.space.describe(),
        "statistic": str(problem.statistic),
        "samples": [problem.min_samples, problem.max_samples],
        "run_cost": problem.run_cost,
        "maximize": problem.maximize,
        "constraints": len(problem.constraints),
        "fidelities": [level.cost for level in problem.fidelities],
        "seed": seed,
        "code": {
            "simulator": _fingerprint(problem.simulate),
            "cheap simulators": [_fingerprint(level.simulate) for level in problem.fidelities],
            "known constraints": [_fingerprint(constraint) for constraint in problem.known_constraints],
        },
    }


def frame(description: State) -> tuple[Space, float]:
    """The space and the sign in which a study's runs were stored."""
    return Space.from_description(description["space"]), -1.0 if description["maximize"] else 1.0


def check_unchanged(name: str, stored: State, problem: Problem, seed: int, runs: Sequence[Run]) -> None:
    """Refuse a change that makes the stored runs mean something else. Warn of edited code, which may not."""
    current = describe(problem, seed)
    changes = Space.from_description(stored["space"]).differences(problem.space)
    for key in ("statistic", "samples", "run_cost", "maximize", "constraints", "fidelities", "seed"):
        if stored[key] != current[key]:
            changes.append(f"{key} was {stored[key]!r} and is now {current[key]!r}")
    last = next((run for run in reversed(runs) if run.ok and run.purpose is not Purpose.IMPORT), None)
    if last is not None and not changes:
        changes = _changed_functions(problem, last)
    if changes:
        raise StudyError(f"The problem has changed since {name} was written: {'; '.join(changes)}. {_REMEDY}")
    edited = [part for part, code in current["code"].items() if stored["code"].get(part) != code]
    if edited and last is not None:
        warnings.warn(
            f"The code of the {' and the '.join(edited)} has changed since {name} was written. Its runs are kept: "
            "if the change alters results, start a new study file.",
            stacklevel=4,
        )


def _changed_functions(problem: Problem, run: Run) -> list[str]:
    """The inputs, loss and constraints are cheap, so replay them on a stored run instead of comparing code."""
    stored = run.data()
    if stored is None:
        return []
    changes = []
    inputs, again = (problem.draw_inputs(input_rng(run.seed), run.samples) for _ in range(2))
    if _close(inputs, again) and not _close(inputs, stored.inputs):  # a draw that ignores its rng cannot be compared
        changes.append("the inputs are drawn differently")
    try:
        replayed, again_replayed = (admit(problem, stored.inputs, stored.outputs) for _ in range(2))
    except OutputError as error:
        return [*changes, f"the loss or a constraint no longer takes the stored outputs ({error})"]
    for part, label in (("losses", "the loss"), ("constraints", "a constraint")):
        now = getattr(replayed, part)
        if _close(now, getattr(again_replayed, part)) and not _close(now, getattr(stored, part)):
            changes.append(f"{label} gives other values on the stored outputs")
    return changes


def _close(first: Any, second: Any) -> bool:
    slack = 1e-9 * np.abs(np.nan_to_num(second)).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=slack, equal_nan=True)


def _fingerprint(function: Any) -> str:
    """A digest that ignores comments and layout. An object may supply its own text through `fingerprint()`."""
    function = function.function if isinstance(function, PlainFunction) else function
    if hasattr(function, "fingerprint"):
        text = function.fingerprint()
    else:
        try:
            text = ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(function))))
        except (OSError, TypeError, SyntaxError):
            text = getattr(function, "__qualname__", type(function).__qualname__)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
