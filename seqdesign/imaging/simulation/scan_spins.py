"""The spins of a scene under a file: the echoes of any tissue in any of its slices."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cached_property

import numpy as np

from seqdesign.common.arrays import IntArray
from seqdesign.common.cores import usable_cores
from seqdesign.imaging.acquisition.image_scan import ImageScan
from seqdesign.imaging.acquisition.multiband import band_phases
from seqdesign.imaging.acquisition.readouts import Readouts
from seqdesign.imaging.acquisition.regions import Region
from seqdesign.imaging.acquisition.slab import Slab, find_slab
from seqdesign.imaging.simulation.composition import named_tissues
from seqdesign.imaging.simulation.scene import Scene
from seqdesign.imaging.simulation.settings import PreviewSettings
from seqdesign.imaging.simulation.spins.contrast import CentreSignal
from seqdesign.imaging.simulation.spins.first_echo import FirstEcho, first_echo
from seqdesign.imaging.simulation.spins.player import Echoes, Player, Surroundings
from seqdesign.imaging.simulation.spins.tissue import GREY_MATTER, WHITE_MATTER, Tissue

DEFAULT_THICKNESS = 5e-3
NO_SIGNAL = 1e-6
"""Of the equilibrium. With less than this in every tissue, a scan has no contrast to speak of."""


class ScanSpins:
    """Plays some `rows` of a file, in playing order. Those of the image of `scan` are among them.

    Attributes:
        named: The tissues of a head, by name.
        tissues: Those that the object is made of. The last is fat.
        offset_hz: How far the spins are off resonance on average, with its true sign.
        readouts: Those of the image.
        region, own_rows: The slice or slab that holds the image's k = 0, and its rows that read it.
    """

    def __init__(
        self,
        scan: ImageScan,
        scene: Scene,
        settings: PreviewSettings,
        rows: IntArray,
        tissues: list[Tissue],
    ) -> None:
        self.scan, self.scene, self.settings, self.tissues = scan, scene, settings, tissues
        self.larmor_hz = abs(scan.gamma) * scene.b0
        self.named = named_tissues(settings, scene.b0, scan.nucleus)
        self.offset_hz = scene.frequency_sign * scene.field_mean_hz
        field = scene.fine.field_hz
        surroundings = Surroundings(
            larmor_hz=self.larmor_hz,
            b1_scale=settings.b1_scale,
            offset_hz=self.offset_hz,
            reach=scene.fine.grid.k_max + scene.fine.grid.k_step / 2,
            thickness=scan.thickness or DEFAULT_THICKNESS,
            keeps_times=scene.t2star is not None or (field is not None and bool(np.ptp(field))),
        )
        readouts = Readouts.of(scan.adcs, rows, scan.grid, scan.basis)
        everything = [*self.tissues, *self.named.values()]
        phases, sorting = None, scan.sorting
        if sorting.band_centres is not None:
            phases = band_phases(scan.adcs, sorting.slice, sorting.band_centres, self.larmor_hz)
        self.player = Player(readouts, scan.grid, surroundings, everything, phases)
        self.readouts = readouts.some(scan.rows)
        self._slabs = {int(scan.sorting.slice[scan.rows[0]]): scan.slab}
        self._regions: dict[bytes, list[tuple[Region, IntArray]]] = {}
        self._distinct: dict[bytes, Region] = {}
        self._echoes: dict[tuple[object, ...], Echoes] = {}
        self._centres: dict[tuple[object, ...], CentreSignal] = {}
        central = scan.rows[self.readouts.central]
        self.region, self.own_rows = next(
            (region, own)
            for region, own in self.regions(scan.rows)
            if central in own and region.band == scan.band
        )
        self.each_echoes(tissues, self.region, self.own_rows)

    def regions(self, rows: IntArray) -> list[tuple[Region, IntArray]]:
        """The slices or slabs that these rows read, each with its rows."""
        if (key := rows.tobytes()) not in self._regions:
            slices, inverse = np.unique(self.scan.sorting.slice[rows], return_inverse=True)
            centres = np.array([self.slab(int(index)).centre for index in slices])
            found = self.player.regions(rows, centres[inverse])
            self._regions[key] = [(self._known(region), own) for region, own in found]
        return self._regions[key]

    def _known(self, region: Region) -> Region:
        """The first region that was equal to this, as results are kept by their region."""
        key = np.concatenate([region.axis, region.centre, region.positions]).tobytes()
        return self._distinct.setdefault(key, region)

    def slab(self, index: int) -> Slab:
        if index not in self._slabs:
            scan, sorting = self.scan, self.scan.sorting
            rows = np.flatnonzero(sorting.is_imaging & (sorting.slice == index))
            self._slabs[index] = find_slab(scan.adcs, rows, sorting, scan.image_grid)
        return self._slabs[index]

    def r2_prime(self, tissue: Tissue) -> float:
        """1/T2′ in 1/s. By default all share the one that gives the brain its T2*."""
        if self.scene.t2star is None:
            return 0.0
        rate = 1 / tissue.t2
        if self.settings.t2star_ms == "auto" and self.settings.t1_map is None:
            rate = (1 / self.named[WHITE_MATTER].t2 + 1 / self.named[GREY_MATTER].t2) / 2
        return max(1 / self.scene.t2star - rate, 0.0)

    def echoes(self, tissue: Tissue, region: Region, rows: IntArray) -> Echoes:
        """The echoes of a tissue in these rows. Those of the image's own region are kept."""
        tissue = replace(tissue, density=1.0)
        if region is not self.region:
            return self.player.play(region, rows, tissue, self.r2_prime(tissue))
        if (key := (tissue, rows.tobytes())) not in self._echoes:
            self._echoes[key] = self.player.play(region, rows, tissue, self.r2_prime(tissue))
        return self._echoes[key]

    def each_echoes(
        self, tissues: Sequence[Tissue], region: Region, rows: IntArray
    ) -> list[Echoes]:
        """`echoes` for several tissues, which share the cores."""
        distinct = list(dict.fromkeys(tissues))
        with ThreadPoolExecutor(min(usable_cores(), len(distinct))) as pool:
            found = list(pool.map(lambda tissue: self.echoes(tissue, region, rows), distinct))
        return [found[distinct.index(tissue)] for tissue in tissues]

    def centre(self, tissue: Tissue, has_t2star: bool = True) -> CentreSignal:
        """A tissue's signal at k = 0 of the image."""
        if (key := (tissue, has_t2star)) not in self._centres:
            echoes = self.echoes(tissue, self.region, self.own_rows)
            echoes = echoes if has_t2star else echoes.without_t2star()
            self._centres[key] = CentreSignal(echoes, self.scan.grid)
        return self._centres[key]

    @cached_property
    def first_echo(self) -> FirstEcho:
        return first_echo(self.player, self.region, self.readouts.some(self.own_rows))
