"""Sharing a scan's shots among several files."""

from dataclasses import replace

import numpy as np

from seqdesign.building.sequence.scan import Scan
from seqdesign.common.errors import InputError

MAX_PARTS = 99


def split(scan: Scan, name: str, count: int) -> dict[str, Scan]:
    """`count` scans that together play the shots of `scan`, by the names of their files."""
    if count == 1:
        return {name: scan}
    if scan.prescription.exam.console_recon:
        raise InputError(
            "output.parts: the console cannot join files. Remove it, or console_recon."
        )
    if count > len(scan.shots):
        raise InputError(
            f"output.parts: {len(scan.shots)} shots cannot fill {count} files. Lower it."
        )
    shares = np.array_split(np.array(scan.shots), count)
    return {
        f"{name}_part{number}": replace(scan, shots=shots.tolist())
        for number, shots in enumerate(shares, 1)
    }
