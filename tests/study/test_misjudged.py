"""An answer that the study's own runs refute is never called converged."""

from dataclasses import dataclass

import numpy as np
import pytest

import simwise as sw
from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal
from simwise.methods.protocol import Feature, Recommendation, Settings


class _Stubborn:
    """It runs 0.5 twice, and then settles on its own favourite."""

    def __init__(self, context, favourite):
        self.context, self.favourite = context, favourite

    def propose(self, slots):
        return [Proposal(np.array([0.5]))] if len(self.context.runs) < 2 else Stop(StopReason.CONVERGED, "Settled.")

    def observe(self, runs):
        pass

    def recommend(self):
        return Recommendation(np.array([self.favourite]), -1.0)

    def snapshot(self):
        return {}

    def restore(self, state):
        pass


@dataclass(frozen=True)
class Stubborn(Settings):
    favourite: float
    name = "stubborn"
    features = frozenset(Feature)

    def start(self, context):
        return _Stubborn(context, self.favourite)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("favourite", "reason"), [(0.9, "unconfirmed"), (0.52, "converged")])
def test_only_a_gap_far_beyond_the_noise_denies_convergence(sign, favourite, reason):
    problem = sw.Problem(
        lambda x, inputs, rng: sign * (x[0] - 0.5) ** 2 + rng.normal(0, 1e-3, len(inputs)),
        bounds=[(0, 1)],
        samples=1,
        maximize=sign < 0,
    )
    result = sw.minimize(problem, method=Stubborn(favourite), max_runs=50)
    assert result.stop_reason == reason
    assert ("beats this design" in result.advice) == (reason == "unconfirmed")
