"""Whether a study file belongs to the problem at hand."""

import ast
import hashlib
import json
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from simwise.core.equal import Equal
from simwise.core.problem import Job, Problem
from simwise.core.response import Role
from simwise.core.run import Purpose, Run
from simwise.core.space import Space
from simwise.errors import OutputError, StudyError
from simwise.study import edit
from simwise.study.gate import admit
from simwise.study.seeds import input_rng
from simwise.study.source import parsed, users_own
from simwise.types import State

_REMEDY = (
    "Undo the change, or start a new study from these runs: `simwise import problem.toml OLD.db --study NEW.db`, "
    "or Study.import_runs."
)

_SINCE_FORMAT_2: State = {
    "job": Job.DESIGN.value,
    "by_hand": False,
    "objectives": {},
    "equalities": {},
    "scenarios": False,
    "more": {},
    "files": {},
    "domain": [],
    "edited_before": 0,
    "before_the_edit": {},
}
"""What a description that lacks these keys would say."""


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
        "job": problem.job.value,
        "by_hand": problem.simulate is None,
        "objectives": {name: objective.describe() for name, objective in problem.objectives.items()},
        "equalities": {each.name: each.tolerance for each in problem.responses if each.role is Role.EQUALITY},
        "scenarios": not problem.rows_are_random,
        "more": json.loads(json.dumps(problem.identity())),
        "files": {path: digest for each in _simulators(problem) for path, digest in _ask(each, "watched", {}).items()},
        "domain": problem.domain.signature(),
        "edited_before": 0,
        "before_the_edit": {},
        "code": {
            "simulator": fingerprint(problem.simulate),
            "cheap simulators": [fingerprint(level.simulate) for level in problem.fidelities],
            "known constraints": [
                fingerprint(constraint) for constraint in problem.known_constraints if not isinstance(constraint, Equal)
            ],
        },
    }


def completed(stored: State) -> State:
    return _SINCE_FORMAT_2 | stored


def is_sound(stored: State, current: State) -> bool:
    stored = completed(stored)
    return all(type(stored[key]) is type(value) for key, value in current.items())


def domain_changed(stored: State, current: State) -> bool:
    """The same code may hold other limits. A description from before format 2 cannot tell."""
    old, new = np.array(stored.get("domain", current["domain"]), dtype=float), np.array(current["domain"])
    return old.shape != new.shape or not np.allclose(old, new, rtol=1e-9, atol=1e-12, equal_nan=True)


def frame(description: State) -> tuple[Space, float]:
    """The space and the sign in which a study's runs were stored."""
    return Space.from_description(description["space"]), -1.0 if description["maximize"] else 1.0


def check_unchanged(name: str, stored: State, problem: Problem, seed: int, runs: Sequence[Run]) -> State:
    """Refuse a change that makes the stored runs mean something else. Warn of edited code, which may not.

    Returns what the description must keep of an edit of the simulator: the id of the first run after it, and the
    fingerprints from before it. Until that run is made, those are compared, so undoing the edit leaves no trace.
    """
    current = describe(problem, seed)
    moved, stored = domain_changed(stored, current), completed(stored)
    changes = Space.from_description(stored["space"]).differences(problem.space)
    old, new = _compared(stored), _compared(current)
    changes += [
        f"{key} was {old.get(key)!r} and is now {new.get(key)!r}" for key in old | new if old.get(key) != new.get(key)
    ]
    own = [run for run in runs if run.ok and run.purpose is not Purpose.IMPORT]
    if own and not changes:
        changes = _changed_inputs(problem, own) + _changed_functions(problem, own[-1])
    if changes:
        raise StudyError(f"The problem has changed since {name} was written: {'; '.join(changes)}. {_REMEDY}")
    if not own:
        return {}
    next_run = max(run.id for run in own) + 1
    if stored["edited_before"] == next_run:
        stored |= stored["before_the_edit"]
    former = {
        _digest(text): fingerprint(each)
        for each in _simulators(problem)
        for text in _ask(each, "former_fingerprints", ())
    }

    def updated(code: Any) -> Any:
        return [updated(part) for part in code] if isinstance(code, list) else former.get(code, code)

    edited = [part for part, code in current["code"].items() if updated(stored["code"].get(part)) != code]
    files = [path for path, digest in stored["files"].items() if current["files"].get(path) != digest]
    subjects = [f"The code of the {' and the '.join(edited)}"] * bool(edited)
    subjects += [f"{', '.join(files[:5])}, which the simulator reads,"] * bool(files)
    subjects += ["What the known constraints allow"] * (moved and "known constraints" not in edited)
    for subject in subjects:
        warnings.warn(f"{subject} has changed since {name} was written. Its runs are kept. {edit.REMEDY}", stacklevel=7)
    if problem.simulate is None or not (files or "simulator" in edited):
        return {"edited_before": stored["edited_before"]}
    before = {key: stored[key] for key in ("code", "files", "edited_before")}
    return {"edited_before": next_run, "before_the_edit": before}


def _simulators(problem: Problem) -> list[Any]:
    return [problem.simulate, *(level.simulate for level in problem.fidelities)]


def _ask(simulator: Any, method: str, otherwise: Any) -> Any:
    """A simulator may have `watched()`, the digests of the files that it reads, and `former_fingerprints()`."""
    return getattr(simulator, method)() if hasattr(simulator, method) else otherwise


def _compared(description: State) -> State:
    """An objective's `worst` and an equality's tolerance are not here: they change no run's meaning."""
    keys = ("statistic", "samples", "run_cost", "maximize", "constraints", "fidelities", "seed", "job", "scenarios")
    objectives = [
        f"{name}: {'maximize' if objective['maximize'] else 'minimize'} {objective['statistic']}"
        for name, objective in description["objectives"].items()
    ]
    plain = {key: description[key] for key in keys}
    return plain | {"objectives": objectives, "equalities": list(description["equalities"])} | description["more"]


def _changed_inputs(problem: Problem, runs: Sequence[Run]) -> list[str]:
    """By the last run that its seed alone gives back, which a reweighted one is not."""
    for run in reversed(runs):
        stored = run.data()
        if stored is None or (stored.weights is not None and problem.rows_are_random):
            continue
        inputs, again = (problem.draw_inputs(input_rng(run.seed), run.samples) for _ in range(2))
        if not _close(inputs, again) or _close(inputs, stored.inputs):  # a draw that ignores its rng cannot be compared
            break
        return ["the inputs are drawn differently" if problem.rows_are_random else "the scenarios differ"]
    return []


def _changed_functions(problem: Problem, run: Run) -> list[str]:
    """The loss and constraints are cheap, so replay them on a stored run instead of comparing code."""
    stored = run.data()
    if stored is None:
        return []
    changes = []
    try:
        replayed, again_replayed = (admit(problem, stored.inputs, stored.outputs, stored.layout) for _ in range(2))
    except OutputError as error:
        return [f"the loss or a constraint no longer takes the stored outputs ({error})"]
    for part, label in (("losses", "the loss"), ("further", "an objective"), ("constraints", "a constraint")):
        now = getattr(replayed, part)
        if now is not None and _close(now, getattr(again_replayed, part)) and not _close(now, getattr(stored, part)):
            changes.append(f"{label} gives other values on the stored outputs")
    ones = np.ones(run.samples)
    if not problem.rows_are_random and not _close(
        *(ones if w is None else w for w in (replayed.weights, stored.weights))
    ):
        changes.append("the scenarios have other weights")
    return changes


def _close(first: Any, second: Any) -> bool:
    slack = 1e-9 * np.abs(np.nan_to_num(second)).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=slack, equal_nan=True)


def fingerprint(function: Any) -> str:
    """A digest that ignores comments and layout. An object may supply its own text through `fingerprint()`."""
    function = users_own(function)
    if hasattr(function, "fingerprint"):
        return _digest(function.fingerprint())
    tree = parsed(function)
    return _digest(
        getattr(function, "__qualname__", type(function).__qualname__) if tree is None else ast.unparse(tree)
    )


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
