import numpy as np
import pytest

from simwise.catalog.muon_shield.layout import FIELD_TESLA, Magnet, Section
from simwise.catalog.muon_shield.simulator import track

pytestmark = pytest.mark.heavy

MUON_GEV = 0.105658
IRON_G_PER_CM3 = 7.874
RADIATION_LENGTH_CM = 13.84 / IRON_G_PER_CM3
SECTION = Section(core=60, height=50, gap=20)

# Kinetic energy in GeV: stopping power of iron in MeV cm^2/g, in all and by the photonuclear process, which is not
# simulated. From the muon tables published with the PUMAS library (niess/pumas-materials, dedx/muon/iron.txt).
STOPPING_POWER = {10: (1.974, 0.003), 100: (2.778, 0.034), 300: (4.308, 0.101)}
RANGE_OF_2_GEV = 1248  # g/cm^2, from the same table

both_cuts = pytest.mark.parametrize("cuts", ["coarse", "fine"])


def shoot(cuts, momentum, count, *, length=100, field=0.0, code=13, at=(0, 0)):
    muons = np.tile([0, 0, momentum, *at, 0, code, 1], (count, 1)).astype(float)
    return track([Magnet(1, length, SECTION, SECTION, field)], muons, np.random.default_rng(0), cuts)


def momentum_of(kinetic):
    return np.sqrt(kinetic * (kinetic + 2 * MUON_GEV))


@both_cuts
@pytest.mark.parametrize("momentum", [30, 100, 300])
def test_bending_is_0_3_bl_over_p(cuts, momentum):
    ends = shoot(cuts, momentum, 600, field=FIELD_TESLA)
    # The muon slows on its way, so the angle follows the mean of its first and last momentum.
    mean_momentum = (momentum + np.median(ends[:, 2])) / 2
    assert np.median(ends[:, 0] / ends[:, 2]) == pytest.approx(0.2998 * FIELD_TESLA * 1.0 / mean_momentum, rel=0.035)


@pytest.mark.parametrize("code", [13, -13])
@pytest.mark.parametrize(
    ("at", "kick"),
    [
        ((10, 10), (1, 0)),  # the core
        ((110, 0), (-1, 0)),  # the return yokes
        ((-110, 0), (-1, 0)),
        ((70, 80), (0, -1)),  # the bars, which carry the flux out at the top and back at the bottom
        ((-70, 80), (0, 1)),
        ((70, -80), (0, 1)),
        ((-70, -80), (0, -1)),
        ((70, 0), (0, 0)),  # a coil gap
        ((150, 0), (0, 0)),  # beside the magnet
    ],
)
def test_the_flux_closes_through_the_yokes(at, kick, code):
    ends = shoot("coarse", 100, 60, field=FIELD_TESLA, code=code, at=at)
    assert np.median(ends[:, :2], axis=0) == pytest.approx(np.sign(code) * 0.51 * np.array(kick), abs=0.06)


@both_cuts
@pytest.mark.parametrize("kinetic", STOPPING_POWER)
def test_energy_loss_in_iron_matches_the_published_table(cuts, kinetic):
    ends = shoot(cuts, momentum_of(kinetic), 6000 if cuts == "coarse" else 2500)
    lost = kinetic + MUON_GEV - np.hypot(np.linalg.norm(ends[:, :3], axis=1), MUON_GEV)
    total, photonuclear = STOPPING_POWER[kinetic]
    expected, error = (total - photonuclear) * IRON_G_PER_CM3 * 100 / 1000, lost.std() / np.sqrt(len(lost))
    assert error < 0.07 * expected
    assert lost.mean() == pytest.approx(expected, abs=0.02 * expected + 2.5 * error)


@both_cuts
def test_a_slow_muon_stops_at_the_published_range(cuts):
    ends = shoot(cuts, momentum_of(2), 100, length=300)
    assert not ends[:, :3].any()
    assert ends[:, 5].mean() - 1 == pytest.approx(RANGE_OF_2_GEV / IRON_G_PER_CM3, rel=0.04)


@both_cuts
def test_scattering_follows_highlands_formula(cuts):
    ends, thickness = shoot(cuts, 100, 1000), 100 / RADIATION_LENGTH_CM
    width = np.quantile(np.abs(ends[:, :2] / ends[:, 2:3]), 0.6827)
    assert width == pytest.approx(0.0136 / 99 * np.sqrt(thickness) * (1 + 0.038 * np.log(thickness)), rel=0.11)
