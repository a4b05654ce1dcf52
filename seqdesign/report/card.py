"""The protocol card that opens a design's report: what a physicist looks for on the console."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from seqdesign.building.sequence.scan import Scan
from seqdesign.building.trajectories.acceleration import along_y, along_z
from seqdesign.common.plurals import counted
from seqdesign.formats.pulseq.timeline import sets_trid
from seqdesign.scanners.vendors.vendor import Delivery
from seqdesign.validation.run import Validation


def scan_time(validation: Validation) -> float:
    """Of a file as the scanner plays it, in s."""
    sequence = validation.sequence
    return sequence.duration + int(sets_trid(sequence).sum()) * validation.profile.segment_gap


def acceleration(scan: Scan, kind: str) -> float:
    """The Nyquist cells of one image, over those that its samples visit.

    Cells count in the whole matrix for Cartesian lines, and else in the ellipse that fits in it.
    """
    readout = scan.readout
    shots = readout.played.acquired[: readout.shots]
    grid = scan.prescription.image.encoded_grid
    if len(readout.partitions) > 1 or grid.dims == 2:
        shots = shots[..., :2]  # CAIPI blips visit no new cell.
    dims = shots.shape[2]
    matrix, step = np.array(grid.matrix[:dims]), grid.k_step[:dims]
    places = readout.sampling.times[readout.navigator_samples :] / readout.clock.raster
    if readout.lobe:  # It has an ADC for each line, so the whole curve counts.
        places = np.arange(0, shots.shape[1] - 1, 0.25)
    index = np.minimum(places.astype(int), shots.shape[1] - 2)
    share, is_visited = (places - index)[:, None], np.zeros(matrix, bool)
    for k in shots:
        cells = np.rint((k[index] * (1 - share) + k[index + 1] * share) / step) + matrix // 2
        is_visited[*cells[((cells >= 0) & (cells < matrix)).all(axis=1)].astype(int).T] = True
    if kind not in ("cartesian", "epi"):
        axes = np.ix_(*((np.arange(size) - size // 2) / (size / 2) for size in matrix))
        is_visited = is_visited[np.asarray(sum(axis**2 for axis in axes)) < 1]
    return is_visited.size / max(int(is_visited.sum()), 1) / float(readout.views.is_acquired.mean())


def card_rows(scan: Scan, facts: dict[str, Any], files: Sequence[Validation]) -> dict[str, str]:
    """`facts` is `Summary.card_facts`. Any calibration scan is the last of `files`."""
    sequence, prescription = facts["sequence"], scan.prescription
    image, grid = prescription.image, prescription.image.grid
    voxel = [*(1e3 * np.divide(grid.fov, grid.matrix)), 1e3 * image.thickness][:3]
    kind = facts["protocol"]["trajectory"]["kind"]
    rows = {
        "Scan time": _scan_times(files, has_calibration=bool(prescription.calibration_matrix)),
        "Resolution": f"{_product(voxel)} mm",
        "Field of view": f"{_product(1e3 * np.array(grid.fov))} mm at {_product(grid.matrix)}",
        "TE": f"{', '.join(f'{te:.4g}' for te in sequence['echo_times_ms'])} ms",
        "TR": f"{sequence['tr_ms']:.5g} ms",
        "TI": "",
        "Flip angle": f"{sequence['flip_deg']:g}°",
        "Bandwidth per pixel": f"{sequence['bandwidth_hz_per_pixel']:.4g} Hz",
        "Acceleration": _acceleration(facts["protocol"]["trajectory"], sequence["acceleration"]),
        "Time per volume": _duration(sequence["volume_time_s"]),
        "Readout": f"{kind}, {sequence['shots']} × {sequence['readout_ms']:.4g} ms",
        "Sequence": scan.repetition.kind.description,
        **_rows_of_the_kind(scan, sequence),
        "B1+rms": f"{sequence['b1_rms_10s_uT']:.3g} µT in 10 s. SAR is the scanner's to judge.",
    }
    if scan.beats is not None:
        waits = f"{_duration(sequence['gated_time_s'])} with the waits"
        rows["Scan time"] = f"{waits}; without them, {rows['Scan time']}"
    if quiet := facts["quiet"]:
        rows["Sound"] = f"{quiet['gain_db']:.1f} dB quieter than without trajectory.quiet"
    if image.slices > 1:
        rows["Field of view"] += f", {image.slices} slices"
    if sequence["ti_ms"]:
        rows["TI"] = f"{sequence['ti_ms']:.5g} ms, every {sequence['inversion_period_ms']:.5g} ms"
    if spacing_us := facts["trajectory"]["choices"].get("echo_spacing_us"):
        along_x = f"{1e6 / spacing_us:.0f} Hz along x, on average over a line"
        rows["Bandwidth per pixel"] += f" along y; {along_x}"
    if prescription.volumes > 1:
        rows["Time per volume"] += f", {prescription.volumes} volumes"
    if sequence["partitions"] > 1:
        rows["Readout"] += f" × {sequence['partitions']} partitions"
    if prescription.contrast.nucleus != "1H":
        rows["Sequence"] += f", {prescription.contrast.nucleus}"
    return {name: text for name, text in rows.items() if text}


def next_step(scan: Scan, files: Sequence[Validation]) -> str:
    """How the files get onto this vendor's scanner."""
    profile, version = scan.prescription.profile, files[0].sequence.version
    image = scan.prescription.image
    delivery = Delivery(
        scanner=profile.name,
        names=[file.sequence.path.name for file in files],
        version=".".join(map(str, version[:3] if version >= (1, 5, 1) else version[:2])),
        gain_readouts=image.groups * scan.schedule.echoes,
        console_dims=image.grid.dims if scan.prescription.exam.console_recon else 0,
        has_calibration_lines="REF" in scan.readout.views.labels,
    )
    return profile.interpreter.next_step(delivery)


def _rows_of_the_kind(scan: Scan, sequence: dict[str, Any]) -> dict[str, str]:
    """The figures that only some scans have."""
    rows, exam, shift = {}, scan.prescription.exam, scan.readout.views.caipi_shift
    if "echo_train" in sequence:
        rows["Echo train"] = (
            f"{sequence['echo_train']} echoes, {sequence['echo_spacing_ms']:.4g} ms apart, "
            f"at {sequence['refocusing_deg']:g}°"
        )
    if "b_values" in sequence:
        shells = Counter(sequence["b_values"])
        rows["b-values"] = ", ".join(f"{n} × {b:g}" for b, n in shells.items()) + " s/mm²"
    if sequence["multiband"] > 1:
        rows["Multiband"] = f"{sequence['multiband']} slices at once"
    if shift:
        rows["CAIPI shift"] = f"{shift} of the folded field of view"
    if (beats := scan.beats) is not None:
        noun = "heartbeat" if exam.gating == "cardiac" else "breath"
        rows["Gating"] = (
            f"{counted(sequence['beats'], noun)} of {1e3 * beats.interval:g} ms, "
            f"{counted(beats.shots, 'shot')} in each"
        )
        if exam.phases > 1:
            rows["Phases"] = f"{exam.phases}, {1e3 * beats.shots * scan.tr:.3g} ms apart"
        if sequence["breath_hold_s"]:
            rows["Breath-hold"] = _duration(sequence["breath_hold_s"])
            if len(scan.schedule.passes) > 1:
                rows["Breath-hold"] += f" for each of {len(scan.schedule.passes)} passes"
    if exam.trigger_out:
        rows["Trigger output"] = f"for each {exam.trigger_out}"
    return rows


def _scan_times(files: Sequence[Validation], has_calibration: bool) -> str:
    times = [scan_time(file) for file in files]
    calibration = f", and {_duration(times.pop())} of calibration" if has_calibration else ""
    parts = f" in {len(times)} files" if len(times) > 1 else ""
    return _duration(sum(times)) + parts + calibration


def _acceleration(trajectory: dict[str, Any], overall: float) -> str:
    """For lines, the skipping and the partial Fourier fraction apart, and then their net effect."""
    parts, factors = [], trajectory.get("acceleration", 1)
    if trajectory["kind"] in ("cartesian", "epi"):
        if np.max(factors) > 1 and trajectory.get("calibration_lines"):
            parts.append(f"{trajectory['calibration_lines']} calibration lines")
        if trajectory["partial_fourier"] < 1:
            parts.append(f"partial Fourier {trajectory['partial_fourier']:g}")
        if trajectory.get("elliptical"):
            parts.append("elliptical")
    if along_z(factors) > 1:
        parts.insert(0, f"{along_z(factors)} along z")
    if not parts:
        return f"{overall:.1f}"
    return f"{along_y(factors):g} along y, {', '.join(parts)}; {overall:.1f} in all"


def _product(sizes: Any) -> str:
    return " × ".join(f"{size:.4g}" if size >= 10 else f"{size:.3g}" for size in sizes)


def _duration(seconds: float) -> str:
    if seconds >= 59.5:
        return "{} min {} s".format(*divmod(round(seconds), 60))
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1e3 * seconds:.4g} ms"
