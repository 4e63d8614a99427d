"""A problem file as the objects that `minimize` takes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from simwise.cli.method_options import build_settings
from simwise.cli.problem_file import Source, read_problem_file, study_of
from simwise.cli.python_objects import load_object
from simwise.cli.schema import Number, ParameterSection, ProblemFile, RunSection, TableSection
from simwise.cli.simulators import SimulatorBuilder, inherit
from simwise.core.parameters import Choice, Integer, Parameter, Real
from simwise.core.prior import load_prior
from simwise.core.problem import Fidelity, PlainFunction, Problem
from simwise.errors import ProblemError
from simwise.execution.external.program import Program
from simwise.io.sqlite import is_sqlite
from simwise.io.tables import Dialect, read_numbers
from simwise.methods.protocol import Settings


@dataclass(frozen=True, eq=False)
class Project:
    source: Source
    problem: Problem
    method: Settings
    study: Path
    options: dict[str, Any]
    """The other keywords of `minimize`."""
    cluster: dict[str, Any] | None

    @contextmanager
    def executor(self) -> Iterator[Any]:
        """Where the runs go; None is this machine."""
        if self.cluster is None:
            for program in _programs(self.problem):
                with self.source.at("simulator", "command"):
                    program.find()
            yield None
            return
        from simwise.execution.cluster import open_cluster

        with open_cluster(**self.cluster) as client:
            yield client


def load_project(path: Path, method: str | None = None, **overrides: Any) -> Project:
    """`overrides` are keys of [run] from the command line; None leaves the file's."""
    source, file = read_problem_file(Path(path))
    overrides = {key: value for key, value in overrides.items() if value is not None}
    for key in overrides.keys() & {"study", "prior"}:
        overrides[key] = str(Path(overrides[key]).absolute())
    try:
        run = RunSection.model_validate({**file.run.model_dump(), **overrides})
    except ValidationError as error:
        detail = error.errors()[0]
        option = str(detail["loc"][0]).replace("_", "-")
        raise ProblemError(f"--{option}: {detail['msg'].removeprefix('Value error, ')}.") from None
    file = file.model_copy(update={"run": run})
    settings, study = build_settings(source, file.method, method), study_of(source, file)
    problem = _named_problem(source, file) if file.problem.object else _described_problem(source, file, study.stem)
    options = run.model_dump(exclude={"study"}, exclude_none=True)
    if len(_programs(problem)) > len(problem.fidelities):
        options.pop("timeout", None)  # a program times itself out, and needs no worker process for that
    with nullcontext() if "prior" in overrides else source.at("run", "prior"):
        options["prior"] = load_prior(source.resolve(run.prior)) if run.prior else None
    with source.at("run", "callback"):
        options["callback"] = load_object(run.callback, source.folder) if run.callback else None
        if run.callback and not callable(options["callback"]):
            raise ProblemError(f"{run.callback} must be a function of (progress).")
    cluster = None if file.cluster is None else file.cluster.model_dump(exclude_none=True)
    return Project(source, problem, settings, study, options, cluster)


def study_path(path: Path) -> Path:
    """The study that a study file, a problem file or its folder stands for. No code of the project runs."""
    path = Path(path)
    if is_sqlite(path) or not (path.is_dir() or path.suffix.lower() == ".toml"):
        return path
    return study_of(*read_problem_file(path))


def _programs(problem: Problem) -> list[Program]:
    simulators = [problem.simulate, *(level.simulate for level in problem.fidelities)]
    return [simulator for simulator in simulators if isinstance(simulator, Program)]


def _named_problem(source: Source, file: ProblemFile) -> Problem:
    with source.at("problem", "object"):
        others = (file.model_fields_set & {"simulator", "parameters", "fidelities"}) | file.problem.model_fields_set
        if others := others - {"object"}:
            raise ProblemError(f"It is the whole problem, so {min(others)} would be ignored. Remove one of them.")
        found = load_object(file.problem.object or "", source.folder)
        if not isinstance(found, Problem):
            raise ProblemError(f"It must be an sw.Problem, not {type(found).__name__}.")
        return found


def _described_problem(source: Source, file: ProblemFile, study_name: str) -> Problem:
    def load(key: str, reference: str) -> Any:
        with source.at("problem", key):
            return load_object(reference, source.folder)

    section, true = file.problem, file.simulator
    if true is None:
        raise ProblemError(f"{source.path} has no [simulator] table. `simwise init` writes an example.")
    parameters = {name: _parameter(source, name, entry) for name, entry in (file.parameters or {}).items()}
    builder = SimulatorBuilder(source, parameters, file.run.timeout, study_name)
    simulate = builder.build(true, "simulator")
    with source.at("fidelities"):
        levels = [Fidelity(builder.build(inherit(level, true), "fidelities"), level.cost) for level in file.fidelities]
    with source.at("problem", "inputs"):
        inputs = _inputs(source, section.inputs)
    options: dict[str, Any] = {
        "loss": load("loss", section.loss) if section.loss else None,
        "constraints": [load("constraints", reference) for reference in section.constraints],
        "known_constraints": [load("known_constraints", reference) for reference in section.known_constraints],
        **section.model_dump(include={"x0", "bounds", "statistic", "run_cost", "maximize"}),
    }
    if section.samples:
        options["samples"] = section.samples[0], section.samples[-1]
    elif isinstance(simulate, PlainFunction | Program) and inputs is None:
        options["samples"] = 1
    with source.at("problem"):
        problem = Problem(simulate, parameters=parameters or None, inputs=inputs, fidelities=levels, **options)
    if isinstance(simulate, PlainFunction) and problem.max_samples > 1:
        with source.at("simulator", "function"):
            raise ProblemError("A function of x alone gives one sample. Take (x, inputs, rng), or set samples = 1.")
    return problem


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


def _inputs(source: Source, inputs: Any) -> Any:
    if inputs is None or isinstance(inputs, list):
        return inputs
    if isinstance(inputs, str) and re.search(r":\s*[\w.]+\s*$", inputs) and not source.resolve(inputs).exists():
        return load_object(inputs, source.folder)
    table = TableSection.model_validate({"file": inputs} if isinstance(inputs, str) else inputs)
    return read_numbers(source.resolve(table.file), table.columns, Dialect(table.encoding, table.decimal, table.sheet))
