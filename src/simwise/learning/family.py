"""Related problems."""

import glob
import os
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from simwise.core.problem import Problem
from simwise.errors import ProblemError, SimwiseError
from simwise.study.record import Record, read_study

_Path = str | os.PathLike[str]


class Family:
    """Problems that share their parameters. `draw_problem` is `(rng) -> Problem`."""

    def __init__(self, draw_problem: Callable[[np.random.Generator], Problem]) -> None:
        if not callable(draw_problem):
            raise ProblemError(f"A family needs a function (rng) -> Problem, not {draw_problem!r}.")
        self._draw_problem = draw_problem

    @staticmethod
    def from_studies(paths: _Path | Iterable[_Path]) -> "Family":
        """The problems of these study files, patterns or folders of `*.db`. Training on them simulates nothing."""
        if not isinstance(paths, str | os.PathLike | Iterable):
            raise ProblemError(f"from_studies needs a list of study files, not {paths!r}.")
        return StudiedFamily([paths] if isinstance(paths, str | os.PathLike) else list(paths))

    def draw(self, rng: np.random.Generator) -> Problem:
        try:
            problem = self._draw_problem(rng)
        except SimwiseError:
            raise
        except Exception as error:
            raise ProblemError(f"A family's function (rng) -> Problem raised {error!r}. Mend it.") from error
        if not isinstance(problem, Problem):
            raise ProblemError(f"A family's function must return an sw.Problem, not {problem!r}.")
        return problem


def study_files(path: Path) -> list[Path]:
    """The files that a pattern or a folder stands for. Any other path stands for itself."""
    if path.exists() and not path.is_dir():
        return [path]
    matches = path.glob("*.db") if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))
    return sorted(matches) or [path]


class StudiedFamily(Family):
    """Problems that are known only by their runs."""

    def __init__(self, paths: list[_Path]) -> None:
        if not paths:
            raise ProblemError("from_studies got no study files. Check the pattern that lists them.")
        if others := [path for path in paths if not isinstance(path, str | os.PathLike)]:
            raise ProblemError(f"from_studies needs paths of study files, not {others[0]!r}.")
        distinct = {file.resolve(): file for path in paths for file in study_files(Path(path))}
        self.records: list[Record] = [read_study(path) for path in distinct.values()]
        first = self.records[0]
        for record in self.records[1:]:
            if differences := first.space.differences(record.space, ignore=("start",)):
                raise ProblemError(
                    f"{first.name} and {record.name} have different parameters: {'; '.join(differences)}. "
                    "Leave one of them out."
                )

    def draw(self, rng: np.random.Generator) -> Problem:
        raise ProblemError(
            "This needs new problems to simulate, and study files hold no simulator. "
            "Give sw.Family(draw_problem), or train for 'auto' or 'meta-glis'."
        )
