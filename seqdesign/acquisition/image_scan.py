"""From any .seq file to the readouts and the grid of one image."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from seqdesign.acquisition.samples import AdcTrace
from seqdesign.common import progress
from seqdesign.common.arrays import FloatArray
from seqdesign.common.errors import InputError
from seqdesign.common.grid import Grid
from seqdesign.pulseq.kspace import Acquisition, acquisitions
from seqdesign.pulseq.reader import SequenceFile, read_sequence
from seqdesign.validation.nucleus import choose_nucleus

MAX_SAMPLES = 30_000_000
FLAT = 2e-3
"""k-space has no extent in a direction where it spans under this fraction of its longest."""


class ImageChoice(Protocol):
    """Settings that pick an image by `slice`, `echo` and `repetition`, and may give its grid."""

    @property
    def fov_mm(self) -> tuple[float, ...] | None: ...

    @property
    def matrix(self) -> tuple[int, ...] | None: ...


@dataclass(frozen=True)
class ImageScan:
    """One slice (or volume), echo and repetition of a file.

    `axes` names the scanner axis of each column of k. `counts` holds how many slices, echoes and
    repetitions the file has. `b0` is in T and `gamma` in Hz/T; `duration` is the whole file's.
    """

    path: Path
    grid: Grid
    axes: str
    readouts: list[AdcTrace]
    counts: dict[str, int]
    duration: float
    b0: float | None
    gamma: float


def read_scan(path: Path, settings: ImageChoice) -> ImageScan:
    sequence = read_sequence(path)
    events = _imaging(sequence)
    counts: dict[str, int] = {}

    def choose(items: list[Any], name: str, keys: list[Any]) -> list[Any]:
        values, index = sorted(set(keys)), getattr(settings, name)
        counts[name] = len(values)
        if index >= len(values):
            raise InputError(f"{path} has no {name} {index}. Give --{name} 0 to {len(values) - 1}.")
        return [item for item, key in zip(items, keys, strict=True) if key == values[index]]

    slices = _keys(events, "SLC") or [(round(event.excitation_frequency),) for event in events]
    events = choose(events, "slice", slices)
    events = choose(events, "repetition", _keys(events, "REP", "SET", "PHS") or [0] * len(events))
    if sum(event.samples for event in events) > MAX_SAMPLES:
        raise InputError(f"{path} is over the preview's limit of {MAX_SAMPLES:,} samples an image.")
    with progress.task("Tracing k-space", len(events)) as advance:
        traced = [_trace(event, advance) for event in events]
    traced = choose(traced, "echo", _keys(events, "ECO") or _repeats(traced))

    stated = _stated_fov(sequence)
    axes, basis = _encoded_axes(np.concatenate([k for _, k in traced]), stated, path)
    readouts = [AdcTrace(k @ basis, event.dephasing_times, event.dwell) for event, k in traced]
    fov = _fov(stated, axes, basis, settings, path)
    grid = Grid(fov, _matrix(sequence, readouts, fov, axes, settings))
    b0 = sequence.number("B0")
    b0 = b0 if b0 is not None and 0 < b0 <= 30 else None
    gamma = choose_nucleus(sequence, None).gamma
    return ImageScan(path, grid, axes, readouts, counts, sequence.duration, b0, gamma)


def _imaging(sequence: SequenceFile) -> list[Acquisition]:
    """The ADC events that follow an excitation and are not navigators, noise or calibration."""

    def is_imaging(event: Acquisition) -> bool:
        label = event.labels.get
        aside = label("NAV") or label("NOISE") or (label("REF") and not label("IMA"))
        return event.excitation_time is not None and event.samples > 0 and not aside

    events = list(filter(is_imaging, acquisitions(sequence)))
    if not events:
        raise InputError(
            f"{sequence.path} forms no image: it has no ADC event after an excitation, other "
            "than navigators, noise and calibration scans."
        )
    return events


def _trace(event: Acquisition, advance: Callable[[int], None]) -> tuple[Acquisition, FloatArray]:
    advance(1)
    return event, event.k


def _keys(events: list[Acquisition], *labels: str) -> list[tuple[int, ...]] | None:
    """The values of some labels at each event, or None if they never change."""
    keys = [tuple(event.labels.get(label, 0) for label in labels) for event in events]
    return keys if len(set(keys)) > 1 else None


def _repeats(traced: list[tuple[Acquisition, FloatArray]]) -> list[int]:
    """Unlabelled echoes: an excitation reads each of its paths, either way, equally often."""
    seen: Counter[Any] = Counter()
    echoes = []
    for event, k in traced:
        outline = np.round(np.concatenate([k.min(axis=0), k.max(axis=0)]) / 2 + 0.137)
        key = event.excitation, len(k), *outline.tolist()
        echoes.append(seen[key])
        seen[key] += 1
    return echoes if len(set(seen.values())) == 1 else [0] * len(traced)


def _numbers(sequence: SequenceFile, key: str) -> FloatArray | None:
    """A definition as x, y, z; a missing value repeats the one before it."""
    try:
        values = np.array((sequence.definition(key) or "").replace(",", " ").split(), float)
    except ValueError:
        return None
    if not 1 <= values.size <= 3 or not np.isfinite(values).all() or values[:2].min() <= 0:
        return None
    return np.pad(values, (0, 3 - values.size), "edge")


def _stated_fov(sequence: SequenceFile) -> FloatArray | None:
    """In m. Older files give it in mm."""
    fov = _numbers(sequence, "FOV")
    return fov * 1e-3 if fov is not None and fov.max() > 2 else fov


def _encoded_axes(k: FloatArray, fov: FloatArray | None, path: Path) -> tuple[str, FloatArray]:
    """The names of the image's axes, and their directions as columns."""
    subset = k[:: len(k) // 200_000 + 1]
    directions = np.linalg.eigh(np.cov(subset.T, bias=True))[1]
    spans = np.ptp(subset @ directions, axis=0)
    rank = int(np.sum(spans > max(FLAT * spans.max(), 0.5)))
    extent = np.ptp(k, axis=0)
    encoded = extent > FLAT * extent.max()
    if fov is not None and fov.min() > 0:  # A little drift across a thin slice encodes nothing.
        encoded &= (extent * fov > 0.5) | (extent > 0.05 * extent.max())
    if rank < 2 or encoded.sum() < 2:
        shape = "along one line" if rank else "at one point"
        raise InputError(f"{path} forms no image: its samples lie {shape} of k-space.")
    if rank >= encoded.sum():
        return "".join(np.array(list("xyz"))[encoded]), np.eye(3)[:, encoded]
    # An oblique plane takes the two scanner axes that lie nearest to it.
    normal = directions[:, spans.argmin()]
    nearest = np.delete(np.arange(3), np.abs(normal).argmax())
    basis, triangle = np.linalg.qr((np.eye(3) - np.outer(normal, normal))[:, nearest])
    return "".join("xyz"[axis] for axis in nearest), basis * np.sign(np.diag(triangle))


def _per_axis(values: tuple[Any, ...], axes: str, flag: str, path: Path) -> tuple[Any, ...]:
    if len(values) == 1:
        return values * len(axes)
    if len(values) == 3:
        return tuple(values["xyz".index(axis)] for axis in axes)
    if len(axes) == 3:
        raise InputError(f"{path} encodes three axes. Give {flag} one value, or three.")
    return values


def _fov(
    stated: FloatArray | None, axes: str, basis: FloatArray, settings: ImageChoice, path: Path
) -> tuple[float, ...]:
    if settings.fov_mm is not None:
        return tuple(mm * 1e-3 for mm in _per_axis(settings.fov_mm, axes, "--fov-mm", path))
    if stated is not None and np.count_nonzero(basis) > len(axes):
        return tuple(np.sort(stated)[:0:-1].tolist())
    if stated is None or min(stated @ basis) <= 0:
        raise InputError(
            f"{path} does not define its field of view (FOV). Give it in mm: --fov-mm 256"
            f"{',256,128' if len(axes) == 3 else ''}, for example."
        )
    return tuple((stated @ basis).tolist())


def _matrix(
    sequence: SequenceFile,
    readouts: list[AdcTrace],
    fov: tuple[float, ...],
    axes: str,
    settings: ImageChoice,
) -> tuple[int, ...]:
    """As given, or as defined, or the least even matrix that holds the samples."""
    if settings.matrix is not None:
        return _per_axis(settings.matrix, axes, "--matrix", sequence.path)
    stated = _numbers(sequence, "Matrix") if settings.fov_mm is None else None
    if stated is not None:
        matrix = _per_axis(tuple(int(side) for side in stated), axes, "--matrix", sequence.path)
        if min(matrix) >= 2:
            return matrix
    reach = np.max([np.abs(readout.k).max(axis=0) for readout in readouts], axis=0) * fov
    return tuple(2 * max(1, int(np.ceil(cells - 0.05))) for cells in reach)
