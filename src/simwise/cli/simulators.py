"""The simulator that a table of a problem file describes."""

import inspect
from collections.abc import Collection
from dataclasses import dataclass

from simwise.cli.problem_file import Source
from simwise.cli.python_objects import load_object
from simwise.cli.schema import OutputSection, SimulatorSection
from simwise.core.problem import PlainFunction, Simulator
from simwise.errors import ProblemError
from simwise.execution.external.outputs import STDERR, STDOUT, Output
from simwise.execution.external.program import Program
from simwise.execution.external.templates import Template
from simwise.io.tables import Dialect


@dataclass(frozen=True)
class SimulatorBuilder:
    source: Source
    parameters: Collection[str]
    timeout: float | None
    study_name: str

    def build(self, section: SimulatorSection, table: str) -> Simulator:
        with self.source.at(table):
            if (section.function is None) == (section.command is None):
                raise ProblemError('give either function = "model.py:simulate" or command = ["program", "argument"].')
            if section.function is None:
                return self._program(section, table)
            if extra := sorted(section.model_fields_set - {"function", "cost"}):
                raise ProblemError(f"{extra[0]} applies to a command, not to a function. Remove it.")
        with self.source.at(table, "function"):
            function = load_object(section.function, self.source.folder)
            if _takes_x_alone(function):
                return PlainFunction(function)
            if not _takes(function, "x", "inputs", "rng"):
                raise ProblemError(
                    f"{section.function} must be a function of (x, inputs, rng) or of (x). All parameters are in x."
                )
            return function

    def _program(self, section: SimulatorSection, table: str) -> Program:
        with self.source.at(table, "templates"):
            for name, path in section.templates.items():
                if self.source.resolve(name).is_file() and not self.source.resolve(path).exists():
                    raise ProblemError(f'The file to write comes first, and then its template: "{path}" = "{name}".')
            templates = {name: Template.read(self.source.resolve(path)) for name, path in section.templates.items()}
        with self.source.at(table, "outputs"):
            outputs = tuple(map(_output, section.outputs or [OutputSection()]))
        program = Program(
            command=tuple(section.command or ()),
            project=self.source.folder,
            runs=self.source.resolve(section.runs).absolute() / self.study_name,
            outputs=outputs,
            templates=templates,
            files=tuple(section.files),
            constants=section.constants,
            env=section.env,
            stdin=section.stdin,
            timeout=self.timeout,
            wait=section.wait,
            keep=section.keep,
        )
        program.check(self.parameters)
        return program


def inherit(level: SimulatorSection, true: SimulatorSection) -> SimulatorSection:
    """A cheap level of a program states only what differs."""
    if level.function is not None or true.command is None:
        return level
    own = {key: getattr(level, key) for key in level.model_fields_set - {"cost"}}
    merged = {key: {**getattr(true, key), **getattr(level, key)} for key in ("templates", "constants", "env")}
    return true.model_copy(update=own | merged)


def _output(section: OutputSection) -> Output:
    return Output(
        file={"stdout": STDOUT, "stderr": STDERR}.get(section.file, section.file),
        format=section.format,
        columns=tuple(section.columns),
        pattern=section.pattern,
        flatten=section.flatten,
        dialect=Dialect(section.encoding, section.decimal, section.sheet, by_program=True),
    )


def _takes_x_alone(function: Simulator) -> bool:
    try:
        names = list(inspect.signature(function).parameters)
    except (TypeError, ValueError):
        return False
    return _takes(function, "x") and names[1:3] != ["inputs", "rng"]


def _takes(function: Simulator, *arguments: str) -> bool:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        return False
    except ValueError:  # a compiled function may have no signature
        pass
    return True
