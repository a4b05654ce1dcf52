"""The protocol card that opens a design's report: what a physicist looks for on the console."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from seqdesign.building.sequence.scan import Scan
from seqdesign.formats.pulseq.timeline import sets_trid
from seqdesign.validation.run import Validation


def scan_time(validation: Validation) -> float:
    """Of a file as the scanner plays it, in s."""
    sequence = validation.sequence
    return sequence.duration + int(sets_trid(sequence).sum()) * validation.profile.segment_gap


def acceleration(scan: Scan, kind: str) -> float:
    """The Nyquist cells of one image, over those that its samples visit.

    Cells count in the whole matrix for Cartesian lines, and else in the ellipse that fits in it.
    """
    readout = scan.repetition.readout
    shots = readout.played.acquired[: readout.shots]
    dims, grid = shots.shape[2], scan.image.grid
    matrix, step = np.array(grid.matrix[:dims]), grid.k_step[:dims]
    places = readout.sampling.times[readout.navigator_samples :] / readout.clock.raster
    index = np.minimum(places.astype(int), shots.shape[1] - 2)
    share, is_visited = (places - index)[:, None], np.zeros(matrix, bool)
    for k in shots:
        cells = np.rint((k[index] * (1 - share) + k[index + 1] * share) / step) + matrix // 2
        is_visited[*cells[((cells >= 0) & (cells < matrix)).all(axis=1)].astype(int).T] = True
    if kind not in ("cartesian", "epi"):
        axes = np.ix_(*((np.arange(size) - size // 2) / (size / 2) for size in matrix))
        is_visited = is_visited[np.asarray(sum(axis**2 for axis in axes)) < 1]
    return is_visited.size / max(int(is_visited.sum()), 1)


def card_rows(scan: Scan, facts: dict[str, Any], files: Sequence[Validation]) -> dict[str, str]:
    """`facts` is `Summary.to_json`. Any calibration scan is the last of `files`."""
    sequence, image, grid = facts["sequence"], scan.image, scan.image.grid
    times = [scan_time(each) for each in files]
    calibration = (
        f", and {_duration(times.pop())} of calibration" if scan.exam.calibration_matrix else ""
    )
    voxel = [*(1e3 * np.divide(grid.fov, grid.matrix)), 1e3 * image.thickness][:3]
    coverage = f"{_product(1e3 * np.array(grid.fov))} mm at {_product(grid.matrix)}"
    bandwidth = f"{sequence['bandwidth_hz_per_pixel']:.4g} Hz"
    if spacing := facts["trajectory"]["choices"].get("echo_spacing_us"):
        bandwidth += f" along y; {1e6 / spacing:.0f} Hz along x, on average over a line"
    partitions = f" × {sequence['partitions']} partitions" * (sequence["partitions"] > 1)
    rows = {
        "Scan time": _duration(sum(times))
        + f" in {len(times)} files" * (len(times) > 1)
        + calibration,
        "Resolution": f"{_product(voxel)} mm",
        "Field of view": coverage + f", {image.slices} slices" * (image.slices > 1),
        "TE": f"{', '.join(f'{te:.4g}' for te in sequence['echo_times_ms'])} ms",
        "TR": f"{sequence['tr_ms']:.5g} ms",
        "TI": sequence["ti_ms"]
        and f"{sequence['ti_ms']:.5g} ms, every {sequence['inversion_period_ms']:.5g} ms",
        "Flip angle": f"{sequence['flip_deg']:g}°",
        "Bandwidth per pixel": bandwidth,
        "Acceleration": _acceleration(facts["protocol"]["trajectory"], sequence["acceleration"]),
        "Time per volume": _duration(sequence["volume_time_s"])
        + f", {scan.exam.repetitions} volumes" * (scan.exam.repetitions > 1),
        "Readout": f"{facts['protocol']['trajectory']['kind']}, {sequence['shots']} × "
        f"{sequence['readout_ms']:.4g} ms{partitions}",
        "Sequence": scan.repetition.kind.description
        + f", {scan.contrast.nucleus}" * (scan.contrast.nucleus != "1H"),
    }
    return {name: text for name, text in rows.items() if text}


def next_step(scan: Scan, files: Sequence[Validation]) -> str:
    """How the files get onto this vendor's scanner."""
    profile, names = scan.profile, ", ".join(each.sequence.path.name for each in files)
    if profile.vendor == "ge":
        count = scan.image.slices * len(scan.repetition.echo_times)
        count = count if scan.repetition.kind.interleaves_slices else 1
        return (
            f"In MATLAB, convert {names} for the pge2 interpreter, run pge2.check and "
            f"pge2.validate, and write the .pge file with pge2.serialize and pislquant = {count}. "
            "Try it in GE's simulator, then on a phantom."
        )
    if profile.vendor == "siemens":
        version = ".".join(
            map(str, files[0].sequence.version[: 2 + (files[0].sequence.version >= (1, 5, 1))])
        )
        return (
            f"Copy {names} to the scanner's Pulseq folder, and choose it in the Pulseq sequence "
            f"(interpreter {version} or later). Scan a phantom first, export the raw data, and run "
            f"seqdesign recon RAW.dat --seq {files[0].sequence.path.name}"
        )
    return f"{profile.name} is no real scanner. Design again with yours: see seqdesign scanners."


def _acceleration(trajectory: dict[str, Any], overall: float) -> str:
    """For lines, the skipping and the partial Fourier fraction apart, and then their net effect."""
    parts = []
    if trajectory["kind"] in ("cartesian", "epi"):
        if trajectory["acceleration"] > 1 and trajectory.get("calibration_lines"):
            parts.append(f"{trajectory['calibration_lines']} calibration lines")
        if trajectory["partial_fourier"] < 1:
            parts.append(f"partial Fourier {trajectory['partial_fourier']:g}")
    if not parts:
        return f"{overall:.1f}"
    return f"{trajectory['acceleration']:g} along y, {', '.join(parts)}; {overall:.1f} in all"


def _product(sizes: Any) -> str:
    return " × ".join(f"{size:.4g}" if size >= 10 else f"{size:.3g}" for size in sizes)


def _duration(seconds: float) -> str:
    if seconds >= 59.5:
        return "{} min {} s".format(*divmod(round(seconds), 60))
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.4g} ms"
