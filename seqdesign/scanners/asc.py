"""Siemens .asc gradient files: the SAFE parameters and the acoustic resonances in them."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from seqdesign.common.errors import InputError
from seqdesign.common.files import admitted, read_text
from seqdesign.scanners.pns import SafeAxis, SafeModel
from seqdesign.scanners.resonance import HIGHEST_FREQUENCY, Band

MAX_FILES = 50
_COIL = "asGPAParameters[0].sGCParameters."
_NERVE_PREFIXES = ("GradPatSup.Phys.PNS.", "")
_CARDIAC_PREFIXES = ("GradPatSup.Phys.CarNS.",)
_RESONANCE_PREFIXES = (_COIL + "aflAcousticResonance", "aflGCAcousticResonance")


@dataclass(frozen=True)
class GradientFile:
    """What an .asc file holds. A model is None where the file has none."""

    nerve: SafeModel | None
    cardiac: SafeModel | None
    bands: tuple[Band, ...]


def read_asc(path: Path) -> GradientFile:
    """Read `path` and the files that it includes."""
    table = _Table(path)
    result = GradientFile(
        _model(table, _NERVE_PREFIXES), _model(table, _CARDIAC_PREFIXES), _bands(table)
    )
    if result == GradientFile(None, None, ()):
        raise InputError(
            f"{path} has no SAFE parameters (flGSWDTauX) and no resonances. Use the scanner's "
            "MP_GPA_*.asc or MP_GradSys_*.asc, with the files that it includes beside it."
        )
    return result


class _Table:
    """The `key = value` lines of a file and its includes. Later lines win."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.entries: dict[str, tuple[str, str]] = {}
        self._files = 0
        self._read(path)

    def _read(self, path: Path) -> None:
        self._files += 1
        for number, line in enumerate(read_text(path).split("\n"), 1):
            place = f"{path}, line {number}"
            line = re.split(r"#|//", line)[0].strip()
            if line.upper().startswith("$INCLUDE"):
                if self._files >= MAX_FILES:
                    raise InputError(f"{place}: the files include each other. Remove this line.")
                self._read(_included(path.parent, line[len("$INCLUDE") :], place))
            elif "=" in line:
                key, value = line.split("=", 1)
                self.entries["".join(key.split()).casefold()] = (value.strip(' \t";'), place)

    def __contains__(self, key: str) -> bool:
        return key.casefold() in self.entries

    def number(self, key: str, low: float, high: float) -> float:
        if key not in self:
            raise InputError(f"{self.path}: {key} is missing. Use the scanner's complete file.")
        text, place = self.entries[key.casefold()]
        try:
            value = float(int(text, 16)) if "0x" in text.lower() else float(text)
        except (ValueError, OverflowError):
            value = math.nan
        if not low <= value <= high:
            raise InputError(
                f"{place}: {key} should be a number from {low:g} to {high:g}, not {text!r:.40}."
            )
        return value


def _included(folder: Path, name: str, place: str) -> Path:
    """The scanner's files name each other in any case, with or without folder and suffix."""
    relative = Path(name.strip(" \t\"'<>").replace("\\", "/"))
    wanted = {relative.name.casefold(), f"{relative.name}.asc".casefold()}
    for parent in (folder / relative.parent, folder):
        try:
            found = sorted(path for path in parent.iterdir() if path.name.casefold() in wanted)
        except OSError:
            continue
        if found:
            return admitted(found[0])
    raise InputError(f"{place}: the included file {relative} is missing. Copy it into {folder}.")


def _model(table: _Table, prefixes: tuple[str, ...]) -> SafeModel | None:
    for prefix in prefixes:
        start = f"{prefix}flGSWD".casefold()
        starts = (start + "tau", start + "stimulationlimit")
        if any(key.startswith(starts) for key in table.entries):
            x, y, z = (_axis(table, prefix, letter) for letter in "XYZ")
            return SafeModel((x, y, z))
    return None


def _axis(table: _Table, prefix: str, letter: str) -> SafeAxis:
    shares, taus = [0.0] * 3, [0.0] * 3
    for index in range(3):
        # These files leave out entries that are zero.
        if (key := f"{prefix}flGSWDA{letter}[{index}]") in table:
            shares[index] = table.number(key, 0, 1)
        if shares[index]:
            taus[index] = 1e-3 * table.number(f"{prefix}flGSWDTau{letter}[{index}]", 0, 100)
    if abs(sum(shares) - 1) > 0.001 + 1e-9:
        raise InputError(
            f"{table.path}: {prefix}flGSWDA{letter}[0..2] add up to {sum(shares):g}, not 1. "
            "Use the scanner's complete file."
        )
    scale_key = f"{_COIL}flGScaleFactor{letter}"
    if scale_key not in table and f"flGCGScaleFactor{letter}" in table:
        scale_key = f"flGCGScaleFactor{letter}"
    return SafeAxis(
        (taus[0], taus[1], taus[2]),
        (shares[0], shares[1], shares[2]),
        limit=table.number(f"{prefix}flGSWDStimulationLimit{letter}", 0.1, 1e4),
        scale=table.number(scale_key, 1e-3, 10),
    )


def _bands(table: _Table) -> tuple[Band, ...]:
    bands = []
    for prefix in _RESONANCE_PREFIXES:
        pattern = re.escape(f"{prefix}Frequency".casefold()) + r"(\[\d+\])"
        for match in filter(None, (re.fullmatch(pattern, key) for key in table.entries)):
            if centre := table.number(f"{prefix}Frequency{match[1]}", 0, HIGHEST_FREQUENCY):
                width = table.number(f"{prefix}Bandwidth{match[1]}", 0, 2 * centre)
                bands.append(Band(centre - width / 2, centre + width / 2))
    return tuple(bands)
