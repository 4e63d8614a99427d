"""What a run at a design is worth: the volume that it is expected to add, times the chance that it is feasible."""

import numpy as np
from scipy.special import log_ndtr

from simwise.core.response import Responses
from simwise.methods.auto.front import tuning
from simwise.methods.auto.front.forecast import Forecast
from simwise.methods.auto.front.hypervolume import OpenRegion
from simwise.methods.auto.front.knowledge import Knowledge
from simwise.methods.auto.front.leaders import reference
from simwise.types import Array

_LEAST_EFFORT = 0.15


class Gain:
    def __init__(
        self, responses: Responses, knowledge: Knowledge, forecast: Forecast, pending: Array, caution: float
    ) -> None:
        """The `pending` designs are taken to turn out as predicted."""
        self._responses, self._forecast, self._margins, self._caution = responses, forecast, knowledge.margins, caution
        self._predict, self._spread = forecast.predictor(knowledge.trust > 0, pending), knowledge.spread
        self._region: OpenRegion | None = None
        work, leaders = forecast.work(knowledge.trust > 0), knowledge.leaders
        if leaders.feasible or not len(leaders):
            front = leaders.objectives
            if len(pending):
                expected = self._predict(pending)[0]
                front = np.r_[front, expected[responses.are_met(expected), : len(self._spread)]]
            if len(front):
                corner = reference(leaders.objectives if len(leaders) else front, knowledge.worst, self._spread)
                self._region = OpenRegion(front / self._spread, corner / self._spread)
                work += len(self._region) * len(self._spread)
        evaluations = 2 * tuning.CANDIDATES * tuning.GENERATIONS
        self.effort = float(np.clip(tuning.CANDIDATE_WORK / (1 + evaluations * work), _LEAST_EFFORT, 1))
        """The share of the usual candidates that there is time for."""

    def __call__(self, points: Array) -> Array:
        """Its logarithm. Until some run is feasible, only the chance counts."""
        means, deviations = self._predict(points)
        excess, unsure = self._responses.excess(means) + self._margins, deviations[:, self._responses.sides[0]]
        score = log_ndtr(-excess / unsure).sum(axis=1) + self._forecast.log_success(points)
        if self._region is None:
            return score
        count = len(self._spread)
        gain = self._region.expected_gain(
            means[:, :count] / self._spread, self._caution * deviations[:, :count] / self._spread
        )
        return score + np.log(gain + 1e-300)
