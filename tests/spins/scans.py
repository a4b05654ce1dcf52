"""Designing a scan and playing it on spins."""

from functools import cached_property

import numpy as np

import seqdesign as sd
from tests.archives import load_npz
from tests.manual import ROOT
from tests.spins import bloch

CASES = ROOT / "tests" / "cases" / "scans"
VENDORS = ["siemens_prisma", "ge_mr750"]
WHITE_MATTER, MUSCLE = {"t1": 0.85, "t2": 0.07}, {"t1": 1.4, "t2": 0.035}


class PlayedScan:
    """A protocol's file, with what its report and kspace.npz state."""

    def __init__(self, folder, protocol, changes=None):
        self.design = sd.design(sd.Protocol.load(protocol, changes), folder, preview=False)
        self.card, self.image = self.design.report["sequence"], self.design.protocol.image
        self.stored = load_npz(folder / "kspace.npz")
        self.is_imaging = ~(self.stored["navigator"] | self.stored["noise"])
        self.k_at_echo = self.stored["k"][:, self.card["echo_sample"]]
        self.notes = " ".join(self.card["notes"])

    @cached_property
    def sequence(self):
        return bloch.read(self.design.path)

    @cached_property
    def waveforms(self):
        return self.sequence.waveforms()

    def play(self, spins, every_sample=False, **options):
        sample = None if every_sample else self.card["echo_sample"]
        gap = self.design.protocol.profile.segment_gap
        return bloch.play(self.sequence, spins, sample, gap, **options)

    def across(self, thicknesses, count, centre=None):
        """Places along z in m, which span so many of the slice's thickness."""
        centre = self.image.slice_offset_mm / 1e3 if centre is None else centre
        return centre + thicknesses * self.image.thickness * (
            (np.arange(count) + 0.5) / count - 0.5
        )

    def rows(self, **counters):
        """The image's readouts that have these counters."""
        is_chosen = np.all([self.stored[key] == value for key, value in counters.items()], axis=0)
        return np.flatnonzero(self.is_imaging & is_chosen)
