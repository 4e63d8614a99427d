"""The constrained noisy spheres of "Multi-fidelity Constrained Optimization for Stochastic Black-Box Simulators"."""

from dataclasses import dataclass, replace

import numpy as np

from simwise.checks import unknown_name, whole_number
from simwise.core.problem import Fidelity
from simwise.learning.known import KnownProblem
from simwise.types import Array

DIMENSIONS = (2, 4, 8, 16, 32)
MINIMA = {"active": 0.5, "inactive": 0.0}
"""By constraint. "active" is x1 + x2 >= 1. "inactive" is sum(x) <= 1, which the start breaks and the optimum clears."""

_NOISE = np.sqrt(0.1)  # the paper's N(0, 0.1), read as a variance: the harder of the two readings
_TOLERANCE, _VIOLATION = 0.1, 1e-3
_BOX = (-2.0, 4.0)  # the paper has none; this one is centred on the start, so its middle gives nothing away
_CHEAP_SHRINK, _CHEAP_COST = 1.05, 0.05


@dataclass(frozen=True)
class _Sphere:
    """Eq. 9. Each sample has two outputs: the noisy objective, and the constraint."""

    constraint: str
    common_noise: bool
    shrink: float = 1.0

    def __call__(self, x: Array, inputs: Array, rng: np.random.Generator) -> Array:
        if not self.common_noise:
            rng = np.random.default_rng([rng.integers(2**63), *np.array(x, dtype=float).view(np.uint64)])
        losses = self.mean_loss(x) + _NOISE * rng.normal(size=len(inputs))
        return np.stack([losses, np.full(len(inputs), self.violation(x))], axis=1)

    def mean_loss(self, x: Array) -> float:
        return float(np.dot(x, x)) / self.shrink**2

    def violation(self, x: Array) -> float:
        return float(1 - (x[0] + x[1]) / self.shrink if self.constraint == "active" else np.sum(x) / self.shrink - 1)


class _SphereProblem(KnownProblem):
    simulate: _Sphere

    def solved_by(self, x: Array) -> bool:
        return super().solved_by(x) and self.simulate.violation(x) <= _VIOLATION


def sphere(dim: int = 8, constraint: str = "active", cheap: bool = False, common_noise: bool = False) -> KnownProblem:
    """A noisy sphere under one black-box constraint, solved by a feasible design within 0.1 of the minimum.

    Args:
        constraint: "active" or "inactive" at the optimum.
        cheap: add the paper's low fidelity, which sees x / 1.05, at 5 % of the cost.
        common_noise: let one seed give the same noise at every design. The noise is additive, so that removes it
            altogether. By default it is independent between designs, as in the paper.
    """
    if constraint not in MINIMA:
        raise unknown_name("constraint", constraint, MINIMA)
    dim, simulator = whole_number("dim", dim, 2), _Sphere(constraint, common_noise)
    return _SphereProblem(
        simulator,
        np.ones(dim),
        [_BOX] * dim,
        loss=_objective,
        constraints=[_constraint],
        samples=(1, 50),
        fidelities=[Fidelity(replace(simulator, shrink=_CHEAP_SHRINK), _CHEAP_COST)] if cheap else [],
        truth=simulator.mean_loss,
        target=MINIMA[constraint] + _TOLERANCE,
    )


def _objective(outputs: Array, inputs: Array) -> Array:
    return outputs[:, 0]


def _constraint(outputs: Array, inputs: Array) -> Array:
    return outputs[:, 1]
