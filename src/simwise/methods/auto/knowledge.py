"""What a prior tells the default method, in normalised coordinates."""

from dataclasses import dataclass

import numpy as np

from simwise.core.prior import Prior
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.models.surface import Surface, term_count
from simwise.types import Array, State

_REMEDY = "Make one with sw.train(family)."
_LARGEST = 1e15


@dataclass(frozen=True, eq=False)
class Knowledge:
    surface: Surface
    """Where optima lie. With a size of zero it is a point."""
    stretch: Array
    """Times its transpose, the curvature up to a factor: which directions matter, and how much."""
    radius: float
    """How far from the surface the optimum of a new problem is expected."""
    samples: int
    """How many samples see through the noise at that distance."""

    def to_state(self) -> State:
        return {**vars(self), "surface": self.surface.to_state()}

    @classmethod
    def from_prior(cls, prior: Prior, space: Space) -> "Knowledge":
        if prior.method != "auto":
            raise ProblemError(f"The prior was trained for {prior.method!r}. Use that method. For 'auto': {_REMEDY}")
        try:
            data = prior.data
            coefficients, start = (_numbers(data["surface"][name]) for name in ("coefficients", "start"))
            stretch, radius, samples = (_numbers(data[name]) for name in ("stretch", "radius", "samples"))
            shapes = [(term_count(len(start), curved), space.dim) for curved in (False, True)]
            if coefficients.shape not in shapes or start.ndim != 1 or np.any(np.abs(start - 0.5) > 0.5):
                raise ValueError("its surface does not fit the parameters")
            if stretch.shape != (space.dim,) * 2 or not np.linalg.cond(stretch) < 1e6 or np.abs(stretch).max() < 1e-9:
                raise ValueError("its curvature does not fit the parameters")
            if len(start) > space.dim or radius.item() < 0 or samples.item() < 1:
                raise ValueError("a size is out of range")
        except (KeyError, TypeError, ValueError, IndexError, OverflowError) as error:
            raise ProblemError(f"The prior is damaged ({error}). {_REMEDY}") from error
        if prior.space is None or space.bounded:
            return cls(Surface(coefficients, start), stretch, radius.item(), int(samples.item()))
        surface = _Reframed(coefficients, start, Space.from_description(prior.space), space)
        reach = float(radius.item() * np.exp(np.log(surface.slopes).mean()))
        return cls(surface, stretch / surface.slopes[:, None], reach, int(samples.item()))


@dataclass(frozen=True, eq=False)
class _Reframed(Surface):
    """A parameter without both bounds is normalised by its start, which may differ from that in training."""

    old: Space
    new: Space

    def __call__(self, z: Array) -> Array:
        return self.new.from_values(self.old.to_values(super().__call__(z)))

    @property
    def tangents(self) -> Array:
        return super().tangents * self.slopes

    @property
    def slopes(self) -> Array:
        """Of each new coordinate by the old one, at the typical optimum."""
        values = self.old.to_values(super().__call__(self.start) + np.array([[-0.01], [0.01]]))
        before, after = (np.diff(space.from_values(values), axis=0)[0] for space in (self.old, self.new))
        return np.divide(after, before, out=np.ones(len(before)), where=before * after > 0)


def _numbers(value: object) -> Array:
    array = np.asarray(value, dtype=float)
    if not np.all(np.abs(array) < _LARGEST):
        raise ValueError("a number is not finite, or is absurdly large")
    return array
