"""What is allowed in a program's set-up, yet is nearly always a slip that would spoil a study without any error."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from jinja2 import nodes

from simwise.core.problem import Problem
from simwise.core.space import Space
from simwise.execution.digests import files_under
from simwise.execution.external.deck_syntax import deck_hashes
from simwise.execution.external.freshness import holds_a_result
from simwise.execution.external.program import Program
from simwise.execution.external.rounding import roundings
from simwise.execution.external.templates import Template
from simwise.types import Array

_SHELL_WORDS = ("<", ">", ">>", "2>", "2>&1", "&>", "|", "&&")
_NAMES_SHOWN = 5
_SEARCHED_FILES, _SEARCHED_BYTES = 200, 200_000


def doubts(problem: Problem, program: Program | None = None) -> Iterator[str]:
    """Nothing is run. `program` is for a problem whose simulator only wraps one."""
    simulators = [program or problem.simulate, *(level.simulate for level in problem.fidelities)]
    programs = [simulator for simulator in simulators if isinstance(simulator, Program)]
    inputs = problem.draw_inputs(np.random.default_rng(0), 1) if programs else np.empty((1, 0))
    found = (doubt for each in programs for doubt in _about(each, problem, inputs))
    yield from dict.fromkeys(found)


def _about(program: Program, problem: Problem, inputs: Array) -> Iterator[str]:
    if words := [argument for argument in program.command[1:] if argument in _SHELL_WORDS]:
        yield (
            f"No shell reads the command, so the program gets {words[0]!r} as an argument. "
            'To feed it a file, set stdin = "name". What it prints is kept in stdout.log.'
        )
    yield from _about_unused_names(program, problem.space, draws_its_own=problem.max_samples > 1 and not inputs.size)
    for template in program.all_templates():
        yield from _about_braces(template)
    for rounding in roundings(program, problem.space, inputs):
        remedy = f"give it step = {rounding.step:g} and bounds on that grid" if rounding.step else "give it a step"
        yield (
            f"A template or argument rounds {rounding.name}: the program gets the same for {rounding.low:.6g} as for "
            f"{rounding.high:.6g}, so it does not run the design that is reported. Write more digits, or {remedy}."
        )
    yield from _about_copies(program, problem.space)


def _about_unused_names(program: Program, space: Space, draws_its_own: bool) -> Iterator[str]:
    used = set[str]().union(*(template.names() for template in program.all_templates()))
    if used.isdisjoint(space.names) and "x" not in used:
        return  # the program can only be reading run.json, which has everything
    if "x" not in used and (unused := [name for name in space.names if name not in used]):
        yield (
            f"No template or argument uses {', '.join(unused[:_NAMES_SHOWN])}. Unless the program reads run.json, "
            f"write {{{{ {unused[0]} }}}} where the value belongs."
        )
    if draws_its_own and "seed" not in used:
        yield (
            "No template or argument uses {{ seed }}. Pass it on, unless the program reads $SIMWISE_SEED: "
            "with a fixed seed of its own, every run repeats the same samples, and the interval is wrong."
        )


def _about_braces(template: Template) -> Iterator[str]:
    text = template.text
    if (start := next(deck_hashes(text), None)) is not None and text.find("#}", start) >= 0:
        line = text.count("\n", 0, start) + 1
        if text[start + 2].isspace():
            yield (
                f"{template.place(line)}: the {{# here reaches the program, because it does not pair with the next #}}."
                " If it is a comment of the template, take the braces out of it."
            )
    for output in template.tree().find_all(nodes.Output):
        for node in output.nodes:
            if all(_is_number(part) for part in (node.items if isinstance(node, nodes.Tuple) else [node])):
                yield (
                    f"{template.place(node.lineno)}: double braces around plain numbers do not reach the program. "
                    "If they are its own, put them between {% raw %} and {% endraw %}."
                )
                return


def _is_number(node: nodes.Node) -> bool:
    node = node.node if isinstance(node, nodes.Neg) else node
    return isinstance(node, nodes.Const) and not isinstance(node.value, str)


def _about_copies(program: Program, space: Space) -> Iterator[str]:
    names = {*space.names, *program.constants, "seed"}
    for source in (program.project / name for name in program.files):
        for output in program.outputs:
            if Path(output.file).is_relative_to(source.name) and holds_a_result(output, source.parent):
                yield (
                    f"{source.parent / output.file} holds an old result. It is left out of each run's folder, "
                    "so that a run which writes none fails."
                )
        for path in files_under([source])[:_SEARCHED_FILES]:
            if str(path.relative_to(source.parent)) in program.templates or _is_a_template(path, program):
                continue
            with path.open("rb") as file:
                holes = re.findall(r"\{\{\s*(\w+)\s*\}\}", file.read(_SEARCHED_BYTES).decode(errors="replace"))
            if unfilled := [hole for hole in holes if hole in names]:
                yield f"{path} is only copied, so {{{{ {unfilled[0]} }}}} is not filled in. List it under templates."


def _is_a_template(path: Path, program: Program) -> bool:
    return any(Path(template.name).resolve() == path.resolve() for template in program.templates.values())
