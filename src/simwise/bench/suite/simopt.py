"""Four problems of the SimOpt library with their default factors, each replication a sample.

The library simulates one replication at a time, too slowly to check a truth after every run.
These draw a whole run at once; the tests compare them with the library.
"""

import importlib
from typing import Any

import numpy as np
from numpy.random import Generator

from simwise.bench.suite.problem import JUMPY, SuiteProblem
from simwise.types import Array

_ARCS = ((1, 2), (1, 3), (2, 3), (2, 4), (2, 6), (3, 6), (4, 5), (4, 7), (5, 6), (5, 8), (6, 9), (7, 8), (8, 9))
_IN_LIBRARY = {
    "san-13": ("san", "SANLongestPath"),
    "sscont-2": ("sscont", "SSContMinCost"),
    "mm1-1": ("mm1queue", "MM1MinMeanSojournTime"),
    "dynamnews-10": ("dynamnews", "DynamNewsMaxProfit"),
    "cntnews-1": ("cntnv", "CntNVMaxProfit"),
    "paramesti-2": ("paramesti", "ParamEstiMaxLogLik"),
    "ironore-3": ("ironore", "IronOreMaxRevCnt"),
    "dualsourcing-2": ("dualsourcing", "DualSourcingMinCost"),
    "rmitd-3": ("rmitd", "RMITDMaxRevenue"),
    "facsize-3": ("facilitysizing", "FacilitySizingMaxService"),
    "ambulance-4": ("ambulance", "AmbulanceMinAvgResponse"),
}


def san_13() -> SuiteProblem:
    """SimOpt SAN-1: the longest path of an activity network; open above."""

    def simulate(means: Array, inputs: Array, rng: Generator) -> Array:
        durations = rng.exponential(size=(len(inputs), len(_ARCS))) * means
        reached = np.zeros((10, len(inputs)))
        for (tail, head), duration in zip(_ARCS, durations.T, strict=True):
            reached[head] = np.maximum(reached[head], reached[tail] + duration)
        return reached[9] + np.sum(1 / means)

    best = [1.036, 1.91, 1.769, 1.139, 2.113, 1.539, 1.333, 1.508, 1.587, 1.576, 1.222, 1.515, 1.284]
    return SuiteProblem(simulate, [8.0] * 13, [(0.01, None)] * 13, samples=30, best=best)


def sscont_2() -> SuiteProblem:
    """SimOpt SSCONT-1: an (s, S) inventory; open above."""
    warm_up, days = 20, 100

    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        count, periods, (reorder_at, margin) = len(inputs), warm_up + days, x
        demands, leads = rng.exponential(100, (periods, count)), rng.poisson(6, (periods, count))
        each, orders, total = np.arange(count), np.zeros(count, dtype=int), np.zeros(count)
        stock, position = np.full((2, count), reorder_at)
        arriving = np.zeros((periods + 1, count))
        for day, demand in enumerate(demands):
            stock, position = stock + arriving[day] - demand, position - demand
            ordering = position < reorder_at
            amount = ordering * (reorder_at + margin - position)
            arriving[np.minimum(day + 1 + leads[orders, each], periods), each] += amount
            position, orders = position + amount, orders + ordering
            if day >= warm_up:
                total += 36 * ordering + 2 * amount + np.maximum(stock, 0) + 4 * np.clip(-stock, 0, demand)
        return total / days

    best = [620.2, 87.18]
    return SuiteProblem(simulate, [600.0, 600.0], [(0, None)] * 2, samples=100, best=best, truth_samples=2000)


def mm1_1() -> SuiteProblem:
    """SimOpt MM1-1: the service rate of a queue; open above."""
    warm_up, people = 50, 200

    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        gaps, work = rng.exponential(size=(2, len(inputs), warm_up + people))
        service = work / max(x[0], 0.001)
        # Lindley's recursion: a wait is the height of this walk above its lowest point so far.
        walk = np.cumsum(service[:, :-1] - gaps[:, 1:] / 1.5, axis=1)
        waits = walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)
        return np.mean((waits + service[:, 1:])[:, -people:], axis=1) + 0.1 * x[0] ** 2

    return SuiteProblem(simulate, [5.0], [(0, None)], samples=30, best=[2.826], truth_samples=1000)


def dynamnews_10() -> SuiteProblem:
    """SimOpt DYNAMNEWS-1: stock for a newsvendor, a sawtooth to maximise; open above."""

    def profit(stock: Array) -> float:
        # All prices are equal and each of the 30 customers buys while any fraction is left, so chance cancels.
        return float(9 * min(30, np.ceil(stock).sum()) - 5 * stock.sum())

    return SuiteProblem(
        lambda x, inputs, rng: np.full(len(inputs), profit(x)),
        [3.0] * 10,
        [(0, None)] * 10,
        samples=30,
        maximize=True,
        truth=profit,
        deterministic=True,
        best=[2 + 1e-9] * 10,
        share=JUMPY,
    )


def library_problem(name: str, **factors: Any) -> Any:
    """The SimOpt library's own version of one of these, or of those in `operations.py`."""
    module, kind = _IN_LIBRARY[name]
    return getattr(importlib.import_module(f"simopt.models.{module}"), kind)(fixed_factors=factors)
