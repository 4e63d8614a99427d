"""A problem of the suite, the rule that sets its target, and harder variants of it."""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from simwise.bench.suite.frame import LinearFrame
from simwise.core.problem import PerSample, Simulator
from simwise.core.space import Space
from simwise.learning.known import KnownProblem
from simwise.types import Array, Point

# The share of the gap from the start to the best known design that a solver must close.
JUMPY, NOISY, PRECISE = 0.9, 0.98, 0.999

_TRUTH_SEED = 987654321


class SuiteProblem(KnownProblem):
    """A `KnownProblem` with a budget of runs.

    Args:
        best, share: the best known design, and how much of the gap to it the target closes. Or give `target`.
        truth: by default the statistic of `truth_samples` fixed samples that no solver sees.
        residuals: `(outputs, inputs) -> array` whose squares sum to each sample's loss. Least-squares peers see them.
        deterministic: the loss does not depend on the seed, so a peer need not be tried with fresh ones.
    """

    honours_seed = True

    def __init__(
        self,
        simulate: Simulator,
        *args: Any,
        best: Any = None,
        share: float = NOISY,
        target: float | None = None,
        budget: int | None = None,
        truth: Callable[[Point], float] | None = None,
        truth_samples: int = 10_000,
        residuals: PerSample | None = None,
        deterministic: bool = False,
        **options: Any,
    ) -> None:
        if residuals is not None:
            options["loss"] = lambda outputs, inputs: _sum_of_squares(residuals(outputs, inputs))
        super().__init__(simulate, *args, truth=truth or self._sampled_truth, target=np.nan, **options)
        self.residuals, self.deterministic, self._truth_samples = residuals, deterministic, truth_samples
        self.budget = budget or int(np.clip(50 * (len(self.space.names) + 1), 200, 1500))
        self.start_value = self.truth(self.space.decode(self.space.start))
        if target is None:
            best_value = self.truth(self.space.present(self.space.parse(best)))
            target = self.start_value + share * (best_value - self.start_value)
        self.target = target
        self.frame: Space | LinearFrame = self.space
        """The coordinates that peers work in."""

    def solved_by(self, x: Point) -> bool:
        return super().solved_by(x) and self.is_feasible(x)

    def is_feasible(self, x: Point) -> bool:
        """Peers may run designs that break a known constraint, but those solve nothing."""
        return all(constraint(x) <= 0 for constraint in self.known_constraints)

    @cached_property
    def _truth_draw(self) -> tuple[Array, np.random.Generator]:
        rng = np.random.default_rng(_TRUTH_SEED)
        return self.draw_inputs(rng, self._truth_samples), rng

    def _sampled_truth(self, x: Point) -> float:
        inputs, rng = self._truth_draw
        outputs = self.simulator(None)(x, inputs, copy.deepcopy(rng))
        return self.sign * float(self.objective(self.signed_losses(outputs, inputs)))


def exact_function(function: Callable[[Array], float], *args: Any, **options: Any) -> SuiteProblem:
    """A plain `f(x) -> float` without noise."""

    def simulate(x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        return np.full(len(inputs), function(x))

    return SuiteProblem(simulate, *args, truth=function, samples=1, share=PRECISE, deterministic=True, **options)


def with_samples(problem: SuiteProblem, fewest: int, most: int) -> SuiteProblem:
    changed = copy.copy(problem)
    changed.min_samples, changed.max_samples = fewest, most
    return changed


def ignoring_seed(problem: SuiteProblem, seed: int) -> SuiteProblem:
    """The simulator draws from a generator of its own, so its noise never repeats. The inputs still can."""
    changed, own = copy.copy(problem), np.random.default_rng([seed, 77])
    changed.simulate = lambda x, inputs, rng: problem.simulator(None)(x, inputs, own)
    changed.honours_seed = False
    return changed


def without_inputs(problem: SuiteProblem) -> SuiteProblem:
    """The simulator draws the inputs itself and keeps them. Unless it has residuals, the loss must not need them."""

    def simulate(x: Point, inputs: Array, rng: np.random.Generator) -> Array:
        hidden = problem.draw_inputs(rng, len(inputs))
        outputs = problem.simulator(None)(x, hidden, rng)
        return outputs if problem.residuals is None else problem.residuals(outputs, hidden)

    changed = copy.copy(problem)
    changed.simulate, changed.inputs = simulate, None
    if problem.residuals is not None:
        changed.residuals = lambda outputs, inputs: outputs
        changed.loss = lambda outputs, inputs: _sum_of_squares(outputs)
    return changed


def orthonormal_rows(seed: int, rows: int, columns: int) -> Array:
    basis, _ = np.linalg.qr(np.random.default_rng(seed).normal(size=(columns, rows)))
    return basis.T


def _sum_of_squares(residuals: Array) -> Array:
    return np.square(residuals).reshape(len(residuals), -1).sum(axis=1)
