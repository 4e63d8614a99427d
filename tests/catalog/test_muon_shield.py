import re
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import simwise as sw
from simwise.bench.discovery import run_experiment
from simwise.catalog.muon_shield import iron_mass, muon_shield, muon_shield_family
from simwise.catalog.muon_shield.layout import PARAMETERS, Magnet, Section, magnets
from simwise.catalog.muon_shield.simulator import hit_loss
from simwise.catalog.muon_shield.spectrum import Spectrum

pytestmark = pytest.mark.heavy

START = {name: parameter.start for name, parameter in PARAMETERS.items()}
MUON = [0, 0, 200, 0, 0, 0, 13]


def run(x, muons, seed=0):
    return muon_shield().simulate(x, muons, np.random.default_rng(seed))


def test_the_layout_is_the_published_one():
    placed = magnets(START)
    assert len(PARAMETERS) == 42
    assert [magnet.field for magnet in placed] == [1.7] * 5 + [-1.7] * 4
    assert [magnet.length for magnet in placed] == [140, 340, 416, 414, 562, 496, 610, 484, 20]
    assert placed[3].exit == Section(core=38, height=192, gap=9)
    assert placed[-1].entry == placed[-2].exit


@given(st.lists(st.floats(2, 250), min_size=6, max_size=6))
def test_a_magnets_mass_is_the_integral_of_its_pieces(sizes):
    def area(t):
        core, height, gap = (1 - t) * np.array(sizes[:3]) + t * np.array(sizes[3:])
        return 4 * core * 2 * height + 2 * core * (4 * core + 2 * gap)  # three limbs, and the two bars across them

    magnet = Magnet(0, 400, Section(*sizes[:3]), Section(*sizes[3:]), 1.7)
    assert magnet.mass == pytest.approx(7.87e-3 * 400 * quad(area, 0, 1)[0])


@pytest.mark.parametrize(
    ("crossing", "code", "score"),
    [
        ((-300, 0), 13, 1),
        ((300, 0), -13, 1),
        ((120, 499), 13, 0.5),
        ((-120, -499), -13, 0.5),
        ((261, 0), 13, 0),
        ((-301, 0), 13, 0),
        ((0, 501), 13, 0),
        ((np.nan, np.nan), 13, 0),
    ],
)
def test_the_loss_is_the_published_one_times_the_weight(crossing, code, score):
    assert hit_loss(np.array([crossing]), np.array([[*MUON[:6], code, 3.0]])) == pytest.approx([3 * score])


def test_the_weights_restore_the_flat_spectrum():
    muons = Spectrum()(np.random.default_rng(0), 200_000)
    momentum, transverse, weight = np.linalg.norm(muons[:, :3], axis=1), np.hypot(*muons[:, :2].T), muons[:, 7]
    limit = np.minimum(momentum / 10, 6 * np.sqrt(1 - (momentum / 400) ** 2))
    azimuth = np.arctan2(muons[:, 1], muons[:, 0] * np.sign(muons[:, 6]))
    for flat in ((momentum - 1) / 349, transverse / limit, azimuth / (2 * np.pi) + 0.5):
        assert np.histogram(flat, 5, (0, 1), weights=weight)[0] / len(flat) == pytest.approx([0.2] * 5, abs=0.006)
    assert weight.max() <= 4


def test_stopped_and_missing_muons_keep_their_rows():
    muons = np.array([[0, 0, 3, 0, 0, 0, 13, 1], [*MUON, 1], [*MUON[:6], -13, 1], [0, 0, -50, 0, 0, -10, 13, 1]])
    outputs = run(START, muons)
    assert np.isnan(outputs).all(axis=1).tolist() == [True, False, False, True]
    assert outputs[1, 0] > 260
    assert outputs[2, 0] < -260
    assert not hit_loss(outputs, muons).any()


def test_a_muon_beside_the_shield_flies_straight_to_the_detector():
    assert run(START, np.array([[1, -2, 100, 500, 0, -100, 13, 1.0]])) == pytest.approx(np.array([[601, -202]]))


def test_a_muons_luck_depends_only_on_the_seed_and_its_index():
    muons = Spectrum()(np.random.default_rng(0), 200)
    first, changed = run(START, muons), muons.copy()
    changed[::2, 2] *= 0.5
    nearby = run(START | {"m3_half_length": 283}, muons)
    np.testing.assert_array_equal(run(START, changed)[1:99:2], first[1:99:2])
    np.testing.assert_array_equal(run(START, muons[:50]), first[:50])
    assert np.nanmedian(np.abs(nearby - first)) < 0.2 * np.nanmedian(np.abs(run(START, muons, seed=1) - first))


def test_geant4_takes_the_corners_of_the_bounds():
    rng = np.random.default_rng(0)
    for _ in range(8):
        x = {name: parameter.limits[rng.integers(2)] for name, parameter in PARAMETERS.items()}
        assert np.isfinite(run(x, Spectrum()(rng, 100))).mean() > 0.8


def test_workers_optimise_a_users_muons_within_the_mass_limit(tmp_path, random_search):
    file = tmp_path / "muons.csv"
    np.savetxt(file, Spectrum()(np.random.default_rng(0), 300)[:, :7], delimiter=",")
    result = sw.minimize(muon_shield(file, max_mass=1400, samples=50), method=random_search, max_runs=6, workers=2)
    assert (result.runs, result.failures) == (6, 0)
    assert max(iron_mass(run.x) for run in result.history) <= 1400 < iron_mass(START)
    assert "geant4_pybind" not in sys.modules


def test_both_cuts_are_two_fidelities_of_the_same_physics():
    problem = muon_shield(cuts="both")
    muons = np.tile([*MUON, 1.0], (100, 1))
    fine, coarse = (problem.simulator(level)(START, muons, np.random.default_rng(0)) for level in (None, 0))
    assert not np.array_equal(fine, coarse)
    assert np.nanmedian(coarse[:, 0]) == pytest.approx(np.nanmedian(fine[:, 0]), rel=0.05)


def test_the_experiment_judges_each_solver_and_draws_the_shield(tmp_path):
    summary, bench = run_experiment("muon-shield", size="quick", cache=tmp_path)
    assert summary["start"]["value"] == pytest.approx(0.02, rel=0.3)
    assert [result["runs"] for result in summary["solvers"].values()] == [10, 10]
    assert (bench.output / "muon-shield.png").stat().st_size > 10_000


def test_the_family_varies_the_spectrum():
    family, rng = muon_shield_family(), np.random.default_rng(0)
    assert np.ptp([family.draw(rng).draw_inputs(rng, 500)[:, 2].max() for _ in range(10)]) > 30


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"inputs": [MUON[:5]]}, "one row a muon"),
        ({"inputs": [MUON, [*MUON[:6], 1]]}, "muon 2 has a PDG code"),
        ({"inputs": [[0, 0, 0, 0, 0, 0, 13]]}, "no momentum"),
        ({"inputs": [[0, 0, 2e5, 0, 0, 0, 13]]}, "in GeV"),
        ({"inputs": [[0, 0, 200, 0, 0, -7000, 13]]}, "absorber's face"),
        ({"inputs": [[*MUON, -1]]}, "negative weight"),
        ({"inputs": [[np.nan, *MUON[1:]]]}, "not finite"),
        ({"inputs": "absent.csv"}, "absent.csv"),
        ({"max_mass": 10}, "lightest shield"),
        ({"cuts": "medium"}, "coarse"),
    ],
)
def test_bad_input_is_named(options, words):
    with pytest.raises(sw.SimwiseError, match=words):
        muon_shield(**options)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(sw.SimwiseError, match=re.escape("pip install '.[muon-shield]'")):
        muon_shield()


def test_a_study_made_without_reweighting_goes_on_with_it(tmp_path, random_search):
    options = {"method": random_search, "study": tmp_path / "study.db"}
    before = sw.minimize(muon_shield(samples=150, reweight=False), max_runs=2, **options)
    assert muon_shield(samples=150).reweight
    after = sw.minimize(muon_shield(samples=150), max_runs=4, **options)
    assert [run.value for run in after.history][:2] == [run.value for run in before.history]
    assert (after.runs, after.failures) == (4, 0)
