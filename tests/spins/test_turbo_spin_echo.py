"""Turbo spin echoes, and inversions of single slices."""

import numpy as np
import pytest

from seqdesign.building.sequence.orders import echo_train
from seqdesign.building.sequence.orders.order import View
from tests.protocols import CARTESIAN, assert_refused, small
from tests.readback import readback_of
from tests.spins.bloch import Spins
from tests.spins.events import events_of, file_times, played_k
from tests.spins.scans import VENDORS, PlayedScan

pytestmark = pytest.mark.usefixtures("without_plots")


def tse(scanner="siemens_prisma", image=None, trajectory=CARTESIAN, **contrast):
    return small(
        scanner,
        image={"matrix": 16, "slice_thickness_mm": 5} | (image or {}),
        trajectory=trajectory,
        contrast={"kind": "tse", "echo_train": 8, "tr_ms": 2000, "dummy_shots": 0} | contrast,
    )


SLAB = {"fov_mm": [200, 200, 32], "matrix": [12, 12, 8]}
TRAINS = {
    "lines": ({}, CARTESIAN),
    "spirals": ({}, {"shots": 8}),
    "spokes": ({}, {"kind": "radial", "shots": 16}),
    "grase": ({}, {"kind": "epi", "shots": 8}),
    "slab": (SLAB, CARTESIAN),
    "stack": (SLAB, {"shots": 2}),
}


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("name", TRAINS)
def test_a_train_at_a_low_b1_decays_smoothly_off_centre(tmp_path, scanner, name):
    image, trajectory = TRAINS[name]
    protocol = tse(scanner, image | {"slice_offset_mm": 9}, trajectory, refocusing_deg=150)
    scan = PlayedScan(tmp_path, protocol)
    readback_of(scan.design).assert_within_limits()
    first = int(scan.is_imaging.argmax())
    k, spacing = scan.k_at_echo[first : first + 8], scan.card["echo_spacing_ms"] / 1e3
    # Spins lie off centre on every axis, and the phases of their encoding are taken out again.
    x, y, z = 0.031, -0.047, scan.across(2, 1601)
    spins = Spins(x=x, y=y, z=z, t1=1, t2=0.1, b1=0.8, offset_hz=[[0], [37]])
    echoes = scan.play(spins, adcs=first + 8).echoes[first:]
    turns = k[:, :1] * x + k[:, 1:2] * y + k[:, 2:] * (z - 0.009)
    signal = (echoes * np.exp(-2j * np.pi * turns)[:, None]).mean(axis=2)
    # In later echoes, the slice's edges add a little of the pulses' own signal in quadrature.
    assert np.abs(np.angle(signal / signal[0, 0]))[:6].max() < 0.05
    sizes = np.abs(signal)
    decay = sizes[2:] / sizes[1:-1]
    assert decay == pytest.approx(np.full((6, 2), np.exp(-spacing / 0.1)), abs=0.07)
    assert (sizes[-1] > 0.3 * sizes[1]).all()
    assert sizes[1].min() > 0.25  # A perfect slice would give half of exp(−2·spacing / T2).


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("name", TRAINS)
def test_every_interval_has_the_moments_of_cpmg(tmp_path, scanner, name):
    scan = PlayedScan(tmp_path, tse(scanner, *TRAINS[name]))
    pulses = file_times(scan)[0][-9:]
    times, moment, _ = played_k(scan, pulses[0], [], pulses[-1] + 1e-6, 2e-7)
    areas = np.diff([0 * moment[0], *moment[np.searchsorted(times, pulses[1:]) - 1]], axis=0)
    np.testing.assert_allclose(areas[1:], [2 * areas[0]] * 7, atol=0.5)
    np.testing.assert_allclose(np.diff(pulses[1:]), 2 * (pulses[1] - pulses[0]), atol=1e-9)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize("te_ms", ["min", 25, 41, 70, 150])
def test_the_centre_is_at_te_with_no_step_beside_it(tmp_path, scanner, te_ms):
    scan = PlayedScan(tmp_path, tse(scanner, {"matrix": [16, 60]}, te_ms=te_ms))
    events = events_of(scan)
    excitations, echoes = events.pulses[::9], events.adcs[events.is_image]
    since = echoes - excitations[np.searchsorted(excitations, echoes) - 1]
    lines = events.labels["LIN"][events.is_image]
    assert sorted(lines) == list(range(60))
    assert not events.labels["ECO"].any()
    np.testing.assert_allclose(scan.k_at_echo[scan.is_imaging, 1], (lines - 30) / 0.2, atol=0.02)
    by_line = 1e3 * since[lines.argsort()]
    assert by_line[30] == pytest.approx(scan.card["te_ms"], abs=1e-3)
    assert by_line[28:33] == pytest.approx(by_line[30], abs=0.01)
    if te_ms != "min":
        assert by_line[30] == pytest.approx(te_ms, abs=0.09)  # a raster step for each echo
    assert np.abs(np.diff(by_line[20:41])).max() < 1.01 * scan.card["echo_spacing_ms"]


@pytest.mark.parametrize("seed", range(40))
def test_any_order_has_each_view_once_and_the_centre_in_its_echo(seed):
    random = np.random.default_rng(seed)
    length = int(random.integers(1, 20))
    count, centre = int(random.integers(length, 300)), int(random.integers(length))
    middle = int(random.integers(count // 8, count // 2 + 1))  # as with partial Fourier
    views = [View(line, 0, abs(line - middle)) for line in range(count)]
    for order in (echo_train.across_k_space, echo_train.outwards):
        trains = order(views, length, centre)
        echo_of = {view.shot: echo for train in trains for echo, view in enumerate(train)}
        assert sum(map(len, trains)) == len(echo_of) == count
        assert len(trains) == -(-count // length)
        assert echo_of[middle] == centre
        if order is echo_train.across_k_space and len(trains) > 3:
            near = [echo_of[line] for line in range(middle - 2, middle + 3) if line in echo_of]
            assert np.abs(np.diff(near)).max() <= 1


def test_low_flips_start_at_once_in_their_steady_echo(tmp_path):
    image = {"fov_mm": [200, 200, 32], "matrix": [8, 8, 4]}
    scan = PlayedScan(tmp_path, tse(image=image, refocusing_deg=100, pulse="hard"))
    flips = [360e-6 * abs(rf.signal.sum()) for rf in events_of(scan).rf[:4]]
    assert flips == pytest.approx([90, 140, 100, 100], abs=0.01)
    z = np.arange(512) / 512 * 0.032
    echoes = scan.play(Spins(z=z), adcs=8).echoes
    sizes = np.abs((echoes * np.exp(-2j * np.pi * scan.k_at_echo[:8, 2:] * z)).mean(axis=1))
    # The highest steady echo is about √sin(α/2). With equal flips they would start at 0.59, 0.93.
    assert sizes == pytest.approx(np.full(8, np.sin(np.radians(50)) ** 0.5), abs=0.05)


@pytest.mark.parametrize("scanner", VENDORS)
@pytest.mark.parametrize(
    ("slices", "gap_mm", "ti_ms", "tr_ms"),
    [(5, 0, 700, 3000), (7, 5, 200, "min"), (4, 5, 40, 900), (6, 1, 120, "min")],
)
def test_every_slice_is_inverted_once_at_its_own_ti(
    tmp_path, scanner, slices, gap_mm, ti_ms, tr_ms
):
    image = {"matrix": 8, "slices": slices, "slice_gap_mm": gap_mm, "slice_offset_mm": -13}
    contrast = {"ti_ms": ti_ms, "tr_ms": tr_ms, "echo_train": 4, "dummy_shots": 3}
    scan = PlayedScan(tmp_path, tse(scanner, image, **contrast))
    readback_of(scan.design).assert_within_limits()
    events, tr = events_of(scan), scan.card["tr_ms"] / 1e3
    t1 = max(tr / 3, 0.3)  # Spins should hardly relax within the pulse.
    inside = scan.image.thickness * np.array([-0.3, 0, 0.3])
    record = scan.play(Spins(z=scan.image.positions[:, None] + inside, t1=t1, t2=t1))
    is_inversion = np.array([rf.shape_dur > 9e-3 for rf in events.rf])
    frequencies = np.array([rf.freq_offset for rf in events.rf])
    by_slice = np.unique(frequencies[is_inversion])
    assert len(by_slice) == slices
    for index in range(slices):
        echoes = events.adcs[events.is_image & (events.labels["SLC"] == index)]
        excitations = np.searchsorted(events.pulses, echoes[::4]) - 2
        assert np.diff(events.pulses[excitations]) == pytest.approx(tr, abs=1e-5)
        mz, times = record.mz_after_pulses[:, index], events.pulses
        is_own = is_inversion & (frequencies == by_slice[index])
        last = np.flatnonzero(is_own[: excitations[-1]])[-1]
        assert times[excitations[-1]] - times[last] == pytest.approx(ti_ms / 1e3, abs=2e-5)
        # The slice's spins are turned over, and nothing else touches them until their excitation.
        before = 1 - (1 - mz[last - 1]) * np.exp((times[last - 1] - times[last]) / t1)
        assert before.min() > 0.25
        assert mz[last] == pytest.approx(-before, abs=0.07)
        waited = times[excitations[-1] - 1] - times[last]
        recovered = 1 - (1 - mz[last]) * np.exp(-waited / t1)
        assert mz[excitations[-1] - 1] == pytest.approx(recovered, abs=0.06)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"te_ms": 3}, r"The shortest TE that works is \d"),
        ({"te_ms": [20, 40]}, "makes one image"),
        ({"kind": "se"}, 'echo_train is for a turbo spin echo. Write kind = "tse"'),
        ({"refocusing_deg": 200}, "outside 30 to 180"),
        ({"trajectory": CARTESIAN | {"order": "centric"}}, "TE sets its order"),
        ({"ti_ms": 100, "shots_per_inversion": 2}, "an inversion of its own"),
        ({"ti_ms": 6, "image": {"slices": 2}}, r"The shortest TI that works is \d"),
        ({"ti_ms": 99, "image": {"slices": 2, "multiband": 2}}, "too much B1"),
    ],
)
def test_refusals(tmp_path, tables, message):
    assert_refused(tse(**tables), tmp_path, message)
