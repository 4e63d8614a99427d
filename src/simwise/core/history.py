"""The runs of a study, in the order in which they finished."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, overload

import numpy as np

from simwise.checks import require
from simwise.core.run import Run

_RUN_COLUMNS = ("value", "error", "status", "purpose", "round", "samples", "seed", "fidelity", "seconds", "message")


class History(Sequence[Run]):
    def __init__(self, runs: Iterable[Run] = ()) -> None:
        self._runs = list(runs)

    def __len__(self) -> int:
        return len(self._runs)

    def __iter__(self) -> Iterator[Run]:
        return iter(self._runs)

    @overload
    def __getitem__(self, index: int) -> Run: ...
    @overload
    def __getitem__(self, index: slice) -> list[Run]: ...
    def __getitem__(self, index: int | slice) -> Run | list[Run]:
        return self._runs[index]

    def __repr__(self) -> str:
        return f"<History of {len(self)} runs>"

    def rows(self) -> Iterator[dict[str, Any]]:
        """One flat dict a run. A parameter named like a fixed column gets the prefix `x_`."""
        constraints = max((len(run.constraints) for run in self), default=0)
        constraint_columns = [f"constraint{index}" for index in range(constraints)]
        taken = {"run", *_RUN_COLUMNS, *constraint_columns}
        names = (self[0].signs or ()) if self else ()
        headings = [f"objective_{name}" if name in taken else name for name in names]
        taken.update(headings, (f"{heading}_error" for heading in headings))
        for run in self:
            design = run.x if run.space.named else dict(zip(run.space.names, run.values.tolist(), strict=True))
            means = run.constraints.tolist() or [np.nan] * constraints
            yield {
                "run": run.id,
                **{f"x_{name}" if name in taken else name: value for name, value in design.items()},
                **{column: getattr(run, column) for column in _RUN_COLUMNS},
                "status": run.status.value,
                "purpose": run.purpose.value,
                **dict(zip(headings, run.objectives.values(), strict=False)),
                **{f"{heading}_error": error for heading, error in zip(headings, run.errors.values(), strict=False)},
                **dict(zip(constraint_columns, means, strict=True)),
            }

    def to_dataframe(self) -> Any:
        """The rows as a pandas DataFrame."""
        return require("pandas", "pandas").DataFrame(self.rows())
