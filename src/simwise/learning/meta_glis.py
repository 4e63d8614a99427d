"""Train the decoder that Meta-GLIS searches through."""

from collections.abc import Sequence

import numpy as np

from simwise.core.prior import Prior
from simwise.core.space import Space
from simwise.errors import ProblemError
from simwise.learning.auto_prior import fit_auto_prior
from simwise.learning.family import StudiedFamily
from simwise.learning.meta_dataset import gather
from simwise.learning.training import Training
from simwise.methods.meta_glis import MetaGLIS
from simwise.methods.registry import as_settings
from simwise.types import Array


def train_meta_glis(settings: MetaGLIS, training: Training) -> Prior:
    family, solver = training.family, as_settings(settings.solver)
    space = family.records[0].space if isinstance(family, StudiedFamily) else family.draw(training.rng(0)).space
    if not space.bounded or not space.continuous.all():
        raise ProblemError("Method 'meta-glis' needs continuous parameters with both bounds. Train for 'auto' instead.")
    data = gather(training, solver, settings.runs_each, fit_auto_prior if solver.name == "auto" else None)
    training.report("fitting", f"{len(data.lessons)} problems")
    return fit_meta_glis_prior(settings, data.space, [lesson.ranked for lesson in data.lessons], training.rng())


def fit_meta_glis_prior(settings: MetaGLIS, space: Space, ranked: Sequence[Array], rng: np.random.Generator) -> Prior:
    """`ranked` holds each problem's designs, the best first."""
    from simwise.models.autoencoder import fit_autoencoder

    latent, linear = min(settings.latent, space.dim), settings.decoder == "linear"
    fit = fit_autoencoder(ranked, latent, rng, linear=linear, decay=settings.rank_decay, steps=settings.steps)
    found = {"problems": len(ranked), "latent": latent, "spread": fit.spread, "reconstruction_error": fit.error}
    return Prior(settings.name, space.describe(), {"decoder": fit.decoder.to_state()}, found)
