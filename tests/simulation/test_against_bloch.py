"""Every sample that `simulate` gives, against the tests' Bloch simulator."""

import numpy as np
import pytest

from seqdesign.scanners.limits import PROTON_GAMMA
from tests.simulation import textbook
from tests.simulation.files import FOV
from tests.simulation.judge import miss, played, simulated
from tests.simulation.textbook import SIDE

FAT_HZ = -3.45e-6 * 3 * PROTON_GAMMA
FINE_X = {"columns": 201, "depths": 60}

# Each has its script, the keys of the simulation, and the same for the Bloch simulator.
SCANS = {
    "spoiled": (textbook.gradient_echo, {}, {}),
    "unspoiled": (lambda path: textbook.gradient_echo(path, increment=0), {}, {}),
    "not rewound": (
        lambda path: textbook.gradient_echo(path, increment=0, spoiler=0, rewinds="y"),
        {},
        FINE_X,
    ),
    "bSSFP": (textbook.bssfp, {}, {}),
    "bSSFP off resonance": (textbook.bssfp, {"frequency_offset_hz": 90}, {"offset_hz": 90}),
    "MPRAGE": (
        textbook.mprage,
        {"is_volume": True},
        {"is_volume": True, "columns": 281, "depths": 47},
    ),
    "equal crushers": (textbook.echo_train, {}, {}),
    "unequal crushers": (lambda path: textbook.echo_train(path, (2, 5, 3, 7)), {}, {"columns": 25}),
    "stimulated echo": (textbook.stimulated_echo, {}, {}),
    "crosstalk": (
        lambda path: textbook.gradient_echo(path, 70, 0.03, places=(-1.5e-3, 2e-3), dummies=2),
        {},
        {},
    ),
    "two bands": (
        lambda path: textbook.gradient_echo(path, bands=(-6e-3, 6e-3), dummies=2),
        {},
        {"span": 6, "depths": 1000},
    ),
    "blip under the ADC": (
        lambda path: textbook.gradient_echo(path, bands=(-0.04, 0.04), blip=0.018, dummies=2),
        {},
        {"span": 20, "depths": 1500},
    ),
}


@pytest.mark.parametrize("b1", [1, 0.75])
@pytest.mark.parametrize("name", SCANS)
def test_the_signal_is_that_of_the_spins(tmp_path, name, b1):
    script, keys, spins = SCANS[name]
    path = script(tmp_path / "a.seq")
    theirs = played(path, b1=b1, **spins)
    assert miss(simulated(path, b1_scale=b1, **keys), theirs) < 0.02


@pytest.mark.parametrize("b1", [1, 0.75])
def test_saturated_fat(tmp_path, b1):
    np.save(tmp_path / "fat.npy", np.ones((4, 4)))
    keys = {"t1": 0.37, "t2": 0.08, "fat_map": tmp_path / "fat.npy", "b1_scale": b1}
    sizes = []
    for saturates in (False, True):
        path = textbook.gradient_echo(tmp_path / "a.seq", tr=0.1, dummies=1, saturates=saturates)
        theirs = played(path, 0.37, 0.08, offset_hz=FAT_HZ, b1=b1)
        assert miss(simulated(path, **keys), theirs) < 0.02
        sizes.append(np.abs(theirs).max())
    assert sizes[1] < 0.4 * sizes[0]


@pytest.mark.parametrize("slope", [750, 0])
def test_a_field_map_makes_the_bands_of_bssfp(tmp_path, slope):
    """At 750 Hz/m a band crosses the object. A uniform map counts as much as any other."""
    path = textbook.bssfp(tmp_path / "a.seq", ramp=40)
    field = slope * (np.arange(SIDE) / SIDE - 0.5) * FOV + 105
    np.save(tmp_path / "field.npy", np.tile(field, (SIDE, 1)))
    theirs = played(path, offset_hz=lambda x: slope * x + 105, columns=41, depths=80)
    assert miss(simulated(path, field_map=tmp_path / "field.npy"), theirs) < 0.02
    assert miss(simulated(path), theirs) > 0.3


@pytest.mark.parametrize("seed", range(4))
def test_any_pulses_and_gradients(tmp_path, seed):
    random = np.random.default_rng(seed)
    path, offset = textbook.at_random(tmp_path / "a.seq", random), random.uniform(-200, 200)
    theirs = played(path, offset_hz=offset, columns=41, depths=130)
    assert miss(simulated(path, frequency_offset_hz=offset), theirs) < 0.02
