"""What a simulation left out of its file, in sentences for the user."""

from dataclasses import replace

import numpy as np

from seqdesign.formats.pulseq.triggers import ASSUMED_PERIOD, stated_period
from seqdesign.imaging.acquisition.regions import MOST_POSITIONS
from seqdesign.imaging.simulation.composition import MOST_TISSUES
from seqdesign.imaging.simulation.scan_spins import NO_SIGNAL
from seqdesign.imaging.simulation.spins.nutation import nutation
from seqdesign.imaging.simulation.spins.tissue import WHITE_MATTER
from seqdesign.imaging.simulation.virtual_scanner import VirtualScanner
from seqdesign.scanners.nuclei import RELAXATION

NOTABLE = 0.01
"""Of the signal. What changes it by less is not mentioned."""
_NOTABLE_IN_PULSES = 0.1
_MOST_TRIED_PULSES = 16


def omissions(scanner: VirtualScanner) -> list[str]:
    """Call it after the signals, as it also tells what those had to drop."""
    notes = [_contrast(scanner), *_of_file(scanner), *_of_pulses(scanner), *_of_pathways(scanner)]
    scan, settings = scanner.scan, scanner.settings
    if scan.nucleus != "1H" and settings.t1_ms is None and settings.t1_map is None:
        times = "the T1 and T2 of protons"
        if scan.nucleus in RELAXATION:
            times = "one T1 and T2, {:g} and {:g} ms".format(
                *1e3 * np.array(RELAXATION[scan.nucleus])
            )
        notes.append(f"The tissues of {scan.nucleus} have {times}. Give --t1-ms and --t2-ms.")
    if settings.t1_map is not None and len(scanner.spins.tissues) > MOST_TISSUES:
        notes.append(f"The maps of T1 and T2 were reduced to {MOST_TISSUES} tissues.")
    if max(abs(scanner.spins.centre(tissue).level) for tissue in scanner.spins.tissues) < NO_SIGNAL:
        notes.append(
            "The scan gives no signal at k = 0, so the reference shows the object's density."
        )
    return notes


def _contrast(scanner: VirtualScanner) -> str:
    text = "The spins give the object its contrast."
    if not scanner.scene.composition.is_density(scanner.settings):
        text = "The object is taken to have this scan's contrast already."
    if not scanner.settings.transient:
        text += " Every readout has the signal of k = 0."
    text += " There is no flow, motion or magnetisation transfer, and B1 is uniform."
    scenes = scanner.subject.scenes
    if scenes.is_layered:
        text += (
            " A volume or the built-in head differs from slice to slice, and a picture does not."
        )
    elif scanner.scan.counts["slice"] > 1:
        text += " All slices show the same object, and none is heard in a distant slice's readouts."
    return text


def _of_file(scanner: VirtualScanner) -> list[str]:
    sequence = scanner.scan.adcs.sequence
    effects = [sequence.extensions.effects[index] for index in np.unique(sequence.blocks.extension)]
    notes = []
    if sequence.waits_for_trigger:
        period = stated_period(sequence)
        notes.append(
            f"The file waits for a trigger, which comes every {period or ASSUMED_PERIOD:g} s here"
            + (". Nothing moves." if period else ". That is assumed: define TriggerPeriod, in s.")
        )
    if any(each.shims for each in effects):
        notes.append("The file's RF shims were left out: every pulse has the same B1 everywhere.")
    if (channels := sequence.transmit_channels.max()) > 1:
        notes.append(
            f"The file has a waveform for each of {channels} transmit channels, and not their "
            f"fields. Each is taken to give 1/{channels} of the B1 everywhere, all in phase."
        )
    if unknown := sorted({each.unknown for each in effects} - {""}):
        notes.append(f"The file's extension {' and '.join(unknown)} is unknown, and was left out.")
    return notes


def _of_pulses(scanner: VirtualScanner) -> list[str]:
    player, region, notes = scanner.spins.player, scanner.spins.region, []
    numbers = scanner.scan.adcs.sequence.blocks.number
    sideways = [pulse for pulse in player.pulses.shapes if player.selects_sideways(pulse, region)]
    if sideways:
        notes.append(
            f"The pulse in block {numbers[min(pulse.block for pulse in sideways)]} selects within "
            "the image, as a saturation band or a zoomed excitation does. All of the object was "
            "given what it does in the middle of the field of view."
        )
    if len(region.positions) >= MOST_POSITIONS - 1:
        notes.append(f"The slice profile has more detail than its {MOST_POSITIONS} positions hold.")

    # A selective pulse only moves its slice off resonance. Others may act quite differently.
    field = scanner.scene.fine.field_hz
    if field is None or not (
        spread := float(np.std(field[np.abs(scanner.scene.fine.image) > 0.1]))
    ):
        return notes
    tissue, offset = scanner.spins.named[WHITE_MATTER], player.surroundings.offset_hz
    unselective = [pulse for pulse in player.pulses.shapes if pulse.axis is None]
    for pulse in sorted(unselective, key=lambda pulse: -pulse.duration)[:_MOST_TRIED_PULSES]:
        left = [
            nutation(
                pulse, np.zeros((1, 3)), replace(tissue, shift=shift), scanner.settings.b1_scale
            ).mz[0]
            for shift in offset + spread * np.array([-1, 0, 1])
        ]
        if np.ptp(left) > _NOTABLE_IN_PULSES:
            notes.append(
                f"The pulse in block {numbers[pulse.block]} changes with an offset of "
                f"±{spread:.0f} Hz. Only the field map's mean acts within the pulses: "
                "try --frequency-offset-hz."
            )
            break
    return notes


def _of_pathways(scanner: VirtualScanner) -> list[str]:
    """Where a limit on the pathways was reached, half as many show how much that matters."""
    change, worst, grid = scanner.left_out, None, scanner.scan.grid
    centres = [scanner.spins.centre(tissue) for tissue in scanner.spins.tissues]
    largest = max(NO_SIGNAL, *(float(np.abs(centre.course).max()) for centre in centres))
    for tissue, centre in zip(scanner.spins.tissues, centres, strict=True):
        if centre.echoes.was_limited:
            rate = scanner.spins.r2_prime(tissue)
            fewer = scanner.spins.player.play(
                scanner.spins.region, scanner.spins.own_rows, tissue, rate, effort=0.5
            )
            missed = np.abs(fewer.signal(grid) - centre.echoes.signal(grid)).max() / largest
            if missed > change:
                change, worst = float(missed), tissue
    if change < NOTABLE:
        return []
    which = "" if worst is None else f" in tissue with a T2 of {1e3 * worst.t2:.0f} ms"
    return [
        f"The file makes more pathways than can be followed, so the weakest were left out. That "
        f"may change the signal{which} by {change:.0%} of the largest."
    ]
