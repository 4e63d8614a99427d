"""From a study file, a problem file or its folder to the study, without running any code of the project."""

from contextlib import suppress
from pathlib import Path

from simwise.cli.arguments import DEFAULT_PROBLEM
from simwise.cli.next_steps import Commands
from simwise.core.result import StopReason
from simwise.errors import SimwiseError, StudyError
from simwise.io.sqlite import is_sqlite
from simwise.study.record import Record, read_study


def study_path(path: Path) -> Path:
    if not is_a_problem(path := Path(path)):
        return path
    from simwise.cli.problem_file import read_problem_file, study_of  # slow to import, and a study needs none of it

    return study_of(*read_problem_file(path))


def read_begun(path: Path) -> Record:
    """If the study has not begun, say how to begin it."""
    study = study_path(path)
    if is_a_problem(path) and not study.exists():
        from simwise.cli.problem_file import read_problem_file

        source, file = read_problem_file(path)
        begin = Commands(source.path).line("ask" if file.is_by_hand else "run")
        raise StudyError(f"There is no study {study} yet. Begin it with `{begin}`.")
    return read_study(study)


def commands_for(path: Path) -> Commands:
    """A study does not know its problem file, so look beside it."""
    if is_a_problem(path):
        return Commands(path)
    beside = [file for file in (path.with_suffix(".toml"), path.parent / DEFAULT_PROBLEM) if file.is_file()]
    for problem in beside:
        with suppress(SimwiseError):
            if study_path(problem).resolve() == path.resolve():
                return Commands(problem)
    return Commands(beside[0] if beside else Path("PROBLEM"), path)


def is_a_problem(path: Path) -> bool:
    return not is_sqlite(path) and (path.is_dir() or path.suffix.lower() == ".toml")


def has_ended(record: Record) -> bool:
    return not record.pending and record.result.stop_reason not in (StopReason.UNFINISHED, StopReason.INTERRUPTED)
