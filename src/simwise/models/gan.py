"""A conditional Cramér GAN, after "The Cramer Distance as a Solution to Biased Wasserstein Gradients"."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from simwise.models import dense
from simwise.models.surrogate import Dataset, Surrogate, Weights


@dataclass(frozen=True)
class CramerGAN(Surrogate):
    """A generator trained on the energy distance between real and generated samples, in a critic's features."""

    generator: tuple[int, ...] = (32, 32)
    critic: tuple[int, ...] = (32, 32)
    features: int = 16
    latents: int = 2
    steps: int = 1200
    """Each updates the critic and the generator once."""
    batch: int = 64
    rate: float = 0.015
    anneal: bool = True

    def __post_init__(self) -> None:
        dense.check_options(self, ["generator", "critic"], ["features", "latents", "steps", "batch"])

    @classmethod
    def paper(cls) -> Self:
        """The sizes in L-GSO's code. The steps are its 15 passes over one round of the Rosenbrock problem."""
        return cls((100, 100, 100), (100, 100), 256, 150, steps=1400, batch=512, rate=8e-4, anneal=False)

    def noise_size(self, outputs: int) -> int:
        return max(self.latents, outputs)

    def fit(self, data: Dataset, rng: np.random.Generator) -> Weights:
        from simwise.models.gan_training import train

        conditions, targets = dense.batches(data, self.steps, self.batch, rng)
        given, outputs = conditions.shape[-1], targets.shape[-1]
        generator = dense.first_weights("generator", [given + self.noise_size(outputs), *self.generator, outputs], rng)
        critic = dense.first_weights("critic", [given + outputs, *self.critic, self.features], rng)
        trained = train(self, generator, critic, conditions, targets, int(rng.integers(2**31)))
        return {name: np.asarray(array) for name, array in trained.items()}

    def generate(self, weights: Weights, conditions: Any, noise: Any) -> Any:
        from simwise.models.gan_training import generate

        return generate(self, weights, conditions, noise)[None]
