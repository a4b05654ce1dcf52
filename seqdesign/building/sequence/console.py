"""`exam.console_recon`: what Siemens' own reconstruction needs of a file, and what it cannot do.

The names and values are those of Pulseq's `autoLabel.m`, and of its demos writeGradientEcho_grappa,
writeMPRAGE_grappa and writeEpiRS_label.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from seqdesign.building.readouts.readout import Readout
from seqdesign.building.readouts.spec import ReadoutSpec
from seqdesign.building.readouts.trapezoid_train import OVERSAMPLING
from seqdesign.building.sequence.modules.read_lines import line_numbers
from seqdesign.building.sequence.prescription import Prescription
from seqdesign.building.trajectories.acceleration import along_y, along_z, skips_any
from seqdesign.building.trajectories.cartesian import Cartesian
from seqdesign.building.trajectories.epi import Epi
from seqdesign.common.errors import InputError


def check_console(prescription: Prescription, spec: ReadoutSpec) -> None:
    if prescription.exam.console_recon and (reason := next(_objections(prescription, spec), None)):
        raise InputError(f"exam.console_recon: {reason} Or remove it, and use seqdesign recon.")


def _objections(prescription: Prescription, spec: ReadoutSpec) -> Iterator[str]:
    image, exam, family, shaping = prescription.image, prescription.exam, spec.family, spec.shaping
    if not prescription.profile.interpreter.has_console_recon:
        yield f"only Siemens' interpreter can reconstruct, and {spec.profile.name} has another."
    if not isinstance(family, Cartesian | Epi):
        yield f'the console cannot grid a {family.kind} trajectory. Use "cartesian" or "epi".'
    if shaping.refine or shaping.fixes_timing or family.names_density:
        yield "the console needs even, straight lines. Remove the keys that bend or move them."
    if image.grid.matrix[0] % 2:
        yield "the console needs an even matrix along x, which it oversamples twice."
    if image.multiband > 1 or shaping.caipi_shift:
        yield "the console cannot undo multiband or a CAIPI shift. Remove those."
    if image.slab_oversampling:
        yield "the console would not know of the slab oversampling. Enlarge image.fov_mm instead."
    if image.grid.dims == 3 and exam.repetitions > 1:
        yield "of a 3D series, the interpreter returns only the last. Set exam.repetitions = 1."
    is_accelerated = skips_any(spec.acceleration)
    if isinstance(family, Cartesian) and is_accelerated and not family.calibration_lines:
        yield "the console's GRAPPA needs trajectory.calibration_lines, such as 24."
    if isinstance(family, Epi):
        is_one_train = family.shots == 1 and prescription.contrast.kind != "tse"
        if image.grid.dims == 3 or not is_one_train or is_accelerated:
            yield "its EPI must be 2D, with one shot, one train of lines and no acceleration."
        if exam.averages > 1 or exam.navigators is True:
            yield "its EPI has its own navigators, marked by AVG. Remove averages and navigators."
        if family.reverse_phase and family.partial_fourier < 1:
            yield "the interpreter needs the last line, which reversed partial Fourier leaves out."
        if shaping.null_moments is not None or shaping.dwell_us:
            yield "its EPI has fixed winders and dwell. Remove null_moments and dwell_us."


def console_definitions(prescription: Prescription, readout: Readout) -> dict[str, Any]:
    """Indices count from 0, and times are in s."""
    grid, sampling = prescription.image.grid, readout.sampling
    pixel = np.divide(grid.fov, grid.matrix)
    definitions: dict[str, Any] = {
        "ReadoutOversamplingFactor": OVERSAMPLING,
        "kSpaceCenterLine": grid.matrix[1] // 2,
        "kSpaceCenterSample": readout.echo,
        "PhaseResolution": float(pixel[0] / pixel[1]),
    }
    if grid.dims == 3:
        definitions["kSpaceCenterPartition"] = readout.central_partition
    if "REF" in readout.views.labels:
        definitions["AccelerationFactorPE"] = along_y(readout.views.acceleration)
        definitions["AccelerationFactor3D"] = along_z(readout.views.acceleration)
    if (lobe := readout.lobe) is not None:
        steps = (lobe.timing.ramp, lobe.timing.flat, lobe.timing.ramp, lobe.adc_delay)
        times = [*(count * readout.clock.raster for count in steps), sampling.duration]
        definitions |= {
            "kSpaceCenterLine": line_numbers(readout, grid)[int(np.abs(readout.lines).argmin())],
            "TrapezoidGriddingParameters": times,
            "TargetGriddedSamples": sampling.samples,
            "ReceiverGainHigh": 1,
        }
    return definitions
