"""Adam in NumPy, for methods that step a handful of parameters between runs."""

from dataclasses import dataclass

import numpy as np

from simwise.types import Array

_TINY = np.finfo(float).tiny


@dataclass(eq=False)
class Adam:
    """The running moments. They are plain data: `Adam(**vars(adam))` is a copy, so `vars` serves as the snapshot."""

    memory: float = 0.9
    square_memory: float = 0.999
    steps: int = 0
    mean: Array | float = 0.0
    square: Array | float = 0.0

    def direction(self, gradient: Array, *, isotropic: bool = False) -> Array:
        """What to subtract, times the learning rate. `isotropic` scales all entries alike, keeping the direction."""
        self.steps += 1
        square = np.mean(gradient**2) if isotropic else gradient**2
        self.mean = self.memory * self.mean + (1 - self.memory) * gradient
        self.square = self.square_memory * self.square + (1 - self.square_memory) * square
        size = np.sqrt(self.square / (1 - self.square_memory**self.steps))
        # The usual 1e-8 would tie the step to the loss's units. This floor only silences round-off.
        floor = 1e-8 * size.max() + _TINY
        return np.asarray(self.mean / (1 - self.memory**self.steps) / (size + floor))
