import moocore
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri

from simwise.methods.auto.front import hypervolume
from simwise.methods.auto.front.leaders import Standings, has_gained, reference
from simwise.methods.auto.front.scale import Scale


@given(st.integers(2, 4), st.integers(0, 12), st.integers(0, 1000), st.booleans())
def test_a_certain_point_gains_what_moocore_measures(objectives, count, seed, ties):
    values = np.random.default_rng(seed).uniform(0, 1.2, (count + 5, objectives))
    front, points = np.split(values.round(1) if ties else values, [count])
    corner = np.ones(objectives)
    gains = hypervolume.OpenRegion(front, corner).expected_gain(points, np.full_like(points, 1e-12))
    before = hypervolume.volume(front, corner)
    after = [moocore.hypervolume(np.vstack([front, point]), ref=corner) for point in points]
    assert gains == pytest.approx(np.array(after) - before, abs=1e-9)


def test_the_expected_gain_is_the_mean_over_draws():
    rng = np.random.default_rng(0)
    front, corner, mean, deviation = rng.random((8, 3)), np.ones(3), np.full(3, 0.5), np.array([0.1, 0.2, 0.3])
    drawn = [moocore.hypervolume(np.vstack([front, y]), ref=corner) for y in rng.normal(mean, deviation, (3000, 3))]
    expected = hypervolume.OpenRegion(front, corner).expected_gain(mean[None], deviation[None])
    assert expected[0] == pytest.approx(np.mean(drawn) - hypervolume.volume(front, corner), rel=0.08)


@pytest.mark.parametrize("deviation", [1e-9, 0.3, 3.0])
def test_a_bent_scale_expects_what_quadrature_gives(deviation):
    scale, limits, medians = Scale(2.0, 0.5, bent=True), np.array([1.0, 2.5, 40.0]), np.array([1.5, 3.0, 100.0])
    drawn = scale.forward(medians) + deviation * ndtri((np.arange(20_000)[:, None] + 0.5) / 20_000)
    values = 2 + 0.5 * np.where(drawn < 0, drawn, np.expm1(drawn))
    expected = np.maximum(limits[:, None, None] - values, 0).mean(axis=1)
    assert 0.5 * scale.expected_room(limits, medians, np.full(3, deviation)) == pytest.approx(expected, abs=1e-3)


def test_thinning_keeps_nearly_all_the_volume():
    along = np.random.default_rng(0).random(500)
    front, corner = np.c_[along, 1 - along], np.full(2, 1.1)
    rows = hypervolume.thinned(front, corner, 50)
    assert len(rows) == 50
    assert hypervolume.volume(front[rows], corner) > 0.98 * hypervolume.volume(front, corner)


def test_a_worthless_end_sets_neither_the_scale_nor_the_balance():
    front = np.array([[-1e-6, 1e4], [0.0, 1.0], [0.3, 0.3], [1.0, 0.0]])
    assert hypervolume.balanced(front) == 2
    assert reference(front, np.full(2, np.inf), np.zeros(2) + 0.1) == pytest.approx([1.3, 1.3])


def test_the_reference_is_worst_unless_nothing_is_within_it():
    front = np.array([[1.0, 3.0], [3.0, 1.0]])
    assert reference(front, np.array([2.0, 4.0]), np.ones(2)).tolist() == [2, 4]
    assert np.all(front[0] < reference(front, np.array([0.5, 2.0]), np.ones(2)))


def test_a_gain_within_the_noise_is_none():
    def standings(objectives, error):
        objectives = np.array(objectives)
        return Standings(np.arange(len(objectives)), objectives, error + 0 * objectives, np.zeros(len(objectives)))

    before, open_ended = [[0.0, 1.0], [0.5, 0.5], [1.0, 0.0]], (np.full(2, np.inf), np.ones(2))
    assert has_gained(standings(before, 0), standings([*before, [0.45, 0.55]], 0), *open_ended)
    assert not has_gained(standings(before, 0.2), standings([*before, [0.45, 0.55]], 0.2), *open_ended)
