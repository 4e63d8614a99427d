import os
from dataclasses import dataclass

# Tests run side by side, and their matrices are small: more threads only get in each other's way.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
import pytest
from hypothesis import settings

from simwise.core.run import Proposal
from simwise.methods.protocol import Feature, Recommendation, Settings

settings.register_profile("quick", max_examples=40, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


class _RandomSearch:
    def __init__(self, context, batch):
        self.context, self.batch, self.best = context, batch, None

    def propose(self, slots):
        centre = self.recommend().u
        return [Proposal(centre + 0.1 * self.context.rng.normal(size=len(centre))) for _ in range(self.batch)]

    def observe(self, runs):
        for run in runs:
            usable = run.ok and self.context.problem.space.contains(run.u) and (run.constraints <= 0).all()
            if usable and (self.best is None or run.objective < self.best[1]):
                self.best = [run.u, run.objective]

    def recommend(self):
        return Recommendation(*self.best) if self.best else Recommendation(self.context.problem.space.start)

    def snapshot(self):
        return {"best": self.best}

    def restore(self, state):
        self.best = state["best"]


@dataclass(frozen=True)
class RandomSearch(Settings):
    batch: int = 3
    name = "random"
    features = frozenset(Feature)

    def start(self, context):
        return _RandomSearch(context, self.batch)


@pytest.fixture
def random_search():
    """A method that costs no time, for tests of everything but methods."""
    return RandomSearch()


@pytest.fixture
def bowl():
    return lambda x: float(np.sum((np.asarray(x) - 0.3) ** 2))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI installs everything, so a skip there means that a test has silently stopped running."""
    report = yield
    if report.skipped and os.environ.get("SIMWISE_FORBID_SKIPS"):
        report.outcome, report.longrepr = "failed", f"Skipped where nothing may be: {report.longrepr}"
    return report
