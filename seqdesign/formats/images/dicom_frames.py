"""The 2D frames in a DICOM file, classic, enhanced or mosaic, each with its own place and scale."""

from dataclasses import dataclass, replace
from math import ceil, sqrt
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pydicom
from pydicom.multival import MultiValue
from pydicom.pixels import apply_color_lut, apply_modality_lut, pixel_array
from pydicom.uid import ImplicitVRLittleEndian

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.formats.images.picture import check_values, grey

Content = Literal["magnitude", "unmarked", "real", "imaginary", "phase", "field map"]

_PIXELS = ("PixelData", "FloatPixelData", "DoubleFloatPixelData")
_DEFERRED = 100_000  # bytes; larger values stay on disk until they are needed
_CONTENTS: dict[Content, set[str]] = {
    "field map": {"FIELD_MAP", "B0 MAP", "B0"},
    "phase": {"P", "PHASE"},
    "imaginary": {"I", "IMAGINARY"},
    "real": {"R", "REAL"},
    "magnitude": {"M", "MAGNITUDE"},
}
_GE_CONTENTS: dict[int, Content] = {0: "magnitude", 1: "phase", 2: "real", 3: "imaginary"}
_GE_MAP_PARTS: dict[int, Content] = {0: "field map", 2: "magnitude"}
_GE_FIELD_MAPS = {"b0map", "3db0map", "b0rf"}
HZ_PER_UNIT = {"hz": 1.0, "rad/s": 1 / (2 * np.pi)}


@dataclass(frozen=True)
class Frame:
    """One slice at one echo and time. Its pixels are read only when asked for.

    Attributes:
        index: Its number in a multi-frame file.
        window: Its rows and columns in the stored image: all, or a tile of a mosaic.
        orientation: The directions of a row and of a column, if given.
        height: Its place along the normal, in mm, if given.
        spacing: Between columns, rows and slices, in mm.
        unit: That of its scaled values, in lower case, or "".
        scale: The part of the header that turns stored values into those.
        rank: Its order among frames at one place: by echo, then time, then number.
    """

    file: Path
    header: Any
    index: int
    window: tuple[slice, slice]
    orientation: FloatArray | None
    height: float | None
    spacing: tuple[float, float, float]
    content: Content
    unit: str
    scale: Any
    rank: tuple[float, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.window)

    def stored(self) -> Array:
        """The whole stored image, scaled, as (row, column)."""
        syntax = self.header.file_meta.TransferSyntaxUID
        try:
            values = pixel_array(self.header, index=self.index)
        except (RuntimeError, NotImplementedError):
            name = syntax.name if syntax.name != syntax else "a private method"
            raise InputError(
                f"{self.file} is compressed ({name}), and cannot be decoded here. Run "
                "`pip install python-gdcm`, or export the image uncompressed."
            ) from None
        if self.header.get("PhotometricInterpretation") == "PALETTE COLOR":
            values = apply_color_lut(values, self.header)
        if values.ndim == 3:
            return grey(values)
        if "RealWorldValueSlope" in self.scale:
            intercept = self.scale.get("RealWorldValueIntercept") or 0
            return values * float(self.scale.RealWorldValueSlope) + intercept
        if self.scale.get("ModalityLUTSequence"):
            return apply_modality_lut(values, self.scale)
        slope, intercept = (self.scale.get(key) for key in ("RescaleSlope", "RescaleIntercept"))
        return values * float(slope or 1) + float(intercept or 0)


def read_header(file: Path) -> Any | None:
    """The file's data set, if it is an image."""
    header = pydicom.dcmread(file, defer_size=_DEFERRED, force=True)
    if "TransferSyntaxUID" not in header.file_meta:  # exported without its preamble
        header.file_meta.TransferSyntaxUID = ImplicitVRLittleEndian
    if any(key in header for key in _PIXELS):
        return header
    if "Rows" in header and "SpectroscopyData" not in header:
        raise InputError(f"{file} ends before its pixels. Copy it again.")
    return None


def frames_of(file: Path, header: Any) -> list[Frame]:
    count = int(header.get("NumberOfFrames") or 1)
    check_values((count, max(header.Rows * header.Columns, 1000)), file)
    groups = header.get("PerFrameFunctionalGroupsSequence") or [{}] * count
    if len(groups) != count:
        raise InputError(f"{file} has {count} frames but describes {len(groups)}. Export it again.")
    frames = [_frame(file, header, index, own) for index, own in enumerate(groups)]
    if "MOSAIC" in _words(header.get("ImageType")):
        return [tile for frame in frames for tile in _tiles(frame)]
    return frames


def _frame(file: Path, header: Any, index: int, own: Any) -> Frame:
    shared = (header.get("SharedFunctionalGroupsSequence") or [{}])[0]

    def group(name: str) -> Any:
        """Enhanced files keep a value for each frame or for all; classic ones, at the top."""
        return (own.get(name) or shared.get(name) or [header])[0]

    cosines = group("PlaneOrientationSequence").get("ImageOrientationPatient")
    orientation = np.array(cosines, float).reshape(2, 3) if cosines else None
    position = group("PlanePositionSequence").get("ImagePositionPatient")
    if int(header.get("NumberOfFrames") or 1) > 1 and not own.get("PlanePositionSequence"):
        height = None  # the one position is the first frame's
    elif position:
        normal = [0, 0, 1] if orientation is None else np.cross(*orientation)
        height = float(np.dot(normal, np.array(position, float)))
    else:
        height = _number(header.get("SliceLocation"))

    measures = group("PixelMeasuresSequence")
    sizes = measures.get("PixelSpacing") or header.get("PixelAspectRatio") or (1, 1)
    row, column = (float(size) or 1.0 for size in sizes)
    gap = measures.get("SpacingBetweenSlices") or header.get("SpacingBetweenSlices")
    gap = gap or measures.get("SliceThickness") or row

    scale, unit = _scale(group("PixelValueTransformationSequence"), own, shared, header)
    place, echo = group("FrameContentSequence"), group("MREchoSequence")
    rank = [
        echo.get("EffectiveEchoTime") or header.get("EchoTime"),
        place.get("TemporalPositionIndex") or header.get("TemporalPositionIdentifier"),
        place.get("InStackPositionNumber"),
        *_listed(place.get("DimensionIndexValues")),
        header.get("InstanceNumber"),
        header.get("AcquisitionNumber"),
        index,
    ]
    is_field = unit in HZ_PER_UNIT
    return Frame(
        file=file,
        header=header,
        index=index,
        window=(slice(0, header.Rows), slice(0, header.Columns)),
        orientation=orientation,
        height=height,
        spacing=(column, row, abs(float(gap))),
        content="field map" if is_field else _content(group("MRImageFrameTypeSequence"), header),
        unit=unit,
        scale=scale,
        rank=tuple(_number(value) or 0.0 for value in rank),
    )


def _scale(rescale: Any, *holders: Any) -> tuple[Any, str]:
    """Where the slope and intercept are, and their unit. A stated frequency comes first."""
    for holder in holders:
        for mapping in holder.get("RealWorldValueMappingSequence") or ():
            code = (mapping.get("MeasurementUnitsCodeSequence") or [{}])[0]
            unit = str(code.get("CodeValue") or "").lower()
            if unit in HZ_PER_UNIT and "RealWorldValueSlope" in mapping:
                return mapping, unit
    return rescale, str(rescale.get("RescaleType") or "").strip().lower()


def _content(frame_type: Any, header: Any) -> Content:
    words = _words(frame_type.get("FrameType") or header.get("ImageType"))
    words |= _words(frame_type.get("ComplexImageComponent"))
    if content := next((name for name, marks in _CONTENTS.items() if marks & words), None):
        return content
    # GE's field mapping puts its map and its magnitude in one series, with one image type.
    programs = {_private(header, 0x0019, at, "GEMS_ACQU_01") for at in (0x9C, 0x9E)}
    if _GE_FIELD_MAPS & {str(name).strip().lower() for name in programs}:
        return _GE_MAP_PARTS.get(_private(header, 0x0043, 0x30, "GEMS_PARM_01"), "unmarked")
    return _GE_CONTENTS.get(_private(header, 0x0043, 0x2F, "GEMS_PARM_01"), "unmarked")


def _tiles(frame: Frame) -> list[Frame]:
    """A Siemens mosaic holds its slices row by row, in the smallest square that has room."""
    from nibabel.nicom import csareader

    try:
        csa = csareader.get_csa_header(frame.header)
    except (csareader.CSAError, ValueError, AssertionError, TypeError):
        csa = None  # anonymisers blank it
    count = csa and csareader.get_n_mosaic(csa)
    count = int(count or _private(frame.header, 0x0019, 0x0A, "SIEMENS MR HEADER") or 0)
    side = ceil(sqrt(count))
    if not count or frame.shape[0] % side or frame.shape[1] % side:
        raise InputError(
            f"{frame.file} is a mosaic of several slices, but its header does not say how they "
            "are tiled. Export it with Siemens' private tags, or as single slices or NIfTI."
        )
    # Tiles may run against the normal of the image's rows and columns.
    step = frame.spacing[2]
    direction = csareader.get_slice_normal(csa) if csa else None
    if direction is not None and frame.orientation is not None:
        step = float(np.copysign(step, direction @ np.cross(*frame.orientation)))
    rows, columns = frame.shape[0] // side, frame.shape[1] // side
    tiles = []
    for tile in range(count):
        top, left = rows * (tile // side), columns * (tile % side)
        window = (slice(top, top + rows), slice(left, left + columns))
        tiles.append(replace(frame, window=window, height=(frame.height or 0) + tile * step))
    return tiles


def _private(header: Any, group: int, element: int, owner: str) -> Any:
    """A vendor's own text or small integer, or None."""
    try:
        value = header.private_block(group, owner)[element].value
    except KeyError:
        return None
    if isinstance(value, bytes):  # its type was lost on the way
        return int.from_bytes(value, "little") if len(value) == 2 else value.decode("latin-1")
    return value[0] if isinstance(value, MultiValue | list) else value


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, MultiValue | list) else [value] if value else []


def _words(value: Any) -> set[str]:
    return {str(word).strip().upper() for word in _listed(value)}


def _number(value: Any) -> float | None:
    return None if value in (None, "") else float(value)
