"""A problem file as the objects that `minimize` takes."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from simwise.cli.method_options import build_settings
from simwise.cli.problem_file import Source, read_problem_file, study_of
from simwise.cli.python_objects import load_object
from simwise.cli.schema import RunSection
from simwise.cli.setup import Setup, build_setup
from simwise.core.prior import load_prior
from simwise.core.problem import Problem
from simwise.errors import ProblemError
from simwise.methods.protocol import Settings
from simwise.study.ledger import usual_max_runs
from simwise.study.study import Study

_STUDY_OPTIONS = ("seed", "prior", "max_runs", "max_samples", "max_time", "target", "retries")


@dataclass(frozen=True, eq=False)
class Project:
    source: Source
    problem: Problem
    method: Settings
    study: Path
    options: dict[str, Any]
    """The other keywords of `minimize`."""
    cluster: dict[str, Any] | None
    setup: Setup

    @property
    def by_hand(self) -> bool:
        return self.problem.simulate is None

    def open_study(self) -> Study:
        """With the budget that `minimize` would give it."""
        options = {key: value for key, value in self.options.items() if key in _STUDY_OPTIONS}
        if options.keys().isdisjoint(("max_runs", "max_samples", "max_time")):
            options["max_runs"] = usual_max_runs(self.problem)
        return Study(self.problem, self.method, path=self.study, **options)

    def doubts(self) -> Iterator[str]:
        """Slips that cause no error."""
        yield from self.setup.notes
        if self.setup.programs:
            from simwise.execution.external.doubts import doubts

            yield from doubts(self.problem, self.setup.programs[0])

    @contextmanager
    def executor(self) -> Iterator[Any]:
        """Where the runs go; None is this machine."""
        if self.cluster is None:
            for program in self.setup.programs:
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
    setup = build_setup(source, file, study)
    problem = setup.problem
    options = run.model_dump(exclude={"study"}, exclude_none=True)
    if len(setup.programs) > len(problem.fidelities):
        options.pop("timeout", None)  # a program times itself out, and needs no worker process for that
    if problem.simulate is None and options.pop("max_time", None):
        warnings.warn("max_time is ignored: runs that are made by hand are not timed. Set max_runs.", stacklevel=2)
    with nullcontext() if "prior" in overrides else source.at("run", "prior"):
        options["prior"] = load_prior(source.resolve(run.prior)) if run.prior else None
    with source.at("run", "callback"):
        options["callback"] = load_object(run.callback, source.folder) if run.callback else None
        if run.callback and not callable(options["callback"]):
            raise ProblemError(f"{run.callback} must be a function of (progress).")
    cluster = None if file.cluster is None else file.cluster.model_dump(exclude_none=True)
    return Project(source, problem, settings, study, options, cluster, setup)
