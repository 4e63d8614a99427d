"""The simulator that a table of a problem file describes."""

import inspect
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from simwise.cli.goals import Goals, named_columns
from simwise.cli.problem_file import Source
from simwise.cli.python_objects import load_object
from simwise.cli.schema import OutputSection, SimulatorSection
from simwise.core.display import design_items
from simwise.core.problem import PlainFunction, Simulator
from simwise.errors import ProblemError
from simwise.execution.external.models import Model, RandomModel
from simwise.execution.external.outputs import STDERR, STDOUT, Output
from simwise.execution.external.program import Program
from simwise.execution.external.templates import Template
from simwise.types import Array, Point


@dataclass(frozen=True)
class SimulatorBuilder:
    source: Source
    parameters: Collection[str]
    timeout: float | None
    study_name: str

    def build(self, section: SimulatorSection | None, table: str) -> Simulator | None:
        """None if the runs are made by hand."""
        found = self._function_or_program(section, table)
        if section is None or found is None or isinstance(found, Program):
            return found
        with self.source.at(table, "function"):
            if _takes_x_alone(found):
                return PlainFunction(found)
            if not _takes(found, "x", "inputs", "rng"):
                raise ProblemError(
                    f"{section.function} must be a function of (x, inputs, rng) or of (x). All parameters are in x."
                )
            return found

    def build_model(self, section: SimulatorSection | None, table: str) -> Callable[..., Any] | None:
        """The same for a fit, whose model returns curves."""
        found = self._function_or_program(section, table)
        if section is None or not isinstance(found, Program):
            return found
        takes_seed = any("seed" in template.names() for template in found.all_templates())
        return RandomModel(found) if (takes_seed if section.random is None else section.random) else Model(found)

    def outputs(self, section: SimulatorSection | None, table: str) -> tuple[Output, ...]:
        with self.source.at(table, "outputs"):
            return () if section is None else tuple(map(_output, section.outputs))

    def _function_or_program(self, section: SimulatorSection | None, table: str) -> Any:
        if section is None or section.runs_nothing:
            return None
        with self.source.at(table):
            if (section.function is None) == (section.command is None):
                raise ProblemError('give either function = "model.py:simulate" or command = ["program", "argument"].')
            if section.function is None:
                return self._program(section, table)
            if extra := sorted(section.model_fields_set - {"function", "cost"}):
                raise ProblemError(f"{extra[0]} applies to a command, not to a function. Remove it.")
        with self.source.at(table, "function"):
            return load_object(section.function, self.source.folder)

    def _program(self, section: SimulatorSection, table: str) -> Program:
        with self.source.at(table, "templates"):
            for name, path in section.templates.items():
                if self.source.resolve(name).is_file() and not self.source.resolve(path).exists():
                    raise ProblemError(f'The file to write comes first, and then its template: "{path}" = "{name}".')
            templates = {name: Template.read(self.source.resolve(path)) for name, path in section.templates.items()}
        program = Program(
            command=tuple(section.command or ()),
            project=self.source.folder,
            runs=self.source.resolve(section.runs).absolute() / self.study_name,
            outputs=self.outputs(section, table) or (Output(),),
            templates=templates,
            files=tuple(section.files),
            constants=section.constants,
            env=section.env,
            stdin=section.stdin,
            timeout=self.timeout,
            wait=section.wait,
            keep=section.keep,
            form="named" if section.named else "array",
            watch=tuple(section.watch),
        )
        program.check(self.parameters)
        return program


@dataclass(frozen=True, eq=False)
class _ProgramWithDesign(Program):
    parameters: tuple[str, ...] = ()

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Any:
        return add_design(super().__call__(x, inputs, rng), x, self.parameters, len(inputs))


@dataclass(frozen=True)
class _FunctionWithDesign:
    simulate: Simulator
    parameters: tuple[str, ...]
    declared: tuple[str, ...]

    @property
    def __wrapped__(self) -> Any:
        """Where `inspect` looks for the code."""
        return self.simulate.function if isinstance(self.simulate, PlainFunction) else self.simulate

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.__call__)

    def __call__(self, x: Point, inputs: Array, rng: np.random.Generator) -> Any:
        returned = self.simulate(x, inputs, rng)
        named = {} if returned is None else named_columns(returned, self.declared)
        return add_design(named, x, self.parameters, len(inputs)) if named else returned


def add_design(outputs: dict[str, Any], x: Point, parameters: Sequence[str], count: int) -> dict[str, Any]:
    """A formula sees only a run's outputs, so the parameters that it names go among them."""
    design = dict(design_items(x))
    return {**{name: np.full(count, float(design[name])) for name in parameters}, **outputs}


def serve_formulas(simulate: Simulator | None, goals: Goals) -> Simulator | None:
    """Make the simulator give by name all that the formulas need."""
    parameters = tuple(goals.parameters_used)
    if not isinstance(simulate, Program):
        return _FunctionWithDesign(simulate, parameters, goals.declared) if simulate and parameters else simulate
    if not (goals.outputs_used or parameters):
        return simulate
    program = replace(simulate, form="named", outputs=reading(simulate.outputs, goals.needed))
    settings = {field.name: getattr(program, field.name) for field in fields(Program)}
    return _ProgramWithDesign(**settings, parameters=parameters) if parameters else program


def reading(outputs: tuple[Output, ...], needed: Sequence[str]) -> tuple[Output, ...]:
    """Unless the file says which columns to read, those that are needed: others may hold text, or a clock's time."""
    if len(outputs) == 1 and not (outputs[0].columns or outputs[0].pattern or outputs[0].names):
        return (replace(outputs[0], columns=tuple(needed)),)
    return outputs


def program_of(simulate: Any) -> Program | None:
    found = simulate.program if isinstance(simulate, Model | RandomModel) else simulate
    return found if isinstance(found, Program) else None


def inherit(level: SimulatorSection, true: SimulatorSection | None) -> SimulatorSection:
    """A cheap level of a program states only what differs."""
    if level.function is not None or true is None or true.command is None:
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
        dialect=section.dialect(by_program=True),
        rows=section.rows,
        names=tuple(section.names),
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
