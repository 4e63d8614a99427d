"""Solve problems of a family, or read solved ones, and keep what each teaches."""

import warnings
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simwise.core.prior import Prior
from simwise.core.problem import Problem
from simwise.core.result import Progress
from simwise.core.run import Run
from simwise.core.space import Space
from simwise.errors import ProblemError, SimulationError
from simwise.execution.runner import InProcess
from simwise.learning.family import StudiedFamily
from simwise.learning.lesson import Lesson, lesson_from
from simwise.learning.training import Training
from simwise.methods.protocol import Settings
from simwise.study.driver import drive
from simwise.study.engine import Engine

_PROBLEMS_WANTED, _FEWEST_PROBLEMS = 24, 3
_RUNS_A_PARAMETER = 10, 40
_FEWEST_RUNS = 4
_BARREN_AT_FIRST = 3
_ENOUGH_TO_LEAVE_OUT = 5  # with fewer problems, the later ones cannot show how far the optima spread
_SLIGHT_GAIN = 0.005  # of all that a study has gained since the better of its two starts

WarmStart = Callable[[Space, list[Lesson]], Prior]


@dataclass(frozen=True, eq=False)
class MetaDataset:
    space: Space
    lessons: list[Lesson]


@dataclass(frozen=True, eq=False)
class _Job:
    problem: Problem
    space: Space
    solver: Settings
    prior: Prior | None
    seed: int
    max_runs: int
    patient: bool
    """Whether to go on although the gains have become slight."""
    path: Path | None


@dataclass(frozen=True, eq=False)
class _Solved:
    lesson: Lesson | None
    runs: int
    samples: int
    failure: str


def gather(
    training: Training, solver: Settings, runs_each: int | None = None, warm_start: WarmStart | None = None
) -> MetaDataset:
    """With `warm_start`, later problems are solved with a prior from the earlier ones, and so more exactly."""
    if isinstance(training.family, StudiedFamily):
        return _read(training.family)
    space = training.family.draw(training.rng(0)).space
    state = training.resume() or {"lessons": [], "wave": [0, 0]}
    lessons = [entry and Lesson(**entry) for entry in state["lessons"]]
    each, (first, end) = runs_each or _default_runs(training.max_runs, space.dim), state["wave"]
    if each > training.max_runs and not lessons:
        raise ProblemError(f"max_runs is {training.max_runs}, but one training problem takes {each} runs. Raise it.")

    def known(count: int) -> list[Lesson]:
        found = [lesson for lesson in lessons[:count] if lesson is not None]
        return _settled(found) if warm_start and found else found

    training.report("solving", f"{len(lessons)} problems")
    while affordable := training.remaining // each:
        if len(lessons) == end:
            first, end = end, end + max(training.workers, 1 + end // 4)
        prior = warm_start(space, known(first)) if warm_start and known(first) else None
        jobs = [
            _job(training, index, space, solver, prior, each, bool(runs_each))
            for index in range(len(lessons), end)[:affordable]
        ]
        for solved in training.map(_solve, jobs):
            lessons.append(solved.lesson)
            training.charge(solved.runs, solved.samples)
            if not any(lessons) and (len(lessons) >= _BARREN_AT_FIRST or training.remaining < each):
                raise SimulationError(f"No training problem gave a feasible design. {solved.failure}")
            training.save({"lessons": [lesson and vars(lesson) for lesson in lessons], "wave": [first, end]})
            training.report("solving", f"{len(lessons)} problems")
    if not (found := [lesson for lesson in lessons if lesson is not None]):
        raise SimulationError("No training problem gave a feasible design. Raise max_runs.")
    if barren := sum(lesson is None for lesson in lessons):
        warnings.warn(f"{barren} of {len(lessons)} training problems gave no feasible design.", stacklevel=4)
    return MetaDataset(space, known(len(lessons)) if len(found) >= _ENOUGH_TO_LEAVE_OUT else found)


def _default_runs(max_runs: int, dim: int) -> int:
    fewest, most = (count * (dim + 1) for count in _RUNS_A_PARAMETER)
    return max(_FEWEST_RUNS, min(max(max_runs // _PROBLEMS_WANTED, fewest), most, max_runs // _FEWEST_PROBLEMS))


def _job(
    training: Training, index: int, space: Space, solver: Settings, prior: Prior | None, runs: int, patient: bool
) -> _Job:
    rng = training.rng(index)
    problem = training.family.draw(rng)
    if differences := space.differences(problem.space, ignore=("start",)):
        raise ProblemError(
            f"The family's problems must share their parameters and bounds, but {'; '.join(differences)}. "
            "Let only the simulator, the inputs, the loss and the start vary."
        )
    path = None if training.checkpoint is None else training.checkpoint.folder / f"problem-{index:04}.db"
    return _Job(problem, space, solver, prior, int(rng.integers(2**31)), runs, patient, path)


def _solve(job: _Job) -> _Solved:
    """The study has no budget of its own, so it sets no runs aside to confirm an answer that nobody will report."""

    def ends(progress: Progress) -> bool:
        stalled = not job.patient and _has_stalled(job.problem, study.finished)
        return stalled or progress.runs >= job.max_runs or study.search.stop is not None

    with (
        closing(InProcess(job.problem)) as runner,
        Engine(job.problem, job.solver, job.seed, job.path, prior=job.prior) as study,
    ):
        failure = "Check the signs of the constraints, or raise max_runs."
        try:
            if study.pending or not ends(study.progress()):
                drive(study, runner, ends)
        except SimulationError as error:
            failure = str(error)
        result = study.result()
    if result.failures == result.runs:
        failure = f"The last run failed with: {result.history[-1].message}"
    return _Solved(lesson_from(job.space, result), result.runs, result.samples, failure)


def _has_stalled(problem: Problem, runs: Sequence[Run]) -> bool:
    """Another problem teaches more than the last digits of this one. Only runs at full precision count."""
    exact = [run for run in runs if run.fidelity is None and run.samples == problem.max_samples]
    responses = problem.responses
    values = [run.objective for run in exact if run.ok and responses.are_met(responses.of_run(run))]
    best, window = np.minimum.accumulate(values), 10 + 3 * problem.space.dim // 2
    return len(best) > window and best[-1 - window] - best[-1] < _SLIGHT_GAIN * (best[1] - best[-1])


def _settled(lessons: list[Lesson]) -> list[Lesson]:
    """The first problems had the least help. Leave out those that ended apart from all later ones: they fell short."""
    early = len(lessons) // 2
    optima = np.array([lesson.optimum for lesson in lessons])
    distances = np.linalg.norm(optima - optima[early:].mean(axis=0), axis=1)
    reach = 2 * distances[early:].max(initial=0)
    return [lesson for lesson, distance in zip(lessons, distances, strict=True) if distance <= reach]


def _read(family: StudiedFamily) -> MetaDataset:
    space, lessons = family.records[0].space, []
    for record in family.records:
        if (lesson := lesson_from(space, record.result)) is None:
            warnings.warn(f"{record.name} has no successful feasible run, so it is left out.", stacklevel=5)
        else:
            lessons.append(lesson)
    if not lessons:
        raise ProblemError("None of the studies has a successful feasible run. Run them first.")
    return MetaDataset(space, lessons)
