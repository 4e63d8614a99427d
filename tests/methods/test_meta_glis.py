import numpy as np
import pytest

import simwise as sw
from simwise.learning.meta_glis import fit_meta_glis_prior
from simwise.methods import MetaGLIS
from simwise.models.autoencoder import rank_weighted
from simwise.study.earlier import EarlierRun

DIM = 6


def on_curve(t):
    return 0.5 + 0.4 * np.sin(np.multiply.outer(t, np.linspace(1, 3, DIM)) + np.arange(DIM))


def problem_at(t, **options):
    return sw.Problem(lambda x, *_: [np.sum((x - on_curve(t)) ** 2)], bounds=[(0, 1)] * DIM, samples=1, **options)


def fitted(decoder):
    rng = np.random.default_rng(0)
    ranked = [np.vstack([on_curve(t), rng.random((3, DIM))]) for t in np.linspace(-1, 1, 60)]
    settings = MetaGLIS(latent=1, decoder=decoder, rank_decay=0.002, steps=600)
    return fit_meta_glis_prior(settings, problem_at(0).space, ranked, rng)


@pytest.fixture(scope="module")
def prior():
    return fitted("nonlinear")


def test_weights_fall_with_the_rank_within_each_problem():
    points, weights = rank_weighted([np.arange(3.0)[:, None], np.arange(2.0)[:, None]], 0.5)
    assert points.ravel().tolist() == [0, 1, 2, 0, 1]
    assert weights == pytest.approx(np.array([4, 2, 1, 4, 2]) / 13)
    assert rank_weighted([np.arange(3.0)[:, None]], 0)[0].tolist() == [[0]]


@pytest.mark.heavy
def test_only_the_nonlinear_decoder_follows_a_curve(prior):
    linear = fitted("linear").training
    assert prior.training["reconstruction_error"] < 0.5 * linear["reconstruction_error"] < 0.4 * linear["spread"]


@pytest.mark.parametrize("search", [MetaGLIS().search, "auto", "bock"])
def test_any_method_finds_a_new_optimum_in_the_embedding(prior, search):
    result = sw.minimize(problem_at(0.43), method=MetaGLIS(search=search), prior=prior, max_runs=30)
    assert result.value < 0.01 < 0.1 < np.sum((0.5 - on_curve(0.43)) ** 2)


def test_a_better_run_from_elsewhere_is_the_answer(prior):
    problem = sw.Problem(lambda x, *_: [np.sum((x - 0.5) ** 2)], bounds=[(0, 1)] * DIM, samples=1)
    study = sw.Study(problem, "meta-glis", prior=prior, max_runs=8)
    study.engine.add_earlier([EarlierRun(np.full(DIM, 0.5), 0.0)])
    while not study.done:
        request = study.ask()
        study.tell(request, problem.simulate(request.x))
    assert study.result().x.tolist() == [0.5] * DIM


def test_it_honours_what_its_search_honours(prior):
    problem = problem_at(0.2, constraints=[lambda y, inputs: y - 1])
    with pytest.raises(sw.SimwiseError, match="constraints"):
        sw.minimize(problem, method="meta-glis", prior=prior)
    assert sw.minimize(problem, method=MetaGLIS(search="auto"), prior=prior, max_runs=12).feasible


def test_it_names_a_missing_or_unsuitable_prior(prior):
    with pytest.raises(sw.SimwiseError, match="needs a prior"):
        sw.minimize(problem_at(0), method="meta-glis")
    with pytest.raises(sw.SimwiseError, match="trained for 'meta-glis'"):
        sw.minimize(problem_at(0), prior=prior)
    with pytest.raises(sw.SimwiseError, match="another parameter space"):
        sw.minimize(lambda x: 0.0, bounds=[(0, 2)] * DIM, method="meta-glis", prior=prior)


@pytest.mark.parametrize(
    "options", [{"latent": 0}, {"decoder": "cubic"}, {"rank_decay": 1}, {"runs_each": 0}, {"search": "meta-glis"}]
)
def test_bad_options_are_named(options):
    with pytest.raises(sw.SimwiseError, match=next(iter(options))):
        MetaGLIS(**options)
