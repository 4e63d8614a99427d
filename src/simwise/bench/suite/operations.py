"""Seven more SimOpt problems with the library's default factors and starts, which are held out.

Like those of `simopt.py` they draw a whole run at once, and the tests compare them with the library.
"""

from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.special import gammaln

from simwise.bench.suite.problem import SuiteProblem
from simwise.core.parameters import Integer
from simwise.types import Array


def cntnews_1() -> SuiteProblem:
    """CNTNEWS-1: a newsvendor's order, when demand has a Burr distribution."""

    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        demand = np.sqrt((1 - rng.random(len(inputs))) ** (-1 / 20) - 1)
        return 8 * np.minimum(demand, x[0]) - 4 * x[0]

    return SuiteProblem(simulate, [0.0], [(0, None)], samples=100, maximize=True, best=[np.sqrt(2**0.05 - 1)])


def paramesti_2() -> SuiteProblem:
    """PARAMESTI-1: the log likelihood of two linked gamma variates."""

    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        second = rng.gamma(5, size=len(inputs))
        first, shape = rng.gamma(2 * second), x[0] * second
        logs = (shape - 1) * np.log(first) + (x[1] - 1) * np.log(second)
        return np.asarray(logs - first - second - gammaln(shape) - gammaln(x[1]))

    return SuiteProblem(simulate, [1.0, 1.0], [(0.1, 10)] * 2, samples=30, maximize=True, best=[2, 5])


def ironore_3() -> SuiteProblem:
    """IRONORECONT-1: the prices at which a mine starts, stops and sells."""

    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        price, producing = np.full(len(inputs), 100.0), np.zeros(len(inputs), dtype=bool)
        stock, profit = np.zeros((2, len(inputs)))
        for shock in rng.normal(0, 7.5, (364, len(inputs))):
            price = np.clip(price + np.sign(100 - price) * np.sqrt(np.sqrt(np.abs(100 - price))) + shock, 0, 200)
            producing = (stock < 7000) & (price >= np.where(producing, x[1], x[0]))
            stock = stock + 100 * producing
            sold = stock * (price >= x[2])
            stock = stock - sold
            profit += sold * price - 10_000 * producing - stock
        return profit

    options: dict[str, Any] = {"samples": 100, "maximize": True, "truth_samples": 1000}
    return SuiteProblem(simulate, [80.0, 40.0, 100.0], [(0, None)] * 3, best=[98.77, 98.5, 99.97], **options)


def dualsourcing_2() -> SuiteProblem:
    """DUALSOURCING-1: whole order-up-to levels for a dear supplier who delivers at once, and one who takes two days."""

    def simulate(x: Any, inputs: Array, rng: Generator) -> Array:
        stock, (due_today, due_next, cost) = np.full(len(inputs), 40.0), np.zeros((3, len(inputs)))
        for demand in np.maximum(rng.normal(30, 10, (1000, len(inputs))), 0).round():
            rushed = np.maximum(x["expedited"] - stock - due_today, 0)
            stock = stock + rushed + due_today
            due_today, due_next = due_next, np.maximum(x["regular"] - stock - due_next, 0)
            stock = stock - demand
            cost = cost + 110 * rushed + 100 * due_next + np.maximum(5 * stock, -495 * stock)
        return cost / 1000

    levels = {"expedited": Integer(0, 200, start=50), "regular": Integer(0, 200, start=80)}
    return SuiteProblem(
        simulate, parameters=levels, samples=10, truth_samples=200, best={"expedited": 49, "regular": 115}
    )


def rmitd_3() -> SuiteProblem:
    """RMITD-1: how many seats to buy, and how many to keep for each of two later and dearer periods."""

    def simulate(x: Any, inputs: Array, rng: Generator) -> Array:
        demands = rng.exponential(size=len(inputs)) * rng.exponential([[50], [20], [30]], (3, len(inputs)))
        left, revenue = np.full(len(inputs), float(x["bought"])), np.zeros(len(inputs))
        for demand, price, kept in zip(demands, (100, 300, 400), (x["second"], x["third"], 0), strict=True):
            sold = np.clip(left - kept, 0, demand)
            left, revenue = left - sold, revenue + price * sold
        return revenue - 80 * float(x["bought"])

    seats = {name: Integer(0, 200, start=start) for name, start in (("bought", 100), ("second", 50), ("third", 30))}
    return SuiteProblem(
        simulate,
        parameters=seats,
        samples=3000,
        maximize=True,
        truth_samples=100_000,
        best={"bought": 76, "second": 70, "third": 17},
    )


def facsize_3() -> SuiteProblem:
    """FACSIZE-2: the chance that three capacities, of 500 in all, cover correlated demands."""
    spread = np.linalg.cholesky([[2000, 1500, 500], [1500, 2000, 750], [500, 750, 2000]])

    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        demands = 100 + rng.normal(size=(2 * len(inputs) + 20, 3)) @ spread.T
        return np.all(demands[np.all(demands >= 0, axis=1)][: len(inputs)] <= x, axis=1).astype(float)

    options: dict[str, Any] = {"samples": 1000, "maximize": True, "known_constraints": [lambda x: np.sum(x) - 500]}
    return SuiteProblem(simulate, [100.0] * 3, [(0, None)] * 3, best=[164.66, 166.53, 168.8], **options)


def ambulance_4() -> SuiteProblem:
    """AMBULANCE-1: where to put two bases beside three fixed ones, for the shortest mean response in a day."""
    day, most_calls = 1440, 200  # a day brings 144 calls on average

    def simulate(x: Array, inputs: Array, rng: Generator) -> Array:
        count, bases = len(inputs), np.r_[15, 15, 5, 15, 5, 5, x].reshape(5, 2)
        gaps, at_scene = rng.exponential(10, (2, most_calls, count))
        east, north = 20 * np.sqrt(rng.random((2, most_calls, count, 1)))
        trips = np.abs(east - bases[:, 0]) + np.abs(north - bases[:, 1])
        each, free_at, (waited, served) = np.arange(count), np.zeros((count, 5)), np.zeros((2, count))
        for called, trip, stay in zip(gaps.cumsum(axis=0), trips, at_scene, strict=True):
            # The nearest free ambulance goes, or else the first to come back.
            sent = np.where(free_at <= called[:, None], trip - day, free_at).argmin(axis=1)
            leaves, drive = np.maximum(called, free_at[each, sent]), trip[each, sent]
            free_at[each, sent] = leaves + 2 * drive + stay
            waited, served = waited + (leaves < day) * (leaves + drive - called), served + (leaves < day)
        return waited / served

    return SuiteProblem(
        simulate, [6.0] * 4, [(0, 20)] * 4, samples=30, truth_samples=500, best=[15.26, 17.31, 15.91, 11.53]
    )


PROBLEMS = (cntnews_1, paramesti_2, ironore_3, dualsourcing_2, rmitd_3, facsize_3, ambulance_4)
