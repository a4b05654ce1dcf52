"""Readouts on which a scanner sets its receive gain, where it does that on a file's first ADCs.

They must have the scan's largest signal, or the centre of k-space would be clipped. They are never
lines of the image: moving those to the start would put a step into k-space. Instead the last dummy
TR is played at k = 0 with its ADC, so the steady state is the same as without.
"""

from dataclasses import replace

from seqdesign.building.sequence.repetition import Repetition
from seqdesign.building.sequence.schedule import Purpose, Row, Schedule


def with_gain_readouts(schedule: Schedule, repetition: Repetition) -> Schedule:
    """`schedule` with such readouts for each slice and echo, unless its own first ones will do."""
    readout, ramp_trs = repetition.readout, repetition.kind.ramp_trs
    first, dummies = schedule.image[0], schedule.dummies
    central_shot = int(readout.is_central.argmax())
    gain = Row(central_shot, readout.central_partition, purpose=Purpose.GAIN)

    has_trains = any(row.place for row in schedule.image)  # of more than one shot
    prescription = repetition.setup.prescription
    if has_trains and not prescription.contrast.is_inverted:
        # In a beat, the signal is largest just after the ramp of flips.
        length = max(row.place or 0 for row in schedule.image) + 1
        beat = [row._replace(purpose=Purpose.DUMMY) for row in schedule.image[:length]]
        beat[ramp_trs] = gain._replace(place=ramp_trs)
        return replace(schedule, opening=[*beat, *dummies[length:]], prelude=beat)
    if has_trains:
        # The signal changes along a train, and may be nulled at k = 0. It is largest uninverted.
        return replace(schedule, opening=[gain, *dummies], prelude=[gain])

    is_central = readout.is_central[first.shot] and first.partition == gain.partition
    weightings = prescription.weightings
    starts_weak = bool(first.train or (weightings and weightings.b_values.argmin() > 0))
    if (is_central or schedule.navigators) and len(schedule.passes) == 1 and not starts_weak:
        return schedule
    gain = gain._replace(place=first.place)
    # A TR within the ramp has too small a flip angle to be replaced.
    kept = dummies[:-1] if len(dummies) > ramp_trs else dummies
    return replace(schedule, opening=[*kept, gain], prelude=[*dummies[:ramp_trs], gain])
