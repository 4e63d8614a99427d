"""CUTEst problems in S2MPJ's translation, from the `optiprofiler` package, as four kinds of job."""

from functools import lru_cache, partial
from typing import Any

import numpy as np

from simwise.bench.suite.frame import LinearFrame
from simwise.bench.suite.problem import SuiteProblem
from simwise.bench.suite.s2mpj import GroupSums
from simwise.core.equal import Equal
from simwise.types import Array, Point

NOISE = 0.01
"""The standard deviation of a noisy problem's runs, as a share of the gap from the start to the best value."""
_SLACK = 1e-5
"""How far a constraint may be missed, as a share of its size at the start (or of 1, if that is more)."""


class Source:
    """One problem without its fixed parameters.

    `outputs` gives a fit's residuals, or else the objective, the inequalities and the equalities in that order.
    """

    def __init__(self, name: str, fit: bool) -> None:
        self.fit, self._problem = fit, (problem := GroupSums(name))
        self._free, self._whole = problem.low < problem.high, np.clip(problem.x0, problem.low, problem.high)
        self.x0, self.low, self.high = (values[self._free] for values in (self._whole, problem.low, problem.high))
        self._level = problem.floors == problem.ceilings
        self._capped, self._floored = (np.isfinite(side) & ~self._level for side in (problem.ceilings, problem.floors))
        self.frame, self.budget = LinearFrame(self.x0, self.low, self.high), 50 * (len(self.x0) + 1)
        self._remembered = lru_cache(8)(self._evaluate)  # the referee looks at the design that has just run
        self.first = self.outputs(self.x0)
        self.equalities = 0 if fit else int(self._level.sum())
        self.inequalities = 0 if fit else len(self.first) - 1 - self.equalities
        self.slack = _SLACK * np.maximum(np.abs(self.first[1:]), 1)

    def outputs(self, x: Point) -> Array:
        return self._remembered(np.asarray(x, dtype=float).tobytes()).copy()

    def value(self, x: Point) -> float:
        outputs = self.outputs(x)
        with np.errstate(over="ignore"):
            return float(outputs @ outputs if self.fit else outputs[0])

    def split(self, outputs: Array) -> tuple[Array, Array]:
        """The inequalities, met when at most 0, and the equalities."""
        return outputs[1:][: self.inequalities], outputs[1 + self.inequalities :][: self.equalities]

    def misses(self, x: Point) -> Array:
        """How far each constraint is missed, in units of its slack."""
        below, level = self.split(self.outputs(x))
        return np.r_[below, np.abs(level)] / self.slack[: len(below) + len(level)]

    def _evaluate(self, packed: bytes) -> Array:
        problem, x = self._problem, self._whole.copy()
        x[self._free] = np.frombuffer(packed)
        objective, values = problem(x)
        with np.errstate(invalid="ignore"):
            over, under = values - problem.ceilings, problem.floors - values
        level = over[self._level]
        return level if self.fit else np.concatenate([[objective], over[self._capped], under[self._floored], level])


class CutestProblem(SuiteProblem):
    """`best` is the lowest value that long solves with gradients reach from the start."""

    def __init__(self, kind: str, name: str, best: float) -> None:
        self.source = source = Source(name, kind == "fit")
        gap = abs(source.value(source.x0) - best)
        allowance = {
            "fit": max(0.01 * best, 1e-9 * gap),
            "bare": 1e-5 * gap,
            "noisy": NOISE / 2 * gap,
            "constrained": 1e-3 * max(gap, 0.1 * abs(best)),
        }[kind]
        noise = NOISE * gap if kind == "noisy" else 0.0

        def simulate(x: Point, inputs: Array, rng: np.random.Generator) -> Array:
            return source.outputs(x)[None] + (rng.normal(0, noise) if noise else 0)

        columns = [partial(_column, index) for index in range(1 + source.inequalities + source.equalities)]
        levels = map(Equal, columns[1 + source.inequalities :], source.slack[source.inequalities :].tolist())
        reading: dict[str, Any] = {"loss": columns[0], "constraints": [*columns[1:][: source.inequalities], *levels]}
        super().__init__(
            simulate,
            source.x0,
            list(zip(source.low, source.high, strict=True)),
            samples=1,
            truth=source.value,
            target=best + allowance,
            budget=source.budget,
            deterministic=not noise,
            **({"residuals": lambda outputs, inputs: outputs} if source.fit else reading),
        )
        self.best_value, self.frame = best, source.frame

    def is_feasible(self, x: Point) -> bool:
        return bool(np.all(self.source.misses(x) <= 1))

    def limits(self, outputs: Array, inputs: Array) -> tuple[Array, Array]:
        """What peers see of a run's constraints."""
        return self.source.split(outputs[0])


def _column(index: int, outputs: Array, inputs: Array) -> Array:
    return outputs[:, index]
