"""What is allowed in a problem, yet is nearly always a slip that would spoil a study without any error."""

from collections.abc import Iterator

import numpy as np

from simwise.core.problem import Problem
from simwise.types import Array

_SHELL_WORDS = ("<", ">", ">>", "2>", "2>&1", "&>", "|", "&&")
_NAMES_SHOWN = 5


def about_the_program(problem: Problem) -> Iterator[str]:
    from simwise.execution.external.program import Program

    program = problem.simulate
    if not isinstance(program, Program):
        return
    if words := [argument for argument in program.command[1:] if argument in _SHELL_WORDS]:
        yield (
            f"No shell reads the command, so the program gets {words[0]!r} as an argument. "
            'To feed it a file, set stdin = "name". What it prints is kept in stdout.log.'
        )
    used = set[str]().union(*(template.names() for template in program.all_templates()))
    if used.isdisjoint(problem.space.names) and "x" not in used:
        return  # the program can only be reading run.json, which has everything
    if "x" not in used and (unused := [name for name in problem.space.names if name not in used]):
        yield (
            f"No template or argument uses {', '.join(unused[:_NAMES_SHOWN])}. Unless the program reads run.json, "
            f"write {{{{ {unused[0]} }}}} where the value belongs."
        )
    draws_its_own = problem.max_samples > 1 and not problem.draw_inputs(np.random.default_rng(0), 1).size
    if draws_its_own and "seed" not in used:
        yield (
            "No template or argument uses {{ seed }}. Pass it on, unless the program reads $SIMWISE_SEED: "
            "with a fixed seed of its own, every run repeats the same samples, and the interval is wrong."
        )


def about_the_constraints(constraints: Array) -> Iterator[str]:
    """`constraints` has a row for each sample of a run."""
    for index, column in enumerate(constraints.T):
        if len(column) > 1 and np.isin(column, (0, 1)).all():
            yield (
                f"Constraint {index} gives only 0 and 1, or False and True. It is met when its mean is at most 0, "
                "so True counts as a violation. For a < b, return a - b; to allow a rate, return violated - rate."
            )
