from dataclasses import dataclass

import numpy as np
import pytest

from simwise.core.result import Basin, Stop, StopReason
from simwise.core.run import Proposal
from simwise.methods.protocol import Feature, Recommendation, Settings


class _CompassSearch:
    """It takes a failure for a bad design, so any that is not one leads it to a wrong end."""

    def __init__(self, context):
        self.context = context
        self.state = {"u": context.problem.space.start, "objective": np.inf, "step": 0.25, "misses": 0, "turn": 0}

    def propose(self, slots):
        state = self.state
        if self.context.pending:
            return []
        if state["step"] < 2e-3:
            return Stop(StopReason.CONVERGED, "No step helps.", (Basin(np.ones_like(state["u"]), 7.0),))
        if not self.context.runs:
            return [Proposal(state["u"])]
        axes = np.eye(len(state["u"]))
        return [Proposal(state["u"] + state["step"] * np.r_[axes, -axes][state["turn"] % (2 * len(axes))])]

    def observe(self, runs):
        state = self.state
        for run in runs:
            if run.ok and run.objective < state["objective"]:
                state.update(u=run.u, objective=run.objective, misses=0)
            elif len(runs) == 1:
                state.update(turn=state["turn"] + 1, misses=state["misses"] + 1)
                if state["misses"] == 2 * len(run.u):
                    state.update(step=state["step"] / 3, misses=0)

    def recommend(self):
        return Recommendation(self.state["u"], self.state["objective"])

    def snapshot(self):
        return self.state

    def restore(self, state):
        self.state = state


@dataclass(frozen=True)
class Compass(Settings):
    name = "compass"
    features = frozenset(Feature)

    def start(self, context):
        return _CompassSearch(context)


@pytest.fixture
def compass():
    """A method that costs no time and converges."""
    return Compass()
