"""What a run at a design is worth: the volume that it is expected to add, times the chance that it is feasible."""

import numpy as np
from scipy.special import log_ndtr

from simwise.core.space import Space
from simwise.methods.auto.archive import Archive
from simwise.methods.auto.front import tuning
from simwise.methods.auto.front.forecast import Forecast
from simwise.methods.auto.front.hypervolume import Floor, OpenRegion
from simwise.methods.auto.front.knowledge import Knowledge
from simwise.methods.auto.front.leaders import reference
from simwise.models.kernel import squared_distances
from simwise.types import Array

_TIE = 1e-9
_LEAST_EFFORT = 0.15
_STIFFNESS = 100  # of the wall at the reach, which a climb needs smooth


class Gain:
    def __init__(self, archive: Archive, knowledge: Knowledge, forecast: Forecast, reach: float, bold: bool) -> None:
        """Runs under way are taken to turn out as predicted. A `bold` gain looks where the models may be wrong."""
        pending, leaders, through = archive.pending(), knowledge.leaders, knowledge.trust > 0
        self._responses, self._margins, self._spread = archive.responses, knowledge.margins, knowledge.spread
        self._forecast, self._predict = forecast, forecast.predictor(through, pending)
        self._caution, self._reach = (tuning.BOLD_CAUTION, np.inf) if bold else (tuning.CAUTION, reach)
        self._fine = _fine_axes(knowledge.space)
        self._leading = archive.points[leaders.rows][:, self._fine]
        self._region: OpenRegion | None = None
        work = forecast.work(through)
        if leaders.feasible:
            front, corner = leaders.objectives, reference(leaders.objectives, knowledge.worst, self._spread)
            if len(pending):
                expected = self._predict(pending)[0]
                front = np.r_[front, expected[self._responses.are_met(expected), : len(self._spread)]]
            floors = [] if bold else self._floors(archive, front)
            self._region = OpenRegion(front, corner, floors)
            work += len(self._region) * len(self._spread)
        evaluations = 2 * tuning.CANDIDATES * tuning.GENERATIONS
        self.effort = float(np.clip(tuning.CANDIDATE_WORK / (1 + evaluations * work), _LEAST_EFFORT, 1))
        """The share of the usual candidates that there is time for."""

    def __call__(self, points: Array) -> Array:
        """Its logarithm. Until some run is feasible, only the chance counts."""
        means, deviations = self._predict(points)
        score, scales = self._forecast.log_success(points), self._forecast.scales
        for column, sign, tolerance, margin in zip(*self._responses.sides, self._margins, strict=True):
            room = scales[column].forward(sign * (tolerance - margin)) - scales[column].forward(means[:, column])
            score += log_ndtr(sign * room / deviations[:, column])
        # Far from the front a young model is sure of much that is not so, and would send every run to a corner.
        distances = np.sqrt(squared_distances(points[:, self._fine], self._leading).min(axis=1))
        score -= _STIFFNESS * np.maximum(distances / self._reach - 1, 0) ** 2
        if self._region is None:
            return score
        gain = self._region.expected_gain(means, self._caution * deviations, scales)
        return score + np.log(gain + 1e-300)

    def _floors(self, archive: Archive, front: Array) -> list[Floor]:
        """Where several designs tie for an objective's best, as at no rejects, a smooth model sees better beyond."""
        floors, points = [], archive.points[archive.ok]
        for column, spread in enumerate(self._spread):
            values = archive.values[archive.ok, column]
            tied = values <= values.min() + _TIE * spread
            if (count := len(np.unique(points[tied], axis=0))) > 1 and not tied.all():
                floor = min(values.min(), front[:, column].min())
                floors.append(Floor(column, floor, tuning.FLOOR_CHANCE ** (count - 1)))
        return floors


def _fine_axes(space: Space) -> Array:
    """Those that the reach binds. A choice, or an integer with few values, could otherwise never change."""
    return np.abs(space.neighbours(space.start) - space.start).max(axis=0, initial=0) < tuning.REACH / 2
