"""Train a prior for the default method: where optima lie, which directions matter, and how noisy a run is."""

from collections.abc import Sequence

import numpy as np

from simwise.core.prior import Prior
from simwise.core.space import Space
from simwise.learning.lesson import Lesson
from simwise.learning.meta_dataset import gather
from simwise.learning.training import Training
from simwise.methods.auto.knowledge import Knowledge
from simwise.methods.protocol import Settings
from simwise.models.surface import Components, Surface, term_count
from simwise.types import Array

_MOST_ANISOTROPY = 100.0  # of the curvature; more would make a prior from the wrong family a trap
_MOST_FOLDS, _LARGEST_SIZE = 20, 12
_WANTED_SHARE = 0.05  # of the loss that the mean of the optima leaves
_RUNS_TO_ENTER = 1.5  # for each latent coordinate


def train_auto(settings: Settings, training: Training) -> Prior:
    data = gather(training, settings, warm_start=fit_auto_prior)
    training.report("fitting", f"{len(data.lessons)} problems")
    return fit_auto_prior(data.space, data.lessons)


def fit_auto_prior(space: Space, lessons: Sequence[Lesson]) -> Prior:
    optima = np.array([lesson.optimum for lesson in lessons])
    # A surface cannot pass between grid points or options, so those stay at the design that is most typical.
    optima[:, ~space.continuous] = space.snap(optima.mean(axis=0))[~space.continuous]
    stretch = _mean_stretch(lessons)
    surface, errors = _validated_surface(optima, stretch)
    radius = float(np.sqrt(errors[surface.size, surface.curved]))
    noises = [lesson.noise for lesson in lessons if np.isfinite(lesson.noise)]
    found = {
        "problems": len(lessons),
        "latent": surface.size,
        "curved": surface.curved,
        "spread": float(np.sqrt(errors[0, False])),
        "validation_error": radius,
        "anisotropy": float(np.linalg.cond(stretch) ** 2),
        **({"noise": float(np.median(noises))} if noises else {}),
    }
    samples = int(np.median([_samples_needed(lesson, stretch, radius) for lesson in lessons]))
    return Prior("auto", space.describe(), Knowledge(surface, stretch, radius, samples).to_state(), found)


def _mean_stretch(lessons: Sequence[Lesson]) -> Array:
    """The square root of the mean curvature, with a determinant of one."""
    energies, directions = np.linalg.eigh(np.mean([lesson.curvature for lesson in lessons], axis=0))
    lengths = np.sqrt(np.maximum(energies, energies.max() / _MOST_ANISOTROPY))
    return directions * (lengths / np.exp(np.log(lengths).mean())) @ directions.T


def _validated_surface(optima: Array, stretch: Array) -> tuple[Surface, dict[tuple[int, bool], float]]:
    """The surface that promises the fewest runs, and each candidate's mean squared distance from held-out optima."""
    count, dim = optima.shape
    whole = Components(optima, stretch)
    if count == 1:
        return whole.surface(0, False), {(0, False): 0.0}
    folds = min(count, _MOST_FOLDS)
    sizes = range(min(whole.rank, dim - 1, _LARGEST_SIZE) + 1)
    errors = {(size, False): 0.0 for size in sizes if size < count - 1}
    errors |= {(size, True): 0.0 for size in sizes[1:] if term_count(size, True) < count - 2}
    for fold in range(folds):
        held = np.arange(count) % folds == fold
        components = Components(optima[~held], stretch)
        for size, curved in errors:
            decoded = components.surface(size, curved)(components.codes(optima[held], size))
            errors[size, curved] += float(np.sum(((decoded - optima[held]) @ stretch) ** 2)) / count

    def expected_runs(shape: tuple[int, bool]) -> float:
        """A search gains a fixed factor every so many runs a dimension: first on the surface, then off it."""
        left = errors[shape] / (errors[0, False] or 1.0)
        on_surface = shape[0] * (_RUNS_TO_ENTER - np.log(_WANTED_SHARE))
        return on_surface + (dim - shape[0]) * np.log1p(left / _WANTED_SHARE)

    return whole.surface(*min(errors, key=expected_runs)), errors


def _samples_needed(lesson: Lesson, stretch: Array, radius: float) -> int:
    """For a standard error of a third of the rise in the loss at `radius`, and no more than this study came to use."""
    distances = np.linalg.norm((lesson.designs - lesson.optimum) @ stretch, axis=1)
    rise = np.median(lesson.values[np.argsort(np.abs(distances - radius))[:10]]) - lesson.values[0]
    if not np.isfinite(lesson.noise) or rise <= 0:
        return lesson.samples
    return int(np.clip(np.minimum(3 * lesson.noise / rise, 1e6) ** 2, 1, lesson.samples))
