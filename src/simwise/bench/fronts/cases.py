"""The problems of the comparison, by name."""

from simwise.bench.fronts.case import Case
from simwise.bench.fronts.published import PUBLISHED, published
from simwise.bench.fronts.sampled import SAMPLED

PEER_RUNS = 40


def case_named(name: str) -> Case:
    return published(name) if name in PUBLISHED else SAMPLED[name]()
