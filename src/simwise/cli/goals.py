"""The loss, objectives and constraints of a problem file. Each is a formula, or names a Python function."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from simwise.checks import unknown_name
from simwise.cli.formula import Formula, parse_conditions
from simwise.cli.problem_file import Source
from simwise.cli.python_objects import load_object
from simwise.cli.schema import EqualSection, ProblemFile
from simwise.core.calibration.columns import listed, match
from simwise.core.equal import Equal
from simwise.core.objective import Objective
from simwise.core.parameters import Choice
from simwise.core.space import Space
from simwise.errors import OutputError, ProblemError
from simwise.types import Array, Point

Function = Callable[..., Any]


@dataclass(frozen=True)
class OfOutputs:
    """A formula as a function of (outputs, inputs)."""

    formula: Formula
    declared: tuple[str, ...]
    """The names of the columns of a plain array."""
    input_columns: Mapping[str, int]

    def __call__(self, outputs: Any, inputs: Array) -> Array:
        columns = named_columns(outputs, self.declared)
        values = {}
        for name in self.formula.names:
            if (found := match(name, columns)) is not None:
                values[name] = columns[found]
                if values[name].ndim > 1:
                    raise OutputError(f"{found!r} has several numbers a sample. Combine them in a Python function.")
            elif name in self.input_columns:
                values[name] = inputs[:, self.input_columns[name]]
            else:
                have = f"the outputs are {listed(columns)}" if columns else "the outputs have no names"
                remedy = "Check the name." if columns else "Return a dict, or list them under outputs in [problem]."
                raise OutputError(
                    f"{self.formula.text!r} needs the output {name!r}, but {have}. {remedy} "
                    f'A function needs its file: "model.py:{name}".'
                )
        return np.broadcast_to(self.formula.value(values), len(inputs))


@dataclass(frozen=True)
class OfDesign:
    """A formula as a function of x."""

    formula: Formula
    names: Sequence[str]

    def __call__(self, x: Point) -> float:
        return float(self.formula.value(x if isinstance(x, Mapping) else dict(zip(self.names, x, strict=True))))

    def fingerprint(self) -> str:
        return "".join(self.formula.text.split())


def named_columns(outputs: Any, declared: Sequence[str]) -> dict[str, Any]:
    if hasattr(outputs, "keys"):
        return {name: outputs[name] for name in outputs.keys()}  # noqa: SIM118  (a table is no dict)
    if not declared:
        return {}
    numbers = np.asarray(outputs, dtype=float)
    if (
        numbers.size != len(declared)
        and numbers.shape[1:] != (len(declared),)
        and (numbers.ndim, len(declared)) != (1, 1)
    ):
        raise OutputError(f"outputs lists {listed(declared)}, but the simulator returned shape {numbers.shape}.")
    return dict(zip(declared, numbers.reshape(-1, len(declared)).T, strict=True))


@dataclass
class Goals:
    """Builds the functions, and notes what their formulas need."""

    source: Source
    space: Space
    declared: tuple[str, ...]
    """The outputs whose names the file gives."""
    input_names: Sequence[str] = ()
    outputs_used: list[str] = field(default_factory=list)
    parameters_used: list[str] = field(default_factory=list)
    uses_python: bool = False
    """Whether a function of the outputs may need more of them."""

    def keywords(self, file: ProblemFile) -> dict[str, Any]:
        """Those of `Problem`."""
        section, keywords = file.problem, dict[str, Any]()
        with self.source.at("problem", "loss"):
            keywords["loss"] = self._function(section.loss) if section.loss else None
        if file.objectives is not None:
            keywords["objectives"] = {}
            for name, entry in file.objectives.items():
                with self.source.at("objectives", name):
                    function = self._function(entry.value) if entry.value else self._of_outputs(self._alone(name))
                    goal = Objective(function, entry.statistic, maximize=entry.maximize, worst=entry.worst)
                keywords["objectives"][name] = goal
        with self.source.at("problem", "constraints"):
            keywords["constraints"] = [each for entry in section.constraints for each in self._constraints(entry)]
        return {**keywords, "known_constraints": self.known_constraints(file)}

    def known_constraints(self, file: ProblemFile) -> list[Function]:
        with self.source.at("problem", "known_constraints"):
            return [each for entry in file.problem.known_constraints for each in self._known(entry)]

    @property
    def needed(self) -> tuple[str, ...]:
        """The outputs that a run must give. Empty if their names are not known."""
        return self.declared or (() if self.uses_python else tuple(self.outputs_used))

    @property
    def _names(self) -> list[str]:
        return [*self.declared, *self.space.names, *filter(None, self.input_names)]

    def _alone(self, name: str) -> Formula:
        return Formula.parse(name, [name])

    def _function(self, text: str) -> Function:
        if self._is_reference(text):
            self.uses_python = True
            return load_object(text, self.source.folder)
        return self._of_outputs(Formula.parse(text, self._names))

    def _constraints(self, entry: str | EqualSection) -> list[Function]:
        if isinstance(entry, EqualSection):
            return [Equal(self._function(entry.equal), entry.tolerance)]
        if self._is_reference(entry):
            return [self._function(entry)]
        functions: list[Function] = []
        for condition in parse_conditions(entry, self._names):
            if all(name in self.space.names and name not in self.declared for name in condition.excess.names):
                raise ProblemError(f"{entry!r} depends on the design alone. Move it to known_constraints.")
            function = self._of_outputs(condition.excess)
            functions.append(Equal(function, condition.tolerance) if condition.equality else function)
        return functions

    def _known(self, entry: str | EqualSection) -> list[Function]:
        text = entry if isinstance(entry, str) else entry.equal
        if self._is_reference(text):
            function = load_object(text, self.source.folder)
            return [function if isinstance(entry, str) else Equal(function, entry.tolerance)]
        if isinstance(entry, EqualSection):
            return [Equal(self._of_design(Formula.parse(text, self._names)), entry.tolerance)]
        functions: list[Function] = []
        for condition in parse_conditions(text, self._names):
            if condition.strict:
                raise ProblemError(f"{text!r}: a design may lie on the limit. Write <= or >=, with a gap if need be.")
            function = self._of_design(condition.excess)
            functions.append(Equal(function, condition.tolerance) if condition.equality else function)
        return functions

    def _of_outputs(self, formula: Formula) -> OfOutputs:
        if not formula.names:
            raise ProblemError(f"{formula.text!r} is a constant. Name an output.")
        input_columns = {}
        for name in formula.names:
            if name in self.space.names and name not in self.declared:
                self._check_numeric(name)
                self.parameters_used += [name] * (name not in self.parameters_used)
            elif (declared := match(name, self.declared)) is None and (heading := match(name, self.input_names)):
                input_columns[name] = list(self.input_names).index(heading)
            elif self.declared and declared is None:
                raise unknown_name("output", name, self._names)
            elif name not in self.outputs_used:
                self.outputs_used.append(name)
        return OfOutputs(formula, self.declared, input_columns)

    def _of_design(self, formula: Formula) -> OfDesign:
        for name in formula.names:
            if name not in self.space.names:
                error = unknown_name("parameter", name, self.space.names)
                raise ProblemError(f"{error} A limit on an output goes in constraints.")
            self._check_numeric(name)
        return OfDesign(formula, self.space.names)

    def _check_numeric(self, name: str) -> None:
        parameter = self.space.parameters[name]
        if isinstance(parameter, Choice) and not all(isinstance(each, int | float) for each in parameter.options):
            raise ProblemError(f"The options of {name} are not numbers, so no formula can use it. Write a function.")

    def _is_reference(self, text: str) -> bool:
        bare = re.sub(r"`[^`]*`", "", text).strip()
        return (":" in bare or bare.endswith(".py")) and not any(":" in name and name in text for name in self._names)
