"""Finding the slices in a folder, as scanners and people export them."""

import re
from itertools import islice
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.formats.images.picture import MAX_FILES

_DEEPEST = 6  # levels of subfolders; a scanner's export has patient, study and series
_PICTURES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".npy")


def is_dicom(file: Path) -> bool:
    if file.name.casefold().endswith((".dcm", ".ima")):
        return True
    with file.open("rb") as stream:
        head = stream.read(132)
    # Old exports have no preamble, and begin with an early element of group 0008.
    is_bare = head[:2] == b"\x08\0" and head[2:4] in (b"\0\0", b"\x05\0", b"\x08\0", b"\x16\0")
    return head[128:] == b"DICM" or is_bare


def slice_files(folder: Path) -> list[Path]:
    """The DICOM files, or else the pictures, at the first depth under `folder` that has any.

    They are in natural order, with slice2 before slice10.
    """
    folders, seen = [folder], 0
    for _ in range(_DEEPEST):
        found = (path for each in folders for path in each.iterdir())
        paths = list(islice(found, MAX_FILES + 1 - seen))
        if (seen := seen + len(paths)) > MAX_FILES:
            raise InputError(
                f"{folder} has over {MAX_FILES:,} files. Give the folder of one series."
            )
        paths = sorted((path for path in paths if not _is_clutter(path)), key=_natural)
        files = [path for path in paths if path.is_file()]
        if dicoms := [file for file in files if is_dicom(file)]:
            return dicoms
        if pictures := [file for file in files if file.suffix.casefold() in _PICTURES]:
            return _one_set(pictures, folder)
        folders = [path for path in paths if path.is_dir()]
    raise InputError(
        f"{folder} holds no slices. Give a file, or a folder of DICOM, PNG, TIFF, JPEG or .npy."
    )


def _is_clutter(path: Path) -> bool:
    return path.name.startswith(".") or path.stem.upper() in ("DICOMDIR", "DIRFILE", "__MACOSX")


def _natural(path: Path) -> list[tuple[str, int]]:
    parts = re.findall(r"(\D*)(\d*)", str(path).casefold())
    return [(text, int(digits or -1)) for text, digits in parts]


def _one_set(pictures: list[Path], folder: Path) -> list[Path]:
    """Pictures have no positions, so only names that differ by a number give them an order."""
    names = {(file.parent, re.sub(r"\d+", "#", file.name.casefold())): file for file in pictures}
    if len(names) > 1:
        one, other, *_ = (file.relative_to(folder) for file in names.values())
        raise InputError(
            f"{folder} holds both {one} and {other}. Keep only the slices of one volume there, "
            "with names that differ by a number."
        )
    return pictures
