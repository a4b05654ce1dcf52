"""The raw data that a file acquires of a subject."""

from functools import cached_property

import numpy as np

from seqdesign.common import progress
from seqdesign.common.arrays import Array, FloatArray, IntArray
from seqdesign.formats.gradient_response import read_response
from seqdesign.imaging.acquisition.phases import receiver_drift, receiver_phases
from seqdesign.imaging.acquisition.readouts import Readouts
from seqdesign.imaging.acquisition.regions import Region
from seqdesign.imaging.recon.settings import per_axis
from seqdesign.imaging.simulation.cases import effects_of
from seqdesign.imaging.simulation.gradient_errors import (
    GradientErrors,
    Magnet,
    PlayedResponse,
    distortion,
)
from seqdesign.imaging.simulation.physics import Physics
from seqdesign.imaging.simulation.reception import Reception
from seqdesign.imaging.simulation.signal import signal
from seqdesign.imaging.simulation.slice_scenes import SlicePlace
from seqdesign.imaging.simulation.subject import Subject
from seqdesign.imaging.solvers.problem import white_noise

_LEAST_NOISE = 1e-14  # far under the rounding of single precision
_CYCLES_PER_BATCH = 30
_TOLERANCE, _ROUGH_TOLERANCE = 5e-4, 4e-3


class VirtualScanner:
    """Acquires any of the rows that the subject's spins are played under.

    Attributes:
        physics: What the settings ask for.
        left_out: The largest share of the echoes that was dropped so far, for being too many.
    """

    def __init__(self, subject: Subject) -> None:
        self.subject, self.spins, self.left_out = subject, subject.spins, 0.0
        scan, scene, settings = subject.scan, subject.scene, subject.settings
        self.scan, self.scene, self.settings = scan, scene, settings
        self.channels = 1 if scene.coarse.coils is None else len(scene.coarse.coils)
        response = None
        if settings.girf is not None:
            response = PlayedResponse(read_response(settings.girf), scan.adcs)
        delays = 1e-6 * np.array(per_axis(settings.gradient_delay_us, scan.axes))
        self.physics = Physics(effects_of(scene, settings), GradientErrors(delays, response))

    def signal(self, rows: IntArray, physics: Physics, band: int | None = None) -> list[Array]:
        """The noise-free data of these rows, each (coils, samples).

        A sample is the sum over the image's voxels of density times magnetisation, and over a
        multiband pulse's slices unless one `band` is asked for. A rough one has the image's alone.
        """
        band = self.scan.band if physics.is_rough else band
        found: dict[int, Array] = {}
        batches = [
            (region, part)
            for region, own in self.spins.regions(rows)
            if band is None or region.band == band
            for part in self._by_time(own)
        ]
        with progress.task("Simulating", len(batches)) as advance:
            for region, own in batches:
                data = self._region_signal(region, own, physics)
                parts = self.spins.player.readouts.some(own).split(data)
                for row, values in zip(own.tolist(), parts, strict=True):
                    found[row] = found[row] + values if row in found else values
                advance(1)
        return [found[row] for row in rows.tolist()]

    def _by_time(self, rows: IntArray) -> list[IntArray]:
        """Rows that the field map dephases very differently are simulated apart, in fewer terms."""
        field = self.scene.coarse.field_hz
        band = 0 if field is None else np.ptp(field)
        cycles = band * self.spins.player.readouts.some(rows).first_dephasing
        batch = (cycles - cycles.min()) // _CYCLES_PER_BATCH
        return [rows[batch == number] for number in np.unique(batch)]

    def _region_signal(self, region: Region, rows: IntArray, physics: Physics) -> Array:
        """As `signal` for rows that read one region, end to end."""
        readouts, effects = self.spins.player.readouts.some(rows), physics.effects
        phantom = self.subject.phantom(physics, self.subject.scenes.place_of(region.centre))
        tissues = self.subject.played_tissues(physics)
        if "transient" in effects:
            echoes = self.spins.each_echoes(tissues, region, rows)
            echoes = echoes if "t2star" in effects else [each.without_t2star() for each in echoes]
        else:
            rate = 1 / self.scene.t2star if self.scene.t2star and "t2star" in effects else 0.0
            echoes = [self.spins.centre(tissue).held(readouts, rate) for tissue in tissues]
        magnet = self._magnet(physics) if "concomitant" in effects else None
        reception = Reception(
            shifts=self.subject.shifts(physics),
            distort=distortion(
                physics.gradients, magnet, readouts, region.centre, phantom.layer.grid
            ),
            shares_paths=magnet is None,
            frequency_sign=self.scene.frequency_sign,
            tolerance=_ROUGH_TOLERANCE if physics.is_rough else _TOLERANCE,
        )
        data, left_out = signal(echoes, phantom, reception)
        self.left_out = max(self.left_out, left_out * (not physics.is_rough))
        data *= np.float32(self.scene.coarse.image.size)
        # `recon` undoes all phases of a multiband file, so they add nothing to an error.
        if "phases" in effects and not (physics.is_rough and self.scan.sorting.bands > 1):
            data *= self._received(readouts, region)
        return data

    def _magnet(self, physics: Physics) -> Magnet:
        readouts, at = self.spins.readouts, self.spins.readouts.central
        position = 1e-3 * np.array([*self.settings.position_mm, 0, 0][:3], float)
        echo = int(readouts.rows[at]), float((readouts.first_time + readouts.to_echo)[at])
        larmor_hz = self.scene.frequency_sign * self.spins.larmor_hz
        return Magnet(larmor_hz, position, echo, 1 if physics.is_rough else None)

    def _received(self, readouts: Readouts, region: Region) -> Array:
        """Each sample's phase from the pulses and the region's place, against the receiver's."""
        adcs, rows = readouts.adcs, readouts.rows
        index, number = readouts.each_sample(np.arange(len(rows)))
        of_rows = (
            self.spins.player.spin_phases(rows, region)
            - receiver_phases(adcs, rows, self.spins.larmor_hz)[0]
        )
        elapsed = (number + 0.5) * readouts.dwell[index]
        cycles = of_rows[index] - receiver_drift(adcs, rows[index], elapsed, self.spins.larmor_hz)

        def wound(place: FloatArray) -> FloatArray:
            place = place @ readouts.frame
            along = readouts.paths.k @ place
            return (readouts.start @ place)[index] + along[readouts.in_paths(index, number)]

        slab = self.spins.slab(int(self.scan.sorting.slice[rows[0]]))
        if (middle := region.centre + slab.other_shift).any():
            cycles += wound(middle)
        if self.scene.frequency_sign < 0:
            # The slab stays where the reconstruction will look for it.
            cycles = 2 * wound(slab.remainder) - cycles
        return np.exp(np.complex64(-2j * np.pi) * (cycles % 1).astype(np.float32))

    @cached_property
    def peak(self) -> float:
        """Of the reference without its fat shifted. The key `noise` is relative to this."""
        return float(np.abs(self.subject.reference(self.ideal, SlicePlace())).max())

    @property
    def ideal(self) -> Physics:
        return Physics(["phases"], GradientErrors(np.zeros(self.scan.grid.dims)))

    def noise_std(self, physics: Physics) -> float:
        """The noise's standard deviation in a sample of 1 s, in the data's units."""
        dephasing = self.spins.readouts.echo_dephasing if "t2star" in physics.effects else 0
        level = self.scene.noise_std(self.settings, dephasing)
        return physics.has_noise * level * self.peak * self.scene.coarse.image.size

    def prescan_noise(self, physics: Physics) -> float:
        """What the scanner's own prescan tells `recon` of the noise. It is never quite zero."""
        return max(self.noise_std(physics), _LEAST_NOISE * self.peak * self.scene.coarse.image.size)

    def acquire(self, rows: IntArray, physics: Physics) -> list[Array]:
        """As `signal`, with noise. Rows that this scanner does not play have nothing else.

        A row's noise follows from the seed and the row, whichever others are simulated with it.
        """
        adcs = self.scan.adcs
        played = rows[np.isin(rows, self.spins.player.readouts.rows)]
        found = dict(zip(played.tolist(), self.signal(played, physics), strict=True))
        std = self.noise_std(physics)
        for row in rows.tolist():
            if row not in found:
                found[row] = np.zeros((self.channels, adcs.samples[row]), np.complex64)
            if std:
                draw = white_noise(
                    np.random.default_rng([self.settings.seed, row]), found[row].shape
                )
                found[row] += draw * np.float32(std / adcs.dwell[row] ** 0.5)
        return [found[row] for row in rows.tolist()]
