"""The inputs that each run gets. Runs with one seed and sample count share them, and their weights."""

from collections.abc import Callable, Sequence

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Drawn, Purpose, Run
from simwise.limits import FEWEST_REWEIGHTED
from simwise.study import seeds
from simwise.study.reweighting.proposal import reweighted


class Draws:
    def __init__(self, problem: Problem, earlier: Sequence[Run], stored: Callable[[int], Drawn] | None) -> None:
        """`stored` fetches the draw of one of the `earlier` runs from the study file."""
        self._problem, self._stored = problem, stored
        drawn = problem.inputs is not None and problem.rows_are_random
        self._in_file = {_key(run): run.id for run in earlier if drawn and run.purpose is not Purpose.IMPORT}
        self._made: dict[tuple[int, int], Drawn | None] = {}
        """None for a plain draw, which its seed gives back."""

    def new(self, run: Run, finished: Sequence[Run], method_weighs: bool) -> Drawn:
        """Only a new stream or a confirming run may be drawn in a new way."""
        key = _key(run)
        if self._problem.reweight and key not in self._made and key not in self._in_file:
            wanted = run.purpose is Purpose.CONFIRM or (method_weighs and run.stream is not None)
            # Only a plain draw of this study's own lets a resume check that `inputs` is unchanged.
            begun = any(other.ok and other.purpose is not Purpose.IMPORT for other in finished)
            due = wanted and begun and run.samples >= FEWEST_REWEIGHTED
            self._made[key] = reweighted(self._problem, finished, run, seeds.reweighting_rng(run.seed)) if due else None
        return self.of(run)

    def of(self, run: Run) -> Drawn:
        if self._problem.inputs is None:
            return Drawn(np.empty((run.samples, 0)))
        key = _key(run)
        if key not in self._made and key in self._in_file and self._stored is not None:
            stored = self._stored(self._in_file[key])
            self._made[key] = None if stored.weights is None else stored
        return self._made.get(key) or Drawn(self._problem.draw_inputs(seeds.input_rng(run.seed), run.samples))


def _key(run: Run) -> tuple[int, int]:
    return run.seed, run.samples
