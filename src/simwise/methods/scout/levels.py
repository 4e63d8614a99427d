"""The multilevel estimator (Eq. 8): a round's runs on each fidelity, their gradient, and the next round's size."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from simwise.core.problem import Problem
from simwise.core.run import Proposal, Run
from simwise.core.statistics import Mean
from simwise.methods.score import FEWEST_SOBOL_POINTS, SAMPLES_TO_SHARE_A_SEED, advantages, allot, draw_noise, scores
from simwise.types import Array, State

_FEWEST_CORRECTIONS = 2  # a leave-one-out baseline needs another point
_NOISE_TO_SIGNAL = 4.0
_MEMORY = 0.8


@dataclass(frozen=True)
class Level:
    """One term of Eq. 8, at the points where all its runs succeeded. Columns: the objective, then each constraint."""

    scores: Array
    advantages: Array

    @property
    def gradients(self) -> Array:
        return self.scores.T @ self.advantages / max(len(self.scores), 1)

    def variance(self, weights: Array) -> float:
        """Of one point's estimate of the weighted sum's natural gradient."""
        terms = natural(self.scores) * (self.advantages @ weights)[:, None]
        return float(np.mean(np.sum(terms**2, axis=1))) if len(terms) > 1 else math.nan


class Ladder:
    """The fidelities from the cheapest to the true one. Each level above the first corrects the one below."""

    def __init__(self, problem: Problem, fewest: int, most: int) -> None:
        self._problem, self._fewest, self._most = problem, fewest, most
        order: list[int | None] = [*sorted(range(len(problem.fidelities)), key=problem.weight), None]
        self._rungs = [(order[0],), *((upper, lower) for lower, upper in itertools.pairwise(order))]
        self._costs = np.array([sum(map(problem.weight, rung)) for rung in self._rungs])
        self._noise: list[Array] = []
        self._variances = np.zeros(len(order))
        self._wanted = np.r_[max(fewest, problem.space.dim / 2) / np.sqrt(self._costs[0]), np.zeros(len(order) - 1)]

    @property
    def counts(self) -> list[int]:
        fewest = [self._fewest] + [_FEWEST_CORRECTIONS] * (len(self._rungs) - 1)
        rounded = [2 ** round(math.log2(max(wanted, 1))) for wanted in self._wanted]  # Sobol points balance at these
        return np.clip(rounded, fewest, self._most).tolist()

    @property
    def samples(self) -> int:
        """A new point tells more than a repeat, so runs stay small until overhead or the cap on points says not."""
        problem = self._problem
        if not isinstance(problem.statistic, Mean):
            return problem.max_samples
        shortfall = max(1.0, self._wanted.max() / self._most)
        return int(min(max(problem.min_samples, problem.run_cost) * shortfall, problem.max_samples))

    def plan(self, rng: np.random.Generator, centre: Array, spread: Array, first_stream: int) -> list[Proposal]:
        self._noise = [draw_noise(rng, n, len(centre), sobol=n >= FEWEST_SOBOL_POINTS) for n in self.counts]
        samples, proposals = self.samples, list[Proposal]()
        # Both fidelities at a point share a seed. So do all points, once one seed's samples are a fair average.
        shared = samples >= SAMPLES_TO_SHARE_A_SEED
        for rung, noise in zip(self._rungs, self._noise, strict=True):
            for u in centre + spread * noise:
                stream = first_stream + (0 if shared else len(proposals))
                tag = "probe" if len(rung) == 1 else "correction"
                proposals += [Proposal(u, samples, fidelity, stream, tag) for fidelity in rung]
        return proposals

    def read(self, runs: Iterator[Run]) -> list[Level]:
        """Take the runs of the latest plan from the front of `runs`."""
        levels, width = [], 1 + len(self._problem.constraints)
        for rung, noise in zip(self._rungs, self._noise, strict=True):
            table = np.array([[summary(next(runs), width) for _ in rung] for _ in noise])
            values = table[:, 0] - table[:, 1:].sum(axis=1)
            ok = np.isfinite(values).all(axis=1)
            levels.append(Level(scores(noise[ok]), advantages(values[ok], sobol=len(noise) >= FEWEST_SOBOL_POINTS)))
        return levels

    def adapt(self, levels: list[Level], weights: Array, trend: Array) -> None:
        """Size the next round so that its noise stays in proportion to `trend`, the gradient's running mean.

        The journal version bounds the divergence that noise adds to a step. Our steps have a set length, so that
        bound is a ratio of noise to signal, whatever the loss's units.
        """
        seen = np.array([level.variance(weights) for level in levels])
        known = np.where(self._variances > 0, _MEMORY * self._variances + (1 - _MEMORY) * seen, seen)
        self._variances = np.where(np.isnan(seen), self._variances, known)
        if not self._variances[0] or not (signal := float(trend @ trend)):
            return
        wanted = allot(self._variances, self._costs, _NOISE_TO_SIGNAL * signal)
        if self._fewest == self._most:
            wanted *= self._most / wanted[0]
        ceiling = self._most * self._problem.max_samples / self._problem.min_samples
        self._wanted = np.maximum(self._wanted, 1) ** _MEMORY * np.clip(wanted, 1, ceiling) ** (1 - _MEMORY)

    def snapshot(self) -> State:
        return {"noise": self._noise, "variances": self._variances, "wanted": self._wanted}

    def restore(self, state: State) -> None:
        self._noise, self._variances, self._wanted = state["noise"], state["variances"], state["wanted"]


def natural(gradient: Array) -> Array:
    """Divide by the Fisher matrix, which in whitened coordinates is 1 for the mean and 2 for the log spread."""
    return gradient / np.repeat([1, 2], gradient.shape[-1] // 2)


def summary(run: Run, width: int) -> Array:
    """The objective and the constraints' means, or NaN for a run that failed."""
    return np.concatenate([[run.objective], run.constraints]) if run.ok else np.full(width, math.nan)
