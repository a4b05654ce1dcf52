"""Off-centre slabs and receive-gain readouts, in files by pypulseq and data by a closed form."""

from dataclasses import replace

import numpy as np
import pypulseq as pp
import pytest

import seqdesign as sd
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.formats.raw.raw_data import Placement
from seqdesign.imaging.acquisition import raw_scan
from seqdesign.imaging.acquisition.sorting import sort_readouts
from tests.recon.scans import design
from tests.simulation.files import IDEAL, SYSTEM

pytestmark = pytest.mark.usefixtures("without_plots")

FOV, SIDE, PARTITIONS = np.array([0.192, 0.192, 0.064]), 8, 16
# These files have no spoiler, so a long T2 would give the preview thousands of pathways to follow.
SHORT_T2 = {"t1_ms": 1000, "t2_ms": 5}


def lobe(axis, area):
    return pp.make_trapezoid(axis, area=area or 1e-9, duration=1e-3, system=SYSTEM)


def slab_file(path, centre, moved, *, spin_echo=False, moved_y=0.0, gain=0, defined=None):
    """An RF-spoiled stack in shuffled order, whose receiver moves the FOV by `moved` along z.

    It starts with `gain` readouts of the central line, labelled as GE's receive gain has them.
    """
    sequence = pp.Sequence(SYSTEM)
    pulse, select, rephase = pp.make_sinc_pulse(
        0.1, duration=1e-3, slice_thickness=0.052, return_gz=True, system=SYSTEM, use="excitation"
    )
    pulse.freq_offset = select.amplitude * centre
    read = pp.make_trapezoid("x", flat_area=SIDE / FOV[0], flat_time=8e-4, system=SYSTEM)
    adc = pp.make_adc(SIDE, duration=8e-4, delay=read.rise_time, system=SYSTEM)
    cells = np.random.default_rng(0).permutation(list(np.ndindex(SIDE, PARTITIONS)))
    cells = [(0, 0)] * gain + list(cells - [SIDE // 2, PARTITIONS // 2])
    for shot, (line, partition) in enumerate(cells):
        phase, (ky, kz) = np.radians(117 * shot * (shot + 1) / 2), (line, partition) / FOV[1:]
        pulse.phase_offset = (phase - np.pi * pulse.freq_offset * 1e-3) % (2 * np.pi)
        adc.phase_offset = (phase + 2 * np.pi * (kz * moved + ky * moved_y)) % (2 * np.pi)
        labels = [pp.make_label("NAV", "SET", int(shot < gain))] if gain else []
        sequence.add_block(pulse, select, *labels)
        sequence.add_block(rephase)
        if spin_echo:
            options = {"phase_offset": (phase + np.pi / 2) % (2 * np.pi), "use": "refocusing"}
            sequence.add_block(pp.make_block_pulse(np.pi, duration=1e-3, system=SYSTEM, **options))
        sequence.add_block(lobe("x", -read.area / 2 - 0.5 / FOV[0]), lobe("y", ky), lobe("z", kz))
        sequence.add_block(read, adc)
    sequence.set_definition("FOV", FOV)
    if gain:
        sequence.set_definition("ReceiveGainReadouts", gain if defined is None else defined)
    sequence.write(str(path))
    return path


def blob_data(path, place):
    """(readouts, 1, samples) of a small Gaussian at `place`, from pypulseq's reading of a file."""
    sequence = pp.Sequence()
    sequence.read(str(path))
    spins, turns = 0.0, []
    for number in sequence.block_events:
        block = sequence.get_block(number)
        if (rf := block.rf) is not None:
            phase = rf.phase_offset + 2 * np.pi * rf.freq_offset * pp.calc_rf_center(rf)[0]
            spins = 2 * phase - spins if rf.use == "refocusing" else phase + np.pi / 2
        if block.adc is not None:
            turns.append(spins - block.adc.phase_offset)
    k = sequence.calculate_kspace()[0].T.reshape(len(turns), -1, 3)
    size = np.exp(-np.sum((k * FOV / [SIDE, SIDE, PARTITIONS] / 0.4) ** 2, axis=2))
    data = size * np.exp(-1j * (2 * np.pi * k @ place + np.array(turns)[:, None]))
    return data[:, None].astype(np.complex64)


def reconstructed(path, data):
    np.save(path.with_suffix(".npy"), data)
    return sd.reconstruct(path.with_suffix(".npy"), path, method="gridding", gradient_delay_us=0)


def peak(result):
    """The brightest voxel's partition, and its place in mm by the affine."""
    image = np.abs(result.image[..., 0, 0])
    voxel = np.unravel_index(image.argmax(), image.shape)
    return voxel[2], (result.affine @ [*voxel, 1])[:3]


@pytest.mark.parametrize(
    ("centre", "moved", "options"),
    [
        (0.02, 0.02, {}),
        (0.02, 0, {}),
        (0.02, 0.007, {}),
        (0.02, -0.02, {}),
        (0, 0.012, {}),
        (-0.1, 0, {"spin_echo": True}),
        (-0.1, -0.1, {"spin_echo": True}),
        (0.02, 0.02, {"moved_y": 0.048}),
    ],
)
def test_the_image_is_centred_on_the_slab(tmp_path, centre, moved, options):
    path = slab_file(tmp_path / "a.seq", centre, moved, **options)
    result = reconstructed(path, blob_data(path, [0, 0, centre + 0.008]))
    partition, place = peak(result)
    assert partition == PARTITIONS // 2 + 2
    assert place[2] == pytest.approx(1e3 * centre + 8, abs=0.01)
    assert any("centred on the slab" in note for note in result.notes) == (moved != centre)
    if "moved_y" not in options:
        assert not any("does not follow" in note for note in result.notes)


@pytest.mark.parametrize("moved", [0, 0.02])
def test_conjugate_data_are_centred_too(tmp_path, monkeypatch, moved):
    path, read_raw = slab_file(tmp_path / "a.seq", 0.02, moved), raw_scan.read_raw
    # With these directions the sequence's z is the patient's, which conjugate data run against.
    placement = Placement(np.zeros((SIDE * PARTITIONS, 3)), np.eye(3), True)
    monkeypatch.setattr(raw_scan, "read_raw", lambda *a: replace(read_raw(*a), placement=placement))
    partition, place = peak(reconstructed(path, blob_data(path, [0, 0, 0.028]).conj()))
    assert partition == PARTITIONS // 2 - 2
    assert place[2] == pytest.approx(28, abs=0.01)


@pytest.mark.parametrize("kind", ["cartesian", "radial_3d"])
def test_our_own_slabs_come_back_in_place(tmp_path, kind):
    image = {"fov_mm": [192, 192, 192], "matrix": [16, 16, 16], "slice_offset_mm": 36}
    path = design(tmp_path, {"kind": kind}, image, contrast={"dummy_shots": 0}).path
    partition, place = peak(reconstructed(path, blob_data(path, [0, 0, 0.036])))
    assert partition == 8
    np.testing.assert_allclose(place, [0, 0, 36], atol=0.01)


def test_the_preview_of_a_slab_does_not_depend_on_who_shifts_it(tmp_path):
    def score(centre, moved):
        path = slab_file(tmp_path / "a.seq", centre, moved)
        return sd.preview(path, method="gridding", **SHORT_T2, **IDEAL).snr_db

    centred = score(0, 0)
    for moved in (0, 0.007, 0.02):
        assert score(0.02, moved) > min(centred, 60) - 1


def test_receive_gain_readouts_leave_no_trace_in_the_image(tmp_path):
    path = slab_file(tmp_path / "a.seq", 0.02, 0.02, gain=3)
    sorting = sort_readouts(AdcTable(read_sequence(path)))
    kinds = sorting.is_imaging, sorting.is_navigator, sorting.is_reference, sorting.is_noise
    assert np.sum(kinds, axis=0).tolist() == [0] * 3 + [1] * SIDE * PARTITIONS
    data = blob_data(path, [0, 0, 0.02])
    clean = reconstructed(path, data).image.copy()
    data[:3] = 1e3
    result = reconstructed(path, data)
    np.testing.assert_array_equal(result.image, clean)
    assert "ReceiveGainReadouts" not in " ".join(result.notes)
    assert sd.preview(path, method="gridding", **IDEAL).samples == SIDE * SIDE * PARTITIONS


@pytest.mark.parametrize("defined", [-1, 1.5, 40, 10**9, "many"])
def test_an_absurd_count_of_receive_gain_readouts_is_ignored(tmp_path, defined):
    path = slab_file(tmp_path / "a.seq", 0, 0, gain=3, defined=defined)
    sorting = sort_readouts(AdcTable(read_sequence(path)))
    assert (sorting.is_navigator.sum(), sorting.is_imaging.sum()) == (3, SIDE * PARTITIONS)
    previewed = sd.preview(path, method="gridding", **SHORT_T2, **IDEAL)
    for result in (previewed, reconstructed(path, blob_data(path, [0, 0, 0]))):
        assert "ReceiveGainReadouts is ignored" in " ".join(result.notes)


def test_unlabelled_navigators_are_found_beside_receive_gain_readouts(tmp_path):
    sequence = pp.Sequence(SYSTEM)
    pulse = pp.make_block_pulse(0.2, duration=2e-4, system=SYSTEM, use="excitation")
    read = pp.make_trapezoid("x", flat_area=SIDE / FOV[0], flat_time=8e-4, system=SYSTEM)
    adc = pp.make_adc(SIDE, duration=8e-4, delay=read.rise_time, system=SYSTEM)
    for is_gain, lines in ((1, [0]), (0, [0, 0, 0, *range(-4, 4)])):
        sequence.add_block(pulse, pp.make_label("NAV", "SET", is_gain))
        sequence.add_block(lobe("x", -read.area / 2))
        for echo, blip in enumerate(np.diff(lines, prepend=0)):
            sequence.add_block(lobe("y", blip / FOV[1]))
            sequence.add_block(pp.scale_grad(read, (-1) ** echo), adc)
    sequence.set_definition("ReceiveGainReadouts", 1)
    sequence.write(str(tmp_path / "a.seq"))
    sorting = sort_readouts(AdcTable(read_sequence(tmp_path / "a.seq")))
    assert np.flatnonzero(sorting.is_navigator).tolist() == [1, 2, 3]
    assert np.flatnonzero(sorting.is_imaging).tolist() == list(range(4, 12))
