"""The problem that a problem file describes."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from simwise.cli.goals import Goals
from simwise.cli.inputs import build_inputs
from simwise.cli.problem_file import Source
from simwise.cli.python_objects import load_object
from simwise.cli.schema import MeasuredSection, Number, ParameterSection, ProblemFile
from simwise.cli.simulators import SimulatorBuilder, inherit, program_of, reading, serve_formulas
from simwise.core.calibration import Calibration, Measurements
from simwise.core.parameters import Choice, Integer, Parameter, Real
from simwise.core.problem import Fidelity, PlainFunction, Problem
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.execution.external.outputs import Output
from simwise.execution.external.program import Program
from simwise.execution.external.rounding import on_template_grids
from simwise.study.record import read_study

_KEYS_OF_A_FIT = {"x0", "bounds", "known_constraints"}


@dataclass(frozen=True, eq=False)
class Setup:
    """A problem, with what its file says beyond it."""

    problem: Problem
    programs: tuple[Program, ...] = ()
    readers: tuple[Output, ...] = ()
    """How to read the files of a run, if the problem file says."""
    output_names: tuple[str, ...] = ()
    input_names: tuple[str, ...] = ()
    parameters_in_formulas: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def build_setup(source: Source, file: ProblemFile, study: Path) -> Setup:
    if file.problem.object:
        problem = _named_problem(source, file)
        return Setup(problem, _programs(problem.simulate, problem.fidelities))
    parameters = {name: _parameter(source, name, entry) for name, entry in (file.parameters or {}).items()}
    builder = SimulatorBuilder(source, parameters, file.run.timeout, study.stem)
    if file.measured is not None:
        return _fit(source, file, file.measured, parameters, builder)
    return _design(source, file, parameters, builder, study)


def _named_problem(source: Source, file: ProblemFile) -> Problem:
    with source.at("problem", "object"):
        others = (
            file.model_fields_set & {"simulator", "parameters", "fidelities", "objectives", "measured"}
        ) | file.problem.model_fields_set
        if others := others - {"object"}:
            raise ProblemError(f"It is the whole problem, so {min(others)} would be ignored. Remove one of them.")
        found = load_object(file.problem.object or "", source.folder)
        if not isinstance(found, Problem):
            raise ProblemError(f"It must be an sw.Problem, not {type(found).__name__}.")
        return found


def _design(
    source: Source, file: ProblemFile, parameters: dict[str, Parameter], builder: SimulatorBuilder, study: Path
) -> Setup:
    section, true = file.problem, file.simulator
    simulate, readers = builder.build(true, "simulator"), builder.outputs(true, "simulator")
    if true is not None and true.random is not None:
        with source.at("simulator", "random"):
            raise ProblemError("This is for a fit, which has a [measured] table. Remove it.")
    inputs = build_inputs(source, section)
    goals = Goals(source, _space(source, file, parameters), _declared(source, file, readers), inputs.names)
    as_given = {"x0", "bounds", "statistic", "run_cost", "maximize", "reweight"}
    options = goals.keywords(file) | section.model_dump(include=as_given)
    with source.at("fidelities"):
        cheap = [(builder.build(inherit(level, true), "fidelities"), level.cost) for level in file.fidelities]
        levels = [Fidelity(serve_formulas(simulator, goals), cost) for simulator, cost in cheap]
    if section.samples:
        options["samples"] = section.samples[0], section.samples[-1]
    elif isinstance(simulate, PlainFunction | Program) and inputs.given is None:
        options["samples"] = 1
    served, notes = serve_formulas(simulate, goals), tuple[str, ...]()
    if isinstance(simulate, Program) and parameters:
        parameters, notes = _as_the_program_gets_them(parameters, simulate, study)
    with source.at("problem"):
        problem = Problem(served, parameters=parameters or None, inputs=inputs.given, fidelities=levels, **options)
    if isinstance(simulate, PlainFunction) and problem.max_samples > 1:
        with source.at("simulator", "function"):
            raise ProblemError("A function of x alone gives one sample. Take (x, inputs, rng), or set samples = 1.")
    if problem.loss is None and (len(goals.declared) > 1 if section.outputs else goals.outputs_used):
        with source.at("problem"):
            raise ProblemError(
                f'Say which output to optimise, as in loss = "{(*goals.declared, *goals.outputs_used)[0]}".'
            )
    return Setup(
        problem,
        _programs(served, levels),
        reading(readers, goals.needed),
        goals.needed,
        inputs.names,
        tuple(goals.parameters_used),
        notes,
    )


def _fit(
    source: Source,
    file: ProblemFile,
    measured: MeasuredSection,
    parameters: dict[str, Parameter],
    builder: SimulatorBuilder,
) -> Setup:
    section, true = file.problem, file.simulator
    unused = [("problem", key) for key in sorted(section.model_fields_set - _KEYS_OF_A_FIT)]
    for keys in [*unused, *([("objectives",)] if file.objectives is not None else [])][:1]:
        with source.at(*keys):
            raise ProblemError("A fit minimises the distance to [measured], so this would be ignored. Remove it.")
    with source.at("measured"):
        path = source.resolve(measured.file)
        measurements = Measurements.read(path, measured.columns, measured.sigma, measured.at, measured.dialect())
    model = builder.build_model(true, "simulator")
    with source.at("fidelities"):
        levels = [
            Fidelity(builder.build_model(inherit(each, true), "fidelities"), each.cost) for each in file.fidelities
        ]
    known = Goals(source, _space(source, file, parameters), ()).known_constraints(file)
    with source.at("measured"):
        problem = Calibration(
            model,
            measurements,
            section.x0,
            section.bounds,
            parameters=parameters or None,
            misfit=measured.misfit,
            known_constraints=known,
            fidelities=levels,
        )
    return Setup(problem, _programs(model, levels), builder.outputs(true, "simulator"))


def _space(source: Source, file: ProblemFile, parameters: dict[str, Parameter]) -> Space:
    with source.at("parameters" if parameters else "problem"):
        return Space(parameters) if parameters else Space.from_arrays(file.problem.x0, file.problem.bounds)


def _declared(source: Source, file: ProblemFile, readers: tuple[Output, ...]) -> tuple[str, ...]:
    """The outputs that the file names, if it names them all."""
    if names := file.problem.outputs:
        with source.at("problem", "outputs"):
            if repeated := [name for name in names if names.count(name) > 1 or name in (file.parameters or ())]:
                raise ProblemError(f"{repeated[0]!r} is also the name of another output or a parameter. Rename one.")
        return tuple(names)
    columns = [column for reader in readers for column in reader.names or reader.columns or [0]]
    return tuple(dict.fromkeys(map(str, columns))) if all(isinstance(column, str) for column in columns) else ()


def _as_the_program_gets_them(
    parameters: dict[str, Parameter], program: Program, study: Path
) -> tuple[dict[str, Parameter], tuple[str, ...]]:
    """A parameter that a template rounds gets that step, unless its study began without it."""
    stepped = on_template_grids(parameters, program)
    if stepped == parameters:
        return parameters, ()
    if study.is_file() and study.stat().st_size and not read_study(study).space.differences(Space(parameters)):
        return parameters, ()
    changed = [(name, new) for name, new in stepped.items() if isinstance(new, Real) and new != parameters[name]]
    return stepped, tuple(f"{name} moves in steps of {new.step:g}, as a template rounds it." for name, new in changed)


def _programs(simulate: Any, levels: Any) -> tuple[Program, ...]:
    return tuple(filter(None, map(program_of, [simulate, *(level.simulate for level in levels)])))


def _parameter(source: Source, name: str, entry: ParameterSection) -> Parameter:
    kind = entry.type or ("real" if entry.options is None else "choice")
    given = entry.model_dump(exclude={"type"}, exclude_unset=True)
    kinds: dict[str, Any] = {"real": Real, "integer": Integer, "choice": Choice}
    required = {"real": set(), "integer": {"low", "high"}, "choice": {"options"}}[kind]
    with source.at("parameters", name):
        if extra := given.keys() - kinds[kind].__dataclass_fields__:
            raise ProblemError(f"{min(extra)} does not apply to the type {kind!r}. Remove it.")
        if missing := required - given.keys():
            raise ProblemError(f"The type {kind!r} needs {' and '.join(sorted(missing))}.")
        if kind != "choice" and "start" in given:
            given["start"] = TypeAdapter(Number).validate_python(given["start"])
        return kinds[kind](**given)
