"""DICOM as scanners export it, and folders of slices."""

import gzip
import json
import warnings
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
from PIL import Image
from pydicom.uid import EnhancedMRImageStorage, MRImageStorage, RLELossless, generate_uid
from scipy.io import savemat
from scipy.spatial.transform import Rotation

from seqdesign.common.errors import InputError
from seqdesign.formats.images.reading import read_field_map, read_image, to_rows
from tests.conftest import ROOT

CASES = ROOT / "tests" / "cases" / "files"
VOLUME = np.random.default_rng(0).integers(0, 1000, (5, 6, 8))  # slice, row, column
AXIAL = np.eye(3)


def item(**values):
    result = pydicom.Dataset()
    result.update(values)
    return result


def geometry(height, axes=AXIAL):
    return {
        "ImagePositionPatient": [f"{x:.5f}" for x in np.array([-90, 70, height]) @ axes],
        "ImageOrientationPatient": [f"{x:.7f}" for x in axes[:2].ravel()],
    }


def save(path, pixels, private=None, compress=False, **values):
    usual = {"SOPClassUID": MRImageStorage, "SeriesInstanceUID": "1.2.3"}
    data = item(**usual | values, SOPInstanceUID=generate_uid())
    for (group, owner, element), (kind, value) in (private or {}).items():
        data.private_block(group, owner, create=True).add_new(element, kind, value)
    data.set_pixel_data(pixels.astype(np.int16), "MONOCHROME2", 16)
    if compress:
        data.compress(RLELossless)
    path.parent.mkdir(parents=True, exist_ok=True)
    data.save_as(path, enforce_file_format=True)
    return path


def classic(path, pixels, height, axes=AXIAL, **values):
    return save(path, pixels, PixelSpacing=[2, 3], **geometry(height, axes), **values)


def frame(height, axes=AXIAL, slope=1, intercept=0, unit="US", echo=5, kind="M"):
    place = geometry(height, axes)
    return item(
        PlanePositionSequence=[item(ImagePositionPatient=place.pop("ImagePositionPatient"))],
        PlaneOrientationSequence=[item(**place)],
        PixelMeasuresSequence=[item(PixelSpacing=[2, 3], SliceThickness=1)],
        PixelValueTransformationSequence=[
            item(RescaleSlope=slope, RescaleIntercept=intercept, RescaleType=unit)
        ],
        MREchoSequence=[item(EffectiveEchoTime=echo)],
        MRImageFrameTypeSequence=[item(FrameType=["ORIGINAL", "PRIMARY", "T1", kind])],
    )


def enhanced(path, pixels, frames, share=(), **values):
    shared = item(**{name: frames[0].get(name) for name in share})
    for each in frames:
        for name in share:
            delattr(each, name)
    return save(
        path,
        np.array(pixels),
        SOPClassUID=EnhancedMRImageStorage,
        SharedFunctionalGroupsSequence=[shared],
        PerFrameFunctionalGroupsSequence=frames,
        **values,
    )


def rows_of(picture):
    return to_rows(picture.values)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", ["classic", "enhanced", "enhanced by echo"])
def test_any_order_tilt_and_scale_gives_the_same_volume(tmp_path, form, seed):
    random = np.random.default_rng(seed)
    axes = Rotation.random(random_state=seed).as_matrix()
    images = [(z, echo) for z in range(5) for echo in (5, 9)]
    pixels, scales = [], []
    for z, echo in (images := random.permutation(images).tolist()):
        slope, intercept = random.choice([0.25, 0.5, 1]), int(random.integers(-99, 99))
        pixels.append((VOLUME[z] * (echo == 5) - intercept) / slope)
        scales.append((slope, intercept))
    both = list(zip(images, pixels, scales, strict=True))
    if form == "classic":
        for number, ((z, echo), stored, (slope, intercept)) in enumerate(both):
            keys = {"RescaleSlope": slope, "RescaleIntercept": intercept, "EchoTime": echo}
            path = tmp_path / "DICOM" / "SE1" / f"IM{number}"
            classic(path, stored, 4 * z, axes, InstanceNumber=number, **keys)
    for te in {"enhanced": [None], "enhanced by echo": [9, 5]}.get(form, []):
        own = [each for each in both if te in (None, each[0][1])]
        frames = [frame(4 * z, axes, *scale, echo=echo) for (z, echo), _, scale in own]
        share = ["PlaneOrientationSequence", "PixelMeasuresSequence"][: seed % 3]
        enhanced(tmp_path / f"{te}.dcm", [e[1] for e in own], frames, share, compress=seed == 1)
    picture = read_image(tmp_path)
    assert np.array_equal(rows_of(picture), VOLUME)
    assert picture.spacing == pytest.approx((3, 2, 4), abs=1e-4)
    assert picture.notes == ("Of 2 images of each slice (echoes or times), the first is used.",)


def test_a_map_of_zero_hz_with_its_scale_in_each_frame():
    assert not read_field_map(CASES / "fieldmap_zero_hz.dcm").values.any()


def test_interleaved_frames_are_put_in_order():
    picture = read_image(CASES / "interleaved.dcm")
    assert picture.spacing == (2, 2, 5)
    assert (np.diff((picture.values > 0).sum(axis=(0, 1))) > 0).all()


def test_a_mosaic_without_its_count_is_refused():
    with pytest.raises(InputError, match=r"mosaic\.dcm is a mosaic"):
        read_image(CASES / "mosaic.dcm")


@pytest.mark.parametrize("count", [("US", 5), ("UN", b"\x05\0")])
def test_a_mosaic_is_cut_into_its_slices(tmp_path, count):
    tiles = np.pad(VOLUME, ((0, 4), (0, 0), (0, 0))).reshape(3, 3, 6, 8)
    keys = {"ImageType": ["ORIGINAL", "PRIMARY", "M", "MOSAIC"], "SpacingBetweenSlices": 4}
    keys["private"] = {(0x19, "SIEMENS MR HEADER", 0x0A): count}
    for time in (2, 1):
        mosaic = time * np.block([list(row) for row in tiles])
        classic(tmp_path / f"{9 - time}.ima", mosaic, 0, InstanceNumber=time, **keys)
    picture = read_image(tmp_path)
    assert np.array_equal(rows_of(picture), VOLUME)
    assert picture.spacing == (3, 2, 4)


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scanner_s_mosaic_agrees_with_nibabel(tmp_path, reverse):
    source = Path(nibabel.__file__).parent / "nicom" / "tests" / "data" / "siemens_dwi_0.dcm.gz"
    if not source.exists():
        pytest.skip("this nibabel has no sample files")
    with warnings.catch_warnings(), gzip.open(source) as file:
        warnings.simplefilter("ignore")
        from nibabel.nicom.dicomwrappers import wrapper_from_data

        data = pydicom.dcmread(file)
        data.PixelData = np.random.default_rng(0).bytes(len(data.PixelData))
        if reverse:  # the image's own normal now runs against its tiles
            data.ImageOrientationPatient[:3] = [-x for x in data.ImageOrientationPatient[:3]]
        data.save_as(tmp_path / "mosaic.dcm")
        theirs = wrapper_from_data(data)
        expected = theirs.get_data().transpose(2, 0, 1)
    picture = read_image(tmp_path / "mosaic.dcm")
    assert np.array_equal(rows_of(picture), expected[::-1] if reverse else expected)
    assert picture.spacing == pytest.approx(theirs.voxel_sizes)


def philips_pair(folder):
    frames = [frame(z) for z in range(5)] + [frame(z, echo=0, kind="R") for z in range(5)]
    for each in frames[5:]:
        each.RealWorldValueMappingSequence = [
            item(
                RealWorldValueSlope=0.5,
                RealWorldValueIntercept=-500.0,
                MeasurementUnitsCodeSequence=[item(CodeValue="Hz")],
            )
        ]
    enhanced(folder / "IM_0001", [*VOLUME, *(2 * VOLUME)], frames)


def ge_pair(folder):
    for number, pixels in enumerate([*(VOLUME - 500), *VOLUME]):
        private = {
            (0x19, "GEMS_ACQU_01", 0x9C): ("LO", "3db0map"),
            (0x43, "GEMS_PARM_01", 0x30): ("SS", 2 * (number // 5)),
        }
        classic(folder / f"i{number}.MRDC.{number}", pixels, number % 5, private=private)


@pytest.mark.parametrize("write", [philips_pair, ge_pair])
def test_a_series_with_a_map_and_its_magnitude_serves_as_either(tmp_path, write):
    write(tmp_path)
    assert np.array_equal(rows_of(read_image(tmp_path)), VOLUME)
    field = read_field_map(tmp_path)
    assert np.array_equal(rows_of(field), VOLUME - 500)
    assert "the field map ones are used" in field.notes[0]


def test_a_field_map_must_be_a_frequency(tmp_path):
    path = classic(tmp_path / "a.dcm", VOLUME[0], 0, ImageType=["ORIGINAL", "PRIMARY", "P"])
    with pytest.raises(InputError, match="phase images, and no field map in Hz"):
        read_field_map(path)
    with pytest.raises(InputError, match="another unit"):
        read_field_map(classic(path, VOLUME[0], 0, RescaleType="ppm"))
    in_radians = read_field_map(classic(path, VOLUME[0], 0, RescaleType="rad/s"))
    assert rows_of(in_radians) == pytest.approx(VOLUME[0] / (2 * np.pi))
    assert "taken as Hz" in read_field_map(classic(path, VOLUME[0], 0)).notes[0]


def test_a_nifti_field_map_takes_its_unit_from_the_file_beside_it(tmp_path):
    path = tmp_path / "map.nii.gz"
    nibabel.Nifti1Image(np.full((4, 4, 4), 2 * np.pi), np.eye(4)).to_filename(path)
    assert read_field_map(path).values == pytest.approx(2 * np.pi)
    (tmp_path / "map.json").write_text(json.dumps({"Units": "rad/s"}))
    assert read_field_map(path).values == pytest.approx(1)
    (tmp_path / "map.json").write_text(json.dumps({"ImageType": ["ORIGINAL", "P"]}))
    with pytest.raises(InputError, match=r"map\.json"):
        read_field_map(path)


def test_a_field_map_is_never_colour(tmp_path):
    savemat(tmp_path / "map.mat", {"hz": VOLUME[:3].transpose(1, 2, 0)})
    assert np.array_equal(rows_of(read_field_map(tmp_path / "map.mat")), VOLUME[:3])
    Image.new("RGB", (8, 8), "red").save(tmp_path / "map.png")
    with pytest.raises(InputError, match="colour"):
        read_field_map(tmp_path / "map.png")


def test_a_missing_slice_is_filled_in_and_a_localizer_left_out(tmp_path):
    for z in (0, 1, 3, 4):
        classic(tmp_path / f"{z}.dcm", VOLUME[0] + 10 * z, 4 * z)
    classic(tmp_path / "localizer.dcm", VOLUME[1], 8, np.roll(AXIAL, 1, 0))
    picture = read_image(tmp_path)
    assert np.array_equal(rows_of(picture), VOLUME[0] + 10 * np.arange(5)[:, None, None])
    assert picture.spacing == (3, 2, 4)
    assert "left out" in picture.notes[0] and "interpolated to 5" in picture.notes[1]
    classic(tmp_path / "far.dcm", VOLUME[0], 400)
    with pytest.raises(InputError, match="4 to 384 mm apart"):
        read_image(tmp_path)


def test_three_planes_are_no_volume(tmp_path):
    frames = [frame(0, np.roll(AXIAL, turn, 0)) for turn in range(3)]
    with pytest.raises(InputError, match="several directions"):
        read_image(enhanced(tmp_path / "a.dcm", VOLUME[:3], frames))


def test_frames_without_places_of_their_own_keep_their_order(tmp_path):
    picture = read_image(classic(tmp_path / "a.dcm", VOLUME, 0, SliceThickness=4))
    assert np.array_equal(rows_of(picture), VOLUME)
    assert picture.spacing == (3, 2, 4)


def test_a_folder_may_hold_clutter_and_bare_files_but_no_damaged_slice(tmp_path):
    for z in range(5):
        path = classic(tmp_path / f"IM{z}", VOLUME[z], z)
    (tmp_path / "._IM0.dcm").write_bytes(b"\0\5\x16\7")
    (tmp_path / "DICOMDIR").write_bytes(bytes(128) + b"DICM")
    data = pydicom.dcmread(tmp_path / "IM0")
    del data.file_meta
    data.preamble = None
    data.save_as(tmp_path / "IM0", implicit_vr=True, little_endian=True)
    assert np.array_equal(rows_of(read_image(tmp_path)), VOLUME)
    whole = path.read_bytes()
    for lost in (10, 2 * VOLUME[0].size + 12):
        path.write_bytes(whole[:-lost])
        with pytest.raises(InputError, match=r"IM4 .* Copy it again"):
            read_image(tmp_path)


@pytest.mark.parametrize("suffix", [".png", ".TIF", ".npy"])
def test_a_folder_of_pictures_is_stacked_by_number(tmp_path, suffix):
    with pytest.raises(InputError, match="holds no slices"):
        read_image(tmp_path)
    for number, pixels in enumerate(VOLUME.astype(np.uint16), 8):
        path = tmp_path / f"slice{number}{suffix}"
        np.save(path, pixels) if suffix == ".npy" else Image.fromarray(pixels).save(path)
    assert np.array_equal(rows_of(read_image(tmp_path)), VOLUME)
    assert np.array_equal(rows_of(read_field_map(tmp_path)), VOLUME)
    path.rename(tmp_path / f"mask{suffix}")
    with pytest.raises(InputError, match="holds both"):
        read_image(tmp_path)
