"""Multiband scans through `recon` and the preview."""

import numpy as np
import pytest

import seqdesign as sd
from seqdesign.formats.images.reading import to_rows
from seqdesign.formats.pulseq.kspace import AdcTable
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.imaging.acquisition.sorting import sort_readouts
from seqdesign.report.preview import preview_section, preview_text
from tests.recon import multiband
from tests.recon.multiband import IMAGES, POSITIONS, Scans
from tests.recon.scans import design, doubts, magnitude_db, write_ismrmrd
from tests.simulation import textbook
from tests.spins import bloch

MOST_LEAKAGE = 0.05


@pytest.fixture(scope="module")
def scans(tmp_path_factory):
    return Scans(tmp_path_factory.mktemp("multiband"))


def worst_db(result, objects=None):
    pairs = zip(
        multiband.objects() if objects is None else objects, result.image.T[0, 0], strict=True
    )
    return min(magnitude_db(truth, image.T) for truth, image in pairs)


@pytest.mark.parametrize("kind", ["epi", "epi, skipping", "gradient", "rf", "radial"])
def test_each_slice_comes_back_in_its_place(scans, kind):
    result = scans.recon(kind)
    assert worst_db(result) > 32
    assert result.affine[2, 2:] == pytest.approx([20, 1e3 * POSITIONS[0]], abs=0.01)
    assert result.to_json()["multiband"] == result.sidecar["MultibandAccelerationFactor"] == 3
    assert not doubts(result)


@pytest.mark.parametrize("kind", ["epi", "radial"])
def test_little_of_one_slice_leaks_into_the_others(scans, kind):
    image = scans.recon(kind, IMAGES * (np.arange(6) == 3)[:, None, None, None]).image
    sizes = np.linalg.norm(image[..., 0, 0], axis=(0, 1))
    assert np.linalg.norm(np.delete(sizes, 3)) < MOST_LEAKAGE * sizes[3]


def test_coils_that_see_all_slices_alike_get_a_note(scans):
    alike = multiband.objects()[:, None] * multiband.coils()[2]
    np.save(scans.folder / "alike.npy", scans.data("reference", alike))
    keys = {"calibration": scans.folder / "alike.npy", "calibration_seq": scans.seq("reference")}
    assert any("hardly tell" in note for note in scans.recon("plain", alike, **keys).notes)


@pytest.mark.parametrize("kind", ["PINS", "water"])
def test_bands_under_a_gradient_that_stops_or_reverses_are_found(tmp_path, kind):
    script, pp = textbook.Script(), textbook.pp
    times = (np.arange(4800) + 0.5) * 1e-6
    if kind == "PINS":  # Hard pulses, with a blip between each two.
        signal = (times % 4e-4 < 2e-4) * np.sinc((times - 2.3e-3) / 1.2e-3)
        corners = np.arange(49) * 1e-4
        levels = 2e5 * (np.arange(49) % 4 == 3)
    else:  # Three pulses of two bands, with a flyback between each two.
        within = times % 1.6e-3 - 4e-4
        signal = (abs(within) < 3e-4) * np.sinc(within / 3e-4) * np.cos(2 * np.pi * 8e3 * within)
        corners = np.arange(49) * 1e-4
        levels = 3e5 * np.tile([0, *[1] * 7, 0, *[-1] * 7], 4)[:49]
    pulse = pp.make_arbitrary_rf(signal, 0.1, use="excitation", system=textbook.SYSTEM)
    pulse.center = 2.3e-3 if kind == "PINS" else 2e-3
    under = pp.make_extended_trapezoid(
        "z", amplitudes=levels, times=corners, system=textbook.SYSTEM
    )
    for line in textbook.LINES:
        script.sequence.add_block(pulse, under)
        script.lobes(x=script.to_start, y=line / textbook.FOV)
        script.read()
    sorting = sort_readouts(AdcTable(read_sequence(script.write(tmp_path / "a.seq"))))
    assert sorting.bands == 2 if kind == "water" else sorting.bands > 10


def test_the_slices_of_a_group_share_their_time(scans):
    sidecar = scans.recon("epi").sidecar
    assert sidecar["SliceTiming"] == pytest.approx([0, 10.026] * 3, abs=1e-3)
    assert sidecar["FlipAngle"] == pytest.approx(20, abs=0.2)


def test_a_delay_is_found_by_the_coil_maps(scans):
    result = scans.recon("epi", delay=3e-6)
    assert result.gradient_delay_us[0] == pytest.approx(3, abs=0.2)
    assert worst_db(result) > 30


def test_conjugate_data_give_the_mirrored_stack(scans, tmp_path):
    header = "<acquisitionSystemInformation><systemVendor>SIEMENS</systemVendor>"
    header += "</acquisitionSystemInformation>"

    def place(index, record):
        record.read_dir[:], record.phase_dir[:], record.slice_dir[:] = np.eye(3)

    paths = [
        write_ismrmrd(tmp_path / f"{kind}.h5", scans.data(kind).conj(), header, place)
        for kind in ("gradient", "reference")
    ]
    keys = {"calibration": paths[1], "calibration_seq": scans.seq("reference")}
    result = sd.reconstruct(paths[0], scans.seq("gradient"), **keys)
    assert result.frequency_sign == -1
    assert worst_db(result, np.roll(multiband.objects()[:, ::-1, ::-1], 1, axis=(1, 2))) > 32
    single = sd.reconstruct(paths[1], scans.seq("reference"))
    assert result.affine == pytest.approx(single.affine, abs=0.01)


def test_what_cannot_be_separated_is_refused(scans, tmp_path):
    with pytest.raises(sd.InputError, match=r"3 slices at once.*give --calibration"):
        scans.recon("epi", calibration=None)
    with pytest.raises(sd.InputError, match=r"4 channel.* cannot separate.*at least 6"):
        sd.reconstruct(scans.raw("epi, skipping", IMAGES[:, :4]), scans.seq("epi, skipping"))
    with pytest.raises(sd.InputError, match="multiband scan itself"):
        scans.recon("epi", calibration=scans.raw("gradient"))
    with pytest.raises(sd.InputError, match="Remove --slice"):
        scans.recon("epi", slice=0)
    with pytest.raises(sd.InputError, match="does not separate"):
        scans.recon("gradient", method="grappa")
    with pytest.raises(sd.InputError, match=r"should have 2 bands.*has 3"):
        sd.preview(multiband.write(tmp_path / "a.seq", "epi", MultibandFactor=2))
    other = multiband.write(tmp_path / "b.seq", "reference", offset=0.004)
    with pytest.raises(sd.InputError, match="has no slice at"):
        scans.recon("epi", calibration_seq=other)


def test_bands_that_nothing_sets_apart_are_overlaid_only_if_the_file_claims_no_more(
    scans, tmp_path
):
    result = scans.recon("plain", calibration=None)
    assert result.image.shape[2] == 2
    assert ["on top of one another" in note for note in doubts(result)] == [True]
    claimed = multiband.write(tmp_path / "a.seq", "plain", MultibandFactor=3)
    with pytest.raises(sd.InputError, match="give --calibration"):
        sd.reconstruct(scans.raw("plain"), claimed)


def test_a_file_without_centres_has_its_pulse_in_the_middle_of_the_envelope(tmp_path):
    sequence = bloch.read(multiband.write(tmp_path / "a.seq", "epi", phases=(0, 0, 2.5)))
    signal = np.abs(sequence.get_block(1).rf.signal)
    assert abs(signal.argmax() - len(signal) / 2) > 5
    sequence.write(str(tmp_path / "old.seq"), v141_compat=True)
    centres = read_sequence(tmp_path / "old.seq").rf.centre[1:]
    assert centres == pytest.approx(multiband.PULSE / 2, abs=2e-6)


def test_the_preview_tells_a_shifted_scan_from_a_plain_one(scans):
    shifted, plain = (sd.preview(scans.seq(kind), slice=3) for kind in ("gradient", "plain"))
    found = shifted.to_json()["multiband"]
    assert found["slice_positions_mm"] == [-20, 20, 60]
    assert shifted.physics.coils == 32
    assert shifted.snr_db > 28
    assert found["leakage"] < MOST_LEAKAGE
    assert 1 < found["g_factor_mean"] < 1.25 < 1.8 < plain.multiband.g_factor[0]
    assert [each.id for each in shifted.spins if each.status == "warn"] == []
    assert "Leakage:" in preview_text(shifted)
    assert "<h3>Multiband</h3>" in preview_section(shifted)


def test_one_coil_leaks_and_the_preview_says_so(scans):
    result = sd.preview(scans.seq("epi"), coils=1)
    assert max(result.multiband.leakage) > 0.5
    assert any("cannot separate" in note for note in result.notes)


def test_the_simulation_is_that_of_the_spins(scans):
    """Each slice of a volume goes to one slice of the file, with the phases of its own band."""
    objects = multiband.objects()
    keys = {"t1_ms": 1000, "t2_ms": 500, "t2star_ms": "off", "off_resonance_hz": "off", "noise": 0}
    volume = to_rows(np.moveaxis(objects, 0, -1))
    for kind in ("epi", "rf"):
        ours = sd.simulate(scans.seq(kind), volume, **keys).data
        theirs = scans.data(kind, objects[:, None])
        scale = np.vdot(ours, theirs) / np.vdot(ours, ours)
        assert np.linalg.norm(scale * ours - theirs) < 0.03 * np.linalg.norm(theirs)


def test_a_design_comes_back_as_its_single_band_scan(tmp_path):
    image = {"matrix": 32, "slices": 6, "multiband": 3, "slice_thickness_mm": 4, "slice_gap_mm": 12}
    trajectory = {"kind": "epi", "shots": 1}
    made = design(tmp_path, trajectory, image, contrast={"tr_ms": 200, "flip_deg": 10})
    keys = {"t1_ms": 100, "t2_ms": 100, "t2star_ms": "off", "noise": 1e-3}
    raw, reference = (
        sd.simulate(file.path, **keys).save(file.path.with_suffix(".h5")) for file in made.files
    )
    result = sd.reconstruct(raw, made.path, calibration=reference)
    single = sd.reconstruct(reference, made.files[1].path).image[..., 0, 0].T
    assert result.estimates["channels"] == 32
    assert result.field_map_hz.shape == (32, 32, 6)
    assert worst_db(result, single.transpose(0, 2, 1)) > 22
    assert magnitude_db(single[0], single[2]) < 12
    assert not doubts(result)
