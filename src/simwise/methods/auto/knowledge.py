"""What a prior tells the default method, in normalised coordinates."""

from dataclasses import dataclass

import numpy as np

from simwise.core.errors import ProblemError
from simwise.core.prior import Prior
from simwise.core.space import Space
from simwise.core.types import Array, State
from simwise.models.surface import Surface, term_count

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
        scale, shift = _reframing(space if prior.space is None else Space.from_description(prior.space), space)
        coefficients = coefficients * scale
        coefficients[0] += shift
        radius = radius.item() * np.exp(np.log(scale).mean())
        return cls(Surface(coefficients, start), stretch / scale[:, None], float(radius), int(samples.item()))


def _numbers(value: object) -> Array:
    array = np.asarray(value, dtype=float)
    if not np.all(np.abs(array) < _LARGEST):
        raise ValueError("a number is not finite, or is absurdly large")
    return array


def _reframing(old: Space, new: Space) -> tuple[Array, Array]:
    """`scale * u + shift` is the same design in `new`. A parameter without both bounds is normalised by its start."""
    if old.bounded:
        return np.ones(old.dim), np.zeros(old.dim)
    values = old.to_values(old.start + np.array([[-1.0], [1.0]]))
    before, after = old.from_values(values), new.from_values(values)
    moved = before[1] != before[0]
    scale = np.divide(after[1] - after[0], before[1] - before[0], out=np.ones(old.dim), where=moved)
    return scale, after[0] - scale * before[0]
