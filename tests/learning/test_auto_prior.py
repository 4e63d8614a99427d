import numpy as np
import pytest

import simwise as sw
from simwise.core.space import Space
from simwise.learning.auto_prior import fit_auto_prior
from simwise.learning.lesson import Lesson, lesson_from
from simwise.methods.auto.knowledge import Knowledge
from simwise.study.earlier import EarlierRun

DIM = 8
SPACE = Space.from_arrays(None, [(0, 1)] * DIM)
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(DIM, DIM)))[0]


def prior_of(optima, space=SPACE, curvature=None):
    curvature = np.eye(space.dim) if curvature is None else curvature
    return fit_auto_prior(space, [Lesson(u, u[None], np.zeros(1), curvature, 1, np.nan) for u in optima])


def on_plane(rng, size, count=25):
    return 0.3 + rng.uniform(-0.2, 0.2, (count, size)) @ AXES[:size] + 0.002 * rng.normal(size=(count, DIM))


def runs_to_reach(optimum, prior, start=None):
    def close(progress):
        return np.sum((progress.x - optimum) ** 2) < 1e-3

    result = sw.minimize(
        lambda x: np.sum((x - optimum) ** 2), start, [(0, 1)] * DIM, prior=prior, max_runs=120, callback=close
    )
    assert result.stop_reason == "callback"
    return result.runs


@pytest.mark.parametrize("size", [1, 2, 3])
def test_validation_finds_the_size_of_a_plane(size):
    found = prior_of(on_plane(np.random.default_rng(size), size)).training
    assert found["latent"] == size
    assert found["validation_error"] == pytest.approx(0.002 * np.sqrt(DIM - size), rel=0.4)


def test_validation_sees_a_curve_and_finds_no_surface_in_scatter():
    t = np.linspace(-1, 1, 20)[:, None]
    curve = prior_of(0.5 + 0.3 * t * AXES[0] + 0.2 * t**2 * AXES[1]).training
    assert (curve["latent"], curve["curved"]) == (1, True)
    assert prior_of(np.random.default_rng(0).random((25, DIM))).training["latent"] == 0


def test_scatter_in_directions_that_do_not_matter_is_ignored():
    optima = on_plane(np.random.default_rng(0), 2)
    assert prior_of(optima, curvature=np.eye(DIM) - 0.999 * np.outer(AXES[1], AXES[1])).training["latent"] == 1


def test_two_clusters_start_in_one_of_them():
    optima = np.repeat([[0.2], [0.8]], 5, axis=0) + 0.01 * np.random.default_rng(0).normal(size=(10, DIM))
    surface = Knowledge.from_prior(prior_of(optima), SPACE).surface
    assert np.abs(surface(surface.start) - 0.5) == pytest.approx(0.3, abs=0.05)


def test_a_lesson_holds_the_curvature_and_the_noise():
    rng = np.random.default_rng(0)
    study = sw.Study(sw.Problem(lambda *_: None, bounds=[(0, 1)] * 3), "glis")
    points = rng.random((50, 3))
    study.engine.add_earlier(
        EarlierRun(x, 100 * (x[0] - x[1]) ** 2 + np.sum((x - 0.5) ** 2), 0.01, 400) for x in points
    )
    lesson = lesson_from(study.problem.space, study.result())
    assert abs(np.linalg.eigh(lesson.curvature)[1][:, -1] @ [1, -1, 0]) > 0.95 * np.sqrt(2)
    assert (lesson.noise, lesson.samples) == (pytest.approx(0.2), 400)


def test_a_prior_saves_runs_and_the_search_leaves_a_surface_that_misses_the_optimum():
    *known, new = on_plane(np.random.default_rng(0), 1)
    prior = prior_of(known)
    assert runs_to_reach(new, prior) <= runs_to_reach(new, None) / 2
    assert runs_to_reach(new + 0.2 * AXES[4], prior) < 60


def test_a_prior_that_the_own_start_beats_costs_few_runs():
    prior, optimum, start = prior_of(on_plane(np.random.default_rng(0), 1)), np.full(DIM, 0.8), np.full(DIM, 0.6)
    assert runs_to_reach(optimum, prior, start) <= 1.5 * runs_to_reach(optimum, None, start)


def test_without_bounds_another_start_still_leads_to_the_same_design():
    space = Space.from_arrays([1.0, 10.0], [(None, None), (0, None)])
    prior = prior_of([space.encode([3.0, 7.0])], space)
    result = sw.minimize(lambda x: float(x @ x), [-50.0, 0.5], [(None, None), (0, None)], prior=prior, max_runs=5)
    assert [run.x.tolist() for run in result.history[:2]] == [pytest.approx([3, 7]), [-50, 0.5]]


def test_choices_integers_constraints_and_a_cheap_level_work_with_a_trained_prior():
    def draw(rng):
        gap = rng.uniform(0.3, 0.7)

        def simulate(x, inputs, rng):
            return [-((x["gap"] - gap) ** 2) - (x["turns"] - 7) ** 2 / 50 - (x["metal"] == "Fe") / 4]

        parameters = {"gap": sw.Real(0, 1), "turns": sw.Integer(1, 9), "metal": sw.Choice(["Fe", "W"])}
        options = {"constraints": [lambda y, _: -y - 5], "fidelities": [sw.Fidelity(simulate, 0.5)], "maximize": True}
        return sw.Problem(simulate, parameters=parameters, samples=1, **options)

    prior = sw.train(sw.Family(draw), max_runs=75)
    result = sw.minimize(draw(np.random.default_rng(5)), prior=prior, max_runs=12)
    assert (result.x["metal"], result.x["turns"], result.feasible) == ("W", 7, True)
