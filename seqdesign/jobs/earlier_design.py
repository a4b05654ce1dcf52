"""The files of an earlier design in the output folder, which someone might scan by mistake."""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.common.files import read_text
from seqdesign.formats.pulseq.reader import read_sequence
from seqdesign.formats.pulseq.writer import one_word

_SUFFIX = r"_part\d+\.seq|_calibration\.seq"
_OUR_DEFINITIONS = {"Matrix", "SliceGap", "FlipAngle", "Nucleus", "Gamma", "B0"}


def earlier_files(folder: Path, name: str) -> list[str]:
    """The names of an earlier design's files in `folder`, to be removed by one called `name`.

    A file counts only if the earlier report lists it, or if it has this design's name and our
    signature still matches. A complete scan under another name stays, as nobody would mistake it
    for this one.
    """
    found: set[str] = set()
    # A report.json that cannot be read as ours belongs to someone else, and is ignored.
    with suppress(
        InputError, ValueError, LookupError, TypeError, AttributeError, OSError, RecursionError
    ):
        found |= _listed(folder, name, json.loads(read_text(folder / "report.json")))
    pattern = re.compile(rf"{re.escape(name)}({_SUFFIX}|\.seq)")
    for path in folder.glob("*.seq"):
        if path.name not in found and pattern.fullmatch(path.name) and _is_ours(path):
            found.add(path.name)
    return sorted(each for each in found if (folder / each).is_file())


def _listed(folder: Path, name: str, report: dict) -> set[str]:
    tables = report["protocol"]
    is_multiband = tables["image"].get("multiband", 1) > 1
    # A complete scan under another name stays, and keeps its b-values.
    has_b_table = tables["contrast"].get("b_values") and report["name"] == name
    written = {
        f"{name}.bval": has_b_table,
        f"{name}.bvec": has_b_table,
        "trajectory.cfl": tables["output"]["bart"],
        "trajectory.hdr": tables["output"]["bart"],
        "trajectory.h5": tables["output"]["ismrmrd"],
        "kspace_calibration.npz": tables["exam"]["calibration_matrix"] or is_multiband,
        "preview.png": report["preview"],
    }
    found = {file for file, was_written in written.items() if was_written}
    for validation in (report["validation"], *report["other_validations"]):
        file = Path(validation["file"]).name
        if (file == f"{name}.seq" or re.search(f"({_SUFFIX})$", file)) and (
            folder / file
        ).is_file():
            with (folder / file).open("rb") as stream:
                if hashlib.file_digest(stream, "sha256").hexdigest() == validation["sha256"]:
                    found.add(file)
    return found


def _is_ours(path: Path) -> bool:
    try:
        sequence = read_sequence(path)
    except InputError:
        return False
    is_named = sequence.definitions.get("Name") == one_word(path.stem)
    is_signed = sequence.signature.state == "valid"
    return is_named and is_signed and set(sequence.definitions) >= _OUR_DEFINITIONS
