"""A trained decoder from the latent unit box to the unit box of designs. NumPy only, so that using it is quick."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from simwise.types import Array, State


@dataclass(frozen=True, eq=False)
class Decoder:
    layers: list[tuple[Array, Array]]
    """Weights and biases. A ReLU follows each layer but the last, which ends in a sigmoid."""
    start: Array
    """The code of a typical optimum."""

    def __call__(self, z: Array) -> Array:
        for weights, bias in self.layers[:-1]:
            z = np.maximum(z @ weights + bias, 0)
        weights, bias = self.layers[-1]
        return expit(z @ weights + bias)

    def to_state(self) -> State:
        return {"layers": [list(layer) for layer in self.layers], "start": self.start}

    @classmethod
    def from_state(cls, state: State, dim: int) -> "Decoder":
        """Raises ValueError, KeyError or TypeError unless `state` is a sound decoder into `dim` coordinates."""
        with np.errstate(over="ignore"):  # what is too large becomes infinite, and is refused below
            layers = [(np.asarray(w, dtype=np.float32), np.asarray(b, dtype=np.float32)) for w, b in state["layers"]]
        start = np.asarray(state["start"], dtype=float)
        if start.ndim != 1 or not 0 < len(start) <= dim or not np.all((start >= 0) & (start <= 1)):
            raise ValueError("its start is not in the latent box")
        width = len(start)
        for weights, bias in layers:
            if bias.ndim != 1 or weights.shape != (width, len(bias)):
                raise ValueError("its layers do not fit together")
            if not np.isfinite(weights).all() or not np.isfinite(bias).all():
                raise ValueError("a weight is not finite")
            width = len(bias)
        if not 0 < len(layers) <= 5 or width != dim:  # so few layers of single precision cannot overflow a double
            raise ValueError(f"it does not decode to {dim} coordinates")
        return cls(layers, start)
