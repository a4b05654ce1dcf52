"""One volume from the frames of a DICOM series. Only pixels and their spacing leave the files."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import get_args

import numpy as np

from seqdesign.common.arrays import Array, FloatArray
from seqdesign.common.errors import InputError
from seqdesign.formats.images.dicom_frames import (
    HZ_PER_UNIT,
    Content,
    Frame,
    frames_of,
    read_header,
)
from seqdesign.formats.images.picture import Picture, check_values, from_rows

_SAME_PLACE = 0.01  # mm
_SAME_DIRECTION = 1e-3
_UNEVEN = 0.1  # of the usual distance between slices
_NO_UNIT = ("", "us", "normalized", "no units")  # "US" is DICOM's "unspecified"


def read_dicom(files: Sequence[Path], source: Path, is_field_map: bool) -> Picture:
    """The volume in `files`: for a field map its frames in Hz, and otherwise its magnitude."""
    notes: list[str] = []
    frames = _of_content(_one_series(files, source), is_field_map, source, notes)
    frames = _one_per_place(_main_stack(frames, source, notes), notes)
    check_values((len(frames), *frames[0].shape), source)
    volume = _pixels(frames)
    if is_field_map:
        volume *= np.array([HZ_PER_UNIT.get(frame.unit, 1) for frame in frames])[:, None, None]
    elif frames[0].header.get("PhotometricInterpretation") == "MONOCHROME1":
        volume = volume.max() - volume

    column, row, gap = frames[0].spacing
    heights = np.array([frame.height for frame in frames], float)
    if len(frames) > 1 and not np.isnan(heights).any():
        volume, gap = _evenly_spaced(volume, heights, source, notes)
    return Picture(from_rows(volume), (column, row, gap), tuple(notes))


def _one_series(files: Sequence[Path], source: Path) -> list[Frame]:
    headers = {file: header for file in files if (header := read_header(file)) is not None}
    examples = {header.get("SeriesInstanceUID"): file for file, header in headers.items()}
    if len(examples) != 1:
        names = [str(file.relative_to(source)) for file in examples.values()]
        among = f" (one has {names[0]}, another {names[1]})" if names else ""
        raise InputError(
            f"{source} holds {len(examples)} DICOM image series{among}. Give a file, or a folder "
            "with one series."
        )
    return [frame for file, header in headers.items() for frame in frames_of(file, header)]


def _of_content(
    frames: list[Frame], is_field_map: bool, source: Path, notes: list[str]
) -> list[Frame]:
    """A series may hold a magnitude, a phase and a field map side by side."""
    held = [each for each in get_args(Content) if any(f.content == each for f in frames)]
    chosen = "field map" if is_field_map and "field map" in held else held[0]
    kept = [frame for frame in frames if frame.content == chosen]
    if is_field_map and chosen != "field map":
        if "phase" in held or len(held) > 1:
            raise InputError(
                f"{source} holds {' and '.join(held)} images, and no field map in Hz. Divide the "
                "phase difference in rad by 2π times the difference of the echo times in s, and "
                "save that as NIfTI or .npy."
            )
        notes.append("Its header does not mark it as a field map: the values are taken as Hz.")
    if is_field_map and any(frame.unit not in (*_NO_UNIT, *HZ_PER_UNIT) for frame in kept):
        raise InputError(f"{source} is in another unit than Hz or rad/s. Give a field map in Hz.")
    if len(held) > 1:
        notes.append(f"Of its {' and '.join(held)} images, the {chosen} ones are used.")
    elif not is_field_map and chosen not in ("magnitude", "unmarked"):
        notes.append(f"It holds {chosen} images, not a magnitude.")
    return kept


def _main_stack(frames: list[Frame], source: Path, notes: list[str]) -> list[Frame]:
    """The frames of one size and direction, without any localizer that came with them."""
    stacks: list[list[Frame]] = []
    for frame in frames:
        stack = next((stack for stack in stacks if _is_parallel(stack[0], frame)), None)
        if stack is None:
            stacks.append(stack := [])
        stack.append(frame)
        if len(stacks) > 100:  # a fan of slices
            break
    main = max(stacks, key=len)
    if 2 * len(main) <= len(frames):
        raise InputError(
            f"{source} holds slices of several directions or sizes, as a localizer does. Give one "
            "slice, or one stack of parallel slices."
        )
    if len(main) < len(frames):
        notes.append(
            f"{len(frames) - len(main)} slice(s) of another direction or size are left out."
        )
    return main


def _is_parallel(one: Frame, other: Frame) -> bool:
    if one.shape != other.shape or not np.allclose(one.spacing[:2], other.spacing[:2], rtol=1e-3):
        return False
    if one.orientation is None or other.orientation is None:
        return True
    return bool(np.abs(one.orientation - other.orientation).max() < _SAME_DIRECTION)


def _one_per_place(frames: list[Frame], notes: list[str]) -> list[Frame]:
    """In order along the normal; of several echoes or times, the first."""
    frames = sorted(frames, key=lambda frame: frame.rank)
    heights = np.array([frame.height for frame in frames], float)
    if np.isnan(heights).any():
        if len(frames) > 1:
            notes.append("Its slices have no positions, and are stacked by their numbers.")
        return frames
    order = np.argsort(heights, kind="stable")
    starts = np.flatnonzero(np.diff(heights[order], prepend=-np.inf) > _SAME_PLACE)
    if len(starts) < len(frames):
        most = np.diff(starts, append=len(frames)).max()
        notes.append(f"Of {most} images of each slice (echoes or times), the first is used.")
    return [frames[index] for index in np.minimum.reduceat(order, starts)]


def _pixels(frames: list[Frame]) -> FloatArray:
    volume = np.empty((len(frames), *frames[0].shape))
    uses = Counter((frame.file, frame.index) for frame in frames)
    mosaics: dict[tuple[Path, int], Array] = {}
    for place, frame in enumerate(frames):
        key = (frame.file, frame.index)
        try:
            stored = mosaics[key] if key in mosaics else frame.stored()
        except InputError:
            raise
        except (ValueError, AttributeError, OSError):  # their text can quote the header
            raise InputError(f"{frame.file} is cut short or damaged. Copy it again.") from None
        if uses[key] > 1:
            mosaics[key] = stored
        volume[place] = stored[frame.window]
    return volume


def _evenly_spaced(
    volume: FloatArray, heights: FloatArray, source: Path, notes: list[str]
) -> tuple[FloatArray, float]:
    """The volume with any missing slices filled in, and the distance between slices in mm."""
    gaps = np.diff(heights)
    usual = float(np.quantile(gaps, 0.5, method="lower"))
    if np.abs(gaps - usual).max() <= _UNEVEN * usual:
        return volume, float(gaps.mean())
    count = round((heights[-1] - heights[0]) / usual) + 1
    apart = f"{gaps.min():.3g} to {gaps.max():.3g} mm apart"
    if count > 2 * len(volume):
        raise InputError(
            f"{source} has slices {apart}. Give one evenly spaced stack, with none missing."
        )
    notes.append(
        f"Its {len(volume)} slices are {apart}, and are interpolated to {count} even ones."
    )
    even, gap = np.linspace(heights[0], heights[-1], count, retstep=True)
    at = np.interp(even, heights, np.arange(len(volume)))
    below = np.minimum(at.astype(int), len(volume) - 2)
    part = (at - below)[:, None, None]
    return volume[below] * (1 - part) + volume[below + 1] * part, float(gap)
