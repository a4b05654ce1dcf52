"""The Pulseq labels that say which readout is which."""

from collections.abc import Iterator

from seqdesign.building.sequence.blocks import Block
from seqdesign.building.sequence.scan import Scan
from seqdesign.building.sequence.schedule import Purpose, Row


def labelled_segments(scan: Scan) -> Iterator[list[Block]]:
    """The blocks of each excitation or noise scan, with the labels that change.

    The first block sets those of the first echo, and each later echo's block sets its own. Every
    label is set at the start of the file, as some interpreters do not begin at zero.
    """
    current: dict[str, int] = {}
    has_flag = scan.readout.navigator or scan.gain_readouts > 0
    for rows, blocks in scan.segments():
        wanted = {0: _labels(scan, rows[0], has_flag)}
        with_adc = (index for index, block in enumerate(blocks) if block.adc is not None)
        for number, index in enumerate(with_adc):
            if number or blocks[index].labels:
                row = rows[number // scan.readout.adcs]
                wanted[index] = {**_labels(scan, row, has_flag), **blocks[index].labels}
        for index, labels in wanted.items():
            changed = {name: value for name, value in labels.items() if current.get(name) != value}
            blocks[index], current = blocks[index]._replace(labels=changed), labels
        yield blocks


def _labels(scan: Scan, row: Row, has_navigator_flag: bool) -> dict[str, int]:
    labels = {
        "LIN": 0 if row.purpose is Purpose.NAVIGATOR else row.shot,
        "PAR": row.partition,
        "SLC": row.slice,
        "ECO": row.echo,
        "AVG": row.average,
        "REP": row.repetition,
    }
    for name, by_view in scan.readout.views.labels.items():
        labels[name] = int(by_view[row.shot, row.partition])
    if scan.prescription.exam.phases > 1:
        labels["PHS"] = row.phase
    if scan.prescription.contrast.bipolar:
        labels["REV"] = row.echo % 2
    if scan.readout.lobe:  # Each line sets these for itself.
        labels |= {"NAV": 0, "REV": 0, "SEG": 0}
    if row.purpose is Purpose.GAIN:
        # It is no line of the image, nor one for the calibration of coils.
        labels |= {name: 0 for name in ("REF", "IMA") if name in labels}
    if has_navigator_flag:
        labels["NAV"] = int(row.purpose in (Purpose.NAVIGATOR, Purpose.GAIN))
    if row.purpose is Purpose.NOISE:
        return dict.fromkeys(labels, 0) | {"NOISE": 1}
    return labels | {"NOISE": 0} if scan.has_noise_scan else labels
