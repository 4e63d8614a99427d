"""A conditional flow, after "FFJORD: Free-form Continuous Dynamics for Scalable Reversible Generative Models"."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from simwise.models import dense
from simwise.models.surrogate import Dataset, Surrogate, Weights


@dataclass(frozen=True)
class FFJORD(Surrogate):
    """Normal noise carried along a learned velocity field, then scaled and shifted. Fitted by maximum likelihood."""

    hidden: tuple[int, ...] = (32, 32)
    solver_steps: int = 4
    """Equal steps of a third-order Runge-Kutta method from noise to sample."""
    steps: int = 300
    batch: int = 128
    rate: float = 0.02

    def __post_init__(self) -> None:
        dense.check_options(self, ["hidden"], ["solver_steps", "steps", "batch"])

    def noise_size(self, outputs: int) -> int:
        return outputs

    def fit(self, data: Dataset, rng: np.random.Generator) -> Weights:
        from simwise.models.flow_training import train

        conditions, targets = dense.batches(data, self.steps, self.batch, rng)
        given, outputs = conditions.shape[-1], targets.shape[-1]
        weights = dense.first_weights("field", [given + 1 + outputs, *self.hidden, outputs], rng)
        # With no velocity and a unit scale, the flow starts as the standard normal, which the targets resemble.
        weights[f"field.w{len(self.hidden)}"][:] = 0
        weights |= {"slope": np.zeros((given, outputs), np.float32), "log_scale": np.zeros(outputs, np.float32)}
        trained = train(self, weights, conditions, targets, int(rng.integers(2**31)))
        return {name: np.asarray(array) for name, array in trained.items()}

    def generate(self, weights: Weights, conditions: Any, noise: Any) -> Any:
        from simwise.models.flow_training import generate

        return generate(self, weights, conditions, noise)[None]
