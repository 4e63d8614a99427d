"""Judge from a study's runs what a prior is still worth."""

from collections.abc import Callable

import numpy as np

from simwise.core.response import Responses
from simwise.core.run import Proposal, Run
from simwise.methods.auto import tuning
from simwise.methods.auto.knowledge import Knowledge

OWN_START, TEST = "own-start", "prior-test"


def score(responses: Responses, run: Run) -> float:
    return run.objective if run.ok and responses.are_met(responses.of_run(run)) else np.inf


class PriorCheck:
    """Runs from the id `first` on are the prior's. The own start and earlier runs are their rivals."""

    def __init__(self, runs: list[Run], first: int, knowledge: Knowledge, score: Callable[[Run], float]) -> None:
        self._knowledge, self._score, self._made = knowledge, score, len(runs) - first
        level = next((run.fidelity for run in runs if run.id == first), None)
        comparable = [run for run in runs if run.fidelity == level]
        self._tests = [run for run in comparable if run.tag == TEST and run.id >= first]
        self._guided = [run for run in comparable if run.id >= first and run.tag not in (OWN_START, TEST)]
        rivals = [run for run in comparable if run.id < first or run.tag == OWN_START]
        self._rival = min(
            (r for r in rivals if self._score(r) < np.inf and r.space.contains(r.u)), key=self._score, default=None
        )

    def surface_is_spent(self) -> bool:
        size = self._knowledge.surface.size
        best, patience = np.minimum.accumulate([self._score(run) for run in self._guided]), size + 3
        if self._made > tuning.PRIOR_LONGEST_STAY * patience or self._is_hopeless():
            return True
        if len(best) <= size + patience:
            return False
        if np.isinf(before := best[-1 - patience]):
            return bool(np.isinf(best[-1]))
        return bool(before - best[-1] <= tuning.PRIOR_SLIGHT_GAIN * (best[np.isfinite(best)][0] - best[-1]))

    def tests(self) -> list[Proposal] | None:
        """Two runs on the line from the rival through the prior's best design, one short of it and one past it.

        If the optimum is near that design, both are worse, whatever the loss's shape. None means: ask again later.
        """
        if not self._guided:
            return None
        best = min(self._guided, key=self._score)
        if self._rival is None or np.isinf(self._score(best)) or not best.space.continuous.any():
            return []
        move = tuning.PRIOR_TEST_REACH * (best.u - self._rival.u) * best.space.continuous
        if (
            np.linalg.norm(move @ self._knowledge.stretch) <= self._knowledge.radius
        ):  # a sound prior may be this far off
            return []
        return [Proposal(best.u + side * move, best.samples, best.fidelity, best.stream, TEST) for side in (1, -1)]

    def prior_misleads(self) -> bool:
        if self._rival is None or not self._guided:
            return False
        if self._score(self._rival) < min(map(self._score, self._guided)):
            return True
        if not self._tests:
            return False
        tested = min(self._score(run) for run in self._guided if run.id < self._tests[0].id)
        return min(map(self._score, self._tests)) < tested - tuning.PRIOR_TEST_MARGIN * max(
            self._score(self._rival) - tested, 0
        )

    def _is_hopeless(self) -> bool:
        """Whether, after a step along each of its directions, the surface varies less than it lags behind the rival."""
        scores = [value for run in self._guided if (value := self._score(run)) < np.inf]
        if self._rival is None or len(scores) <= max(self._knowledge.surface.size, 2):
            return False
        return min(scores) - self._score(self._rival) > max(scores) - min(scores)
