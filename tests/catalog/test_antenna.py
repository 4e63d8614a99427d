import re

import numpy as np
import pytest
from scipy.constants import speed_of_light

import simwise as sw
from simwise.bench.discovery import run_experiment
from simwise.catalog.antenna import antenna, antenna_family, antenna_in_scene
from simwise.catalog.antenna.rooms import ROOMS, Box, scene_xml
from simwise.catalog.antenna.simulator import FLOOR_DBM, TRANSMIT_DBM

FREQUENCY = 2.4e9
WAVELENGTH = speed_of_light / FREQUENCY
ANTENNA = np.array([0.0, 0.0, 1.0])
BOUNDS = [(-1, 1), (-1, 1), (0.5, 2)]


@pytest.fixture(scope="module")
def plate(tmp_path_factory):
    """A metal plate of 4 x 4 m at z = 0, alone in space."""
    path = tmp_path_factory.mktemp("scene") / "plate.xml"
    path.write_text(scene_xml([Box("metal", (-2, 2), (-2, 2), (0, 0))]))
    return path


def power(scene, receivers):
    problem = antenna_in_scene(scene, BOUNDS, receivers, frequency=FREQUENCY, rays=1000)
    return problem.simulate(dict(zip("xyz", ANTENNA, strict=True)), receivers, np.random.default_rng(0))


def wave(source, receivers):
    distance = np.linalg.norm(receivers - source, axis=1)
    return WAVELENGTH / (4 * np.pi * distance) * np.exp(-2j * np.pi * distance / WAVELENGTH)


@pytest.mark.heavy
def test_free_space_follows_friis(plate):
    # Too far out for a reflection off the plate, and more of them than one batch.
    receivers = np.random.default_rng(0).uniform([10, -30, 0.5], [300, 30, 2], (250, 3))
    friis = TRANSMIT_DBM + 20 * np.log10(np.abs(wave(ANTENNA, receivers)))
    assert power(plate, receivers) == pytest.approx(friis, abs=0.01)


@pytest.mark.heavy
def test_a_reflection_adds_coherently_as_the_image_of_the_antenna(plate):
    receivers = np.random.default_rng(1).uniform([0.5, -1, 0.5], [2, 1, 1.5], (100, 3))
    field = np.abs(wave(ANTENNA, receivers) + wave(-ANTENNA, receivers))
    assert np.ptp(20 * np.log10(field / np.abs(wave(ANTENNA, receivers)))) > 8
    assert power(plate, receivers) == pytest.approx(TRANSMIT_DBM + 20 * np.log10(field), abs=0.05)


@pytest.mark.heavy
@pytest.mark.parametrize("others", [[], [[5.0, 0, 1]]])
def test_a_receiver_with_no_path_keeps_its_row_and_hears_the_floor(plate, others):
    receivers = np.array([[0.1, 0.2, -1], *others])
    outputs = power(plate, receivers)
    assert np.isnan(outputs).tolist() == [True] + [False] * len(others)
    assert antenna().loss(outputs, receivers)[0] == FLOOR_DBM


@pytest.mark.heavy
def test_a_material_need_not_be_defined_at_sionna_s_own_frequency(plate, tmp_path):
    (scene := tmp_path / "floor.xml").write_text(plate.read_text().replace("metal", "floorboard"))
    receivers = np.array([[50.0, 0, 1]])
    problem = antenna_in_scene(scene, BOUNDS, receivers, frequency=60e9, rays=1000)
    friis = TRANSMIT_DBM + 20 * np.log10(speed_of_light / 60e9 / (4 * np.pi * 50))
    assert problem.simulate({"x": 0, "y": 0, "z": 1}, receivers, None) == pytest.approx([friis], abs=0.01)


@pytest.mark.heavy
def test_the_fingerprint_follows_the_meshes_of_included_files(tmp_path):
    (tmp_path / "scene.xml").write_text('<scene><include filename="parts.xml"/></scene>')
    (tmp_path / "parts.xml").write_text("<scene><shape><string value='wall.ply' name='filename'/></shape></scene>")
    simulate, marks = antenna_in_scene(tmp_path / "scene.xml", BOUNDS, [[0, 0, 1]]).simulate, []
    for mesh in ("low", "high"):
        (tmp_path / "wall.ply").write_text(mesh)
        marks.append((simulate.fingerprint(), *simulate.former_fingerprints()))
    assert marks[0][0] != marks[1][0]
    assert marks[0][1] == marks[1][1]


@pytest.mark.heavy
def test_runs_repeat_and_the_office_has_enough_rays():
    problem = antenna()
    receivers, x = problem.draw_inputs(np.random.default_rng(0), 200), {"x": 4.0, "y": 2.0, "z": 3.1}
    first, again = (problem.simulate(x, receivers, np.random.default_rng(seed)) for seed in (0, 1))
    alone = problem.simulate(x, receivers[:20], np.random.default_rng(0))
    np.testing.assert_array_equal(first, again)
    assert np.median(np.abs(alone - first[:20])) < 1e-3
    direct = TRANSMIT_DBM + 20 * np.log10(speed_of_light / 5.8e9 / (4 * np.pi * 2.9))  # at the median distance
    assert np.nanmedian(first) == pytest.approx(direct, abs=2)


@pytest.mark.heavy
def test_the_experiment_improves_on_the_start_and_draws_its_map(tmp_path):
    summary, bench = run_experiment("antenna", size="quick", cache=tmp_path)
    assert summary["office"]["solvers"]["auto"]["mean"] > summary["office"]["start"] + 0.5
    assert (bench.output / "antenna.png").stat().st_size > 10_000


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("room", "size", "heights"), [("conference", (3, 3), (2.2, 2.5)), ("office", (8, 5), (3.0, 3.2))]
)
def test_the_rooms_have_the_papers_sizes(room, size, heights):
    problem = antenna(room)
    receivers = problem.draw_inputs(np.random.default_rng(0), 2000)
    assert problem.space.parameters["z"].limits == heights
    assert receivers.min(axis=0) == pytest.approx([0, 0, 1.3], abs=0.07)
    assert receivers.max(axis=0) == pytest.approx([*size, 1.5], abs=0.07)
    assert problem.objective(problem.signed_losses(np.array([-50, -40, np.nan]), receivers[:3])) == 50
    for box in ROOMS[room].furniture:
        assert np.all(np.max(box[1:], axis=1) <= (*size, heights[0]))


@pytest.mark.heavy
def test_the_family_moves_the_receivers_within_the_room():
    family, rng = antenna_family(), np.random.default_rng(0)
    crowds = np.array([family.draw(rng).draw_inputs(rng, 200) for _ in range(20)])
    assert np.all((crowds > 0) & (crowds < [8, 5, 1.5]))
    assert crowds[:, :, 0].mean(axis=1).std() > 0.4


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda scene: antenna("ofice"), "office"),
        (lambda scene: antenna(inputs=np.ones((5, 2))), "2 columns"),
        (lambda scene: antenna(frequency=-1), "frequency"),
        (lambda scene: antenna_in_scene("absent.xml", BOUNDS, [[0, 0, 1]]), "no scene file"),
        (lambda scene: antenna_in_scene(scene, BOUNDS[:2], [[0, 0, 1]]), "each of x, y and z"),
        (lambda scene: antenna_in_scene(scene, BOUNDS, None), "0 columns"),
    ],
)
def test_bad_input_is_named(plate, make, words):
    with pytest.raises(sw.SimwiseError, match=words):
        make(plate)


def test_a_missing_extra_gives_the_install_command(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(sw.SimwiseError, match=re.escape("pip install '.[antenna]'")):
        antenna()


@pytest.mark.heavy
def test_a_missing_llvm_gives_the_install_command(plate, tmp_path, monkeypatch):
    monkeypatch.setenv("DRJIT_LIBLLVM_PATH", str(tmp_path / "absent.so"))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    problem = antenna_in_scene(plate, BOUNDS, [[0, 0, 1]], rays=7)
    with pytest.raises(sw.SimwiseError, match="apt-get install libllvm19"):
        problem.simulate({"x": 0, "y": 0, "z": 1}, np.ones((1, 3)), np.random.default_rng(0))
