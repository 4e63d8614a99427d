from dataclasses import dataclass

import numpy as np
import pytest

import simwise as sw
from simwise.core.result import Stop, StopReason
from simwise.core.run import Proposal
from simwise.methods.protocol import Feature, Recommendation, Settings


class _StandStill:
    def __init__(self, context):
        self.context, self.start = context, context.problem.domain.anchor

    def propose(self, slots):
        made = len(self.context.runs)
        if made > len(self.start):
            return Stop(StopReason.CONVERGED, "So it claims.")
        return [] if self.context.pending else [Proposal(self.start + 1e-3 * (np.arange(len(self.start)) == made - 1))]

    def observe(self, runs):
        pass

    def recommend(self):
        return Recommendation(self.start)

    def snapshot(self):
        return {}

    def restore(self, state):
        pass


@dataclass(frozen=True)
class StandStill(Settings):
    name = "stand-still"
    features = frozenset(Feature)

    def start(self, context):
        return _StandStill(context)


@pytest.fixture(scope="session")
def stand_still():
    """A search that looks around the start and claims to have converged there: the rest is the conclusion's work."""
    return StandStill()


@pytest.fixture(scope="session")
def conclude(stand_still):
    def run(*arguments, max_runs=None, seed=0, **options):
        return sw.minimize(sw.Calibration(*arguments, **options), method=stand_still, max_runs=max_runs, seed=seed)

    return run
